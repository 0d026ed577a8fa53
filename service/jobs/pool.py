"""The supervisor that starts worker processes, sends their heartbeats and replaces dead ones."""

import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from deeprest.hosting import available_cores
from service import memory
from service.jobs.backend import Backend
from service.jobs.messages import READY
from service.problems import cause_of
from service.settings import PREFIX
from service.storage.database import is_sqlite

_log = logging.getLogger(__name__)

_LEAST_SECONDS_BETWEEN_STARTS = 1.0
_START_WORKER = "import deeprest.__main__ as m; m.import_service('jobs.worker_main').main()"
_FAREWELL_SECONDS = 3.0
_MEMORY_POLL_SECONDS, _SHORTAGE_SECONDS = 0.05, 0.5
# Workers run decoders on what clients send, and have no use for these.
_API_SECRETS = {PREFIX + name for name in ("API_KEYS", "NAMED_API_KEYS", "WEBHOOK_SECRET")}
_ORDERLY_EXITS = (0, -signal.SIGINT, -signal.SIGTERM)


def default_workers() -> int:
    """Each job can use every core, so more workers only keep short jobs from waiting."""
    return min(max(2, available_cores() // 4), 8)


def _describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"


@dataclass
class _Worker:
    process: subprocess.Popen[bytes]
    line: socket.socket
    ready: bool = False

    @property
    def frozen(self) -> bool:
        with suppress(ChildProcessError, AttributeError):  # macOS has no waitid before Python 3.13
            flags = os.WSTOPPED | os.WNOHANG | os.WNOWAIT
            return os.waitid(os.P_PID, self.process.pid, flags) is not None
        return False


class WorkerPool:
    """Each worker is connected to the pool by a socket, and exits when the socket closes.

    The pool sends the heartbeats, so that a worker blocked in a long call is not considered dead.
    """

    def __init__(self, backend: Backend, size: int, on_job_end: Callable[[], None]) -> None:
        self._backend = backend
        self._on_job_end = on_job_end
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        # Held while writing heartbeats, so that a late one cannot re-register a retired worker.
        self._beating = threading.Lock()
        self._workers: dict[str, _Worker] = {}
        targets = [*[self._supervise] * size, self._keep_beating]
        if size and memory.is_killed_whole():
            targets.append(self._watch_memory)
        self._threads = [threading.Thread(target=target, daemon=True) for target in targets]

    def __enter__(self) -> "WorkerPool":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Kill the workers. Their jobs are stored, and any other worker will restart them."""
        with self._lock:
            self._stopping.set()
            for worker in self._workers.values():
                worker.process.kill()
        # Retiring workers in an unreachable database could outlast a container's stop timeout.
        deadline = time.monotonic() + _FAREWELL_SECONDS
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def wake(self) -> None:
        """Tell the workers that a job was submitted, so that it need not wait for their poll."""
        with self._lock:
            for worker in self._workers.values():
                with suppress(OSError):
                    worker.line.send(b".", socket.MSG_DONTWAIT)

    def _beat(self) -> None:
        with self._beating:
            with self._lock:
                workers = dict(self._workers)
            frozen = {name: worker for name, worker in workers.items() if worker.frozen}
            try:
                if living := {
                    name: each.ready for name, each in workers.items() if name not in frozen
                }:
                    self._backend.presence.beat(living)
            except Exception as error:
                _log.warning("Could not send heartbeats: %s", cause_of(error))
                # A worker that froze while writing holds SQLite's only write lock.
                for worker in frozen.values() if is_sqlite(self._backend.engine) else ():
                    worker.process.kill()

    def _keep_beating(self) -> None:
        while not self._stopping.wait(self._backend.presence.beat_seconds):
            self._beat()

    def _watch_memory(self) -> None:
        """The pool would die with its workers, so it records the likely cause beforehand."""
        while not self._stopping.wait(_MEMORY_POLL_SECONDS):
            if memory.is_nearly_out():
                with self._lock:
                    names = list(self._workers)
                try:
                    for name in names:
                        self._backend.queue.record_shortage(name)
                except Exception as error:
                    _log.warning("Could not record a shortage of memory: %s", cause_of(error))
                self._stopping.wait(_SHORTAGE_SECONDS)

    def _supervise(self) -> None:
        while not self._stopping.is_set():
            started = time.monotonic()
            try:
                self._run_one_worker()
            except Exception as error:
                _log.warning("Could not run a worker: %s", cause_of(error))
            self._stopping.wait(started + _LEAST_SECONDS_BETWEEN_STARTS - time.monotonic())

    def _run_one_worker(self) -> None:
        worker_id, presence = uuid.uuid4().hex, self._backend.presence
        # The pool also holds the lock, so the job is not requeued before the crash is recorded.
        lock = presence.claim(worker_id)
        try:
            presence.beat({worker_id: False})
            code = self._run_process(worker_id, lock)
            if not self._stopping.is_set():
                _log.warning("Worker %s %s; starting another", worker_id[:8], _describe_exit(code))
                if code not in _ORDERLY_EXITS:
                    self._backend.queue.record_crash(worker_id, _describe_exit(code))
            with self._beating:
                presence.retire([worker_id])
        finally:
            os.close(lock)

    def _run_process(self, worker_id: str, lock: int) -> int:
        # -P keeps the files in the working folder from being imported.
        command = [sys.executable, "-P", "-c", _START_WORKER, worker_id, str(lock)]
        environment = {k: v for k, v in os.environ.items() if k.upper() not in _API_SECRETS}
        ours, theirs = socket.socketpair()
        with ours:
            with self._lock, theirs:
                if self._stopping.is_set():
                    return 0
                process = subprocess.Popen(
                    command, stdin=theirs.fileno(), pass_fds=[lock], env=environment
                )
                self._workers[worker_id] = worker = _Worker(process, ours)
            with suppress(OSError):
                while message := ours.recv(4096):
                    if READY in message:
                        worker.ready = True
                        self._beat()
                        _log.info("Worker %s is ready", worker_id[:8])
                    self._on_job_end()
            code = process.wait()
            with self._lock:
                del self._workers[worker_id]
        return code

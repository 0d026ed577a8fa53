"""The supervisor of worker processes. It starts them, replaces the dead, and stops them."""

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

from deeprest import available_cores
from service.jobs.backend import Backend

_log = logging.getLogger(__name__)

_LEAST_SECONDS_BETWEEN_STARTS = 1.0
_ORDERLY_EXITS = (0, -signal.SIGINT, -signal.SIGTERM)


def default_workers() -> int:
    """Each job can use every core, so more workers only keep short jobs from waiting."""
    return min(max(2, available_cores() // 4), 8)


def _describe_exit(code: int) -> str:
    if code >= 0:
        return f"exited with status {code}"
    return f"was ended by signal {-code} ({signal.strsignal(-code)})"


class WorkerPool:
    """Each worker is tied to the pool by a socket, and exits when that closes."""

    def __init__(self, backend: Backend, size: int, on_job_end: Callable[[], None]) -> None:
        self._backend = backend
        self._on_job_end = on_job_end
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._workers: dict[subprocess.Popen[bytes], socket.socket] = {}
        self._threads = [threading.Thread(target=self._supervise, daemon=True) for _ in range(size)]

    def __enter__(self) -> "WorkerPool":
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        """Kill the workers. Their jobs are on disk, and the next worker to start takes them up."""
        with self._lock:
            self._stopping.set()
            for process in self._workers:
                process.kill()
        for thread in self._threads:
            thread.join()

    def wake(self) -> None:
        """Tell the workers that a job has been submitted, sparing it the wait for their poll."""
        with self._lock:
            for line in self._workers.values():
                with suppress(OSError):
                    line.send(b".", socket.MSG_DONTWAIT)

    def _supervise(self) -> None:
        while not self._stopping.is_set():
            started = time.monotonic()
            try:
                self._run_one_worker()
            except Exception:
                _log.exception("Could not run a worker")
            self._stopping.wait(started + _LEAST_SECONDS_BETWEEN_STARTS - time.monotonic())

    def _run_one_worker(self) -> None:
        worker_id = uuid.uuid4().hex
        # The pool holds the lock too, so no peer takes the job before its crash is counted.
        lock = self._backend.presence.claim(worker_id)
        try:
            code = self._run_process(worker_id, lock)
            if not self._stopping.is_set():
                _log.warning("Worker %s %s; starting another", worker_id[:8], _describe_exit(code))
                if code not in _ORDERLY_EXITS:
                    self._backend.queue.record_crash(worker_id, _describe_exit(code))
        finally:
            os.close(lock)

    def _run_process(self, worker_id: str, lock: int) -> int:
        # -P keeps a folder named `service` in the working directory from being imported.
        command = [sys.executable, "-P", "-m", "service.jobs.worker_main", worker_id, str(lock)]
        ours, theirs = socket.socketpair()
        with ours:
            with self._lock, theirs:
                if self._stopping.is_set():
                    return 0
                process = subprocess.Popen(command, stdin=theirs.fileno(), pass_fds=[lock])
                self._workers[process] = ours
            with suppress(OSError):
                while ours.recv(4096):
                    self._on_job_end()
            code = process.wait()
            with self._lock:
                del self._workers[process]
        return code

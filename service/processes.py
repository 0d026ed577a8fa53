"""The long-running commands, `serve` and `worker`."""

import ipaddress
import logging
import os
import signal
import socket
import threading

import uvicorn

from service.environment import refuse_misspelt_keys, unknown_settings
from service.jobs.backend import Backend
from service.jobs.pool import WorkerPool, default_workers
from service.logs import configure_logging
from service.memory import loading
from service.settings import Settings, SetupError, load_settings

_log = logging.getLogger(__name__)

# Containers get ten seconds to stop.
_SHUTDOWN_SECONDS, _LAST_RESORT_SECONDS = 5, 9
# Load balancers keep idle connections for up to 600 s, and answer 502 if we close one first.
_KEEP_ALIVE_SECONDS = 650


class _Server(uvicorn.Server):
    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # uvicorn waits for open requests, so release those that are waiting for a job.
        self.config.app.state.watcher.close()  # type: ignore[union-attr]
        # A thread blocked on an unresponsive database or storage cannot be stopped.
        last_resort = threading.Timer(_LAST_RESORT_SECONDS, os._exit, [0])
        last_resort.daemon = True
        last_resort.start()
        await super().shutdown(sockets)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        raise SetupError(f"Cannot listen on {host} port {port}: {error.strerror}.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return listener


def _start_logging(settings: Settings) -> None:
    configure_logging(settings.log_format, settings.log_level)
    for warning in unknown_settings():
        _log.warning("%s", warning)


def serve(host: str, port: int, workers: int | None) -> None:
    settings = load_settings()
    refuse_misspelt_keys(settings)
    _start_logging(settings)
    # A pool of workers has no use for the API, which is half of what there is to load.
    with loading():
        from service.api.app import create_app
        from service.api.connections import impatient_protocol

    with _listen(host, port) as listener:
        app = create_app(
            Backend.prepare(settings), default_workers() if workers is None else workers
        )
        address, port = listener.getsockname()[:2]
        keys = f"with {len(settings.keys)} key(s)" if settings.keys else "with no keys"
        _log.info("Listening on http://%s:%d %s", f"[{host}]" if ":" in host else host, port, keys)
        if not settings.keys and not ipaddress.ip_address(address).is_loopback:
            _log.warning(
                "This server is exposed without keys: anyone who can reach it can read and delete "
                "every job and model. Set DEEPREST_API_KEYS."
            )
        config = uvicorn.Config(
            app,
            http=impatient_protocol(settings.upload_pause_seconds),
            log_config=None,
            access_log=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        # uvicorn re-raises the signal after it has shut down, when it can be ignored.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: None)
        _Server(config).run([listener])


def run_workers(workers: int | None) -> None:
    settings = load_settings()
    _start_logging(settings)
    backend = Backend.prepare(settings, takes_jobs=False)
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    with WorkerPool(backend, workers or default_workers(), on_job_end=lambda: None):
        stop.wait()

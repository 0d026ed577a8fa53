"""The entry point of a worker process: WORKER_ID LOCK_DESCRIPTOR, and a socket as standard input.

It imports little, so that a worker notices its pool's exit even while the rest is still loading.
"""

import os
import signal
import socket
import sys
import threading
from contextlib import suppress

from service.memory import loading, use_one_heap


def main() -> None:
    use_one_heap()
    # Ctrl-C reaches the whole process group; the pool decides what it means.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    pool = socket.socket(fileno=sys.stdin.fileno())
    submitted = threading.Event()

    def listen() -> None:
        with suppress(OSError):
            while pool.recv(4096):
                submitted.set()
        os._exit(0)

    def tell_pool(message: bytes) -> None:
        with suppress(OSError):
            pool.send(message, socket.MSG_DONTWAIT)

    threading.Thread(target=listen, daemon=True).start()
    with loading():
        from service.jobs.worker import work

    work(sys.argv[1], int(sys.argv[2]), submitted, tell_pool)

#!/opt/deeprest/bin/python -IS
"""The image's health check: /readyz for `serve`, and a warm worker process for `worker`.

It reads the command from process 1. Where that is another program, repeat the command's arguments.
"""

import argparse
import os
import sys
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path

_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def _command_of(pid: int) -> list[str]:
    return Path(f"/proc/{pid}/cmdline").read_text().split("\0")


def _check_workers() -> str | None:
    for lock in Path(os.environ.get("DEEPREST_DATA_DIR", "/data")).glob("workers/*.lock"):
        # A warm worker writes its pid. Its id tells it from a dead one, or another container's.
        with suppress(OSError, ValueError):
            if lock.stem in _command_of(int(lock.read_text())):
                return None
    return "No worker is ready."


def _check_server(arguments: list[str]) -> str | None:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--host", default="127.0.0.1")
    parser.add_argument("--port", type=int, default=8000)
    # argparse would take no option after tini's "--".
    address, _ = parser.parse_known_args([each for each in arguments if each != "--"])
    connection = HTTPConnection(_LOOPBACK.get(address.host, address.host), address.port, timeout=8)
    try:
        connection.request("GET", "/readyz")
        reply = connection.getresponse()
        return None if reply.status == 200 else reply.read().decode()
    except (OSError, HTTPException) as error:
        return f"The server does not answer: {error}"


if __name__ == "__main__":
    command = sys.argv[1:] or _command_of(1)
    sys.exit(_check_workers() if "worker" in command else _check_server(command))

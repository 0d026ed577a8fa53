"""A real PostgreSQL, an S3 server and nginx on loopback, for benchmarks and tests."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psycopg


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


# Debian keeps the server's programs off the path.
_PG_CTL = shutil.which("pg_ctl") or max(
    Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=""
)
POSTGRES = Path(_PG_CTL).resolve().parent if _PG_CTL else None


class Postgres:
    """The machine's own PostgreSQL programs, run directly so that the server can be crashed."""

    PASSWORD = "not-for-the-log"

    def __init__(self, folder: Path) -> None:
        if POSTGRES is None:
            raise FileNotFoundError("PostgreSQL's server is not installed.")
        # PostgreSQL refuses to run as root.
        self._user = "nobody" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(folder, self._user)
        self._folder, self._programs, self.port = folder, POSTGRES, free_port()
        self._run("initdb", "--username=deeprest", "--auth=trust", "--encoding=UTF8", "--no-sync")

    def _run(self, program: str, *arguments: str) -> None:
        subprocess.run(
            [self._programs / program, "-D", self._folder / "data", *arguments],
            user=self._user,
            cwd=self._folder,
            env={**os.environ, "LC_ALL": "C"},
            stdout=subprocess.DEVNULL,
            check=True,
        )

    def start(self) -> None:
        options = f"-h 127.0.0.1 -p {self.port} -k {self._folder}"
        self._run("pg_ctl", "start", "--wait", "-l", "log", "-o", options)

    def crash(self) -> None:
        self._run("pg_ctl", "stop", "--mode=immediate")

    def url(self, database: str) -> str:
        return f"postgresql://deeprest:{self.PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self) -> str:
        name = f"d{uuid.uuid4().hex}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}".encode())
        return self.url(name)

    def pid(self) -> int:
        return int((self._folder / "data/postmaster.pid").read_text().split()[0])


@contextmanager
def running_postgres() -> Iterator[Postgres]:
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.crash()


class S3:
    def __init__(self, port: int) -> None:
        self.port = port

    def new_bucket(self, port: int | None = None) -> dict[str, str]:
        """The environment for using it; through another port, if a proxy listens there."""
        name = uuid.uuid4().hex
        httpx.put(f"http://127.0.0.1:{self.port}/{name}", trust_env=False).raise_for_status()
        return {
            "DEEPREST_STORAGE_URL": f"s3://{name}/deeprest",
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port or self.port}",
            # Without credentials the client would look for them on the network.
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_REGION": "us-east-1",
            "NO_PROXY": "127.0.0.1",
        }


@contextmanager
def _listening(command: list[str], port: int) -> Iterator[None]:
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None:
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield
        finally:
            process.kill()


@contextmanager
def running_s3() -> Iterator[S3]:
    port = free_port()
    with _listening(
        [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)], port
    ):
        yield S3(port)


NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")


@contextmanager
def running_nginx(locations: str) -> Iterator[str]:
    """The address of an nginx that serves these location blocks."""
    port = free_port()
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "nginx.conf").write_text(
            "daemon off; master_process off; pid pid; error_log stderr; events {}"
            f"http {{ access_log off; {''.join(f'{kind}_temp_path {folder};' for kind in kinds)}"
            f"server {{ listen 127.0.0.1:{port}; {locations} }} }}"
        )
        command = [str(NGINX), "-p", folder, "-c", "nginx.conf"]
        with _listening(command, port):
            yield f"http://127.0.0.1:{port}"

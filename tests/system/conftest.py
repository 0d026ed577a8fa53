from pathlib import Path

import pytest

from benchmarks.backends import POSTGRES, running_postgres, running_s3
from benchmarks.browser import CHROMIUM, chromium
from service.settings import Settings
from service.storage.installation import open_store
from tests.system.server import ANNA, BORIS, LAB, Server, files_under
from tests.system.tools import need

LONGEST = {"test_faults", "test_observing", "test_parts", "test_processes", "test_public_files"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A test that needs a browser, PostgreSQL or S3 is slow, whether or not it says so."""
    # The longest files go first, so that no process is left to finish one alone.
    items.sort(key=lambda item: item.path.stem not in LONGEST)
    for item in items:
        if {"browser", "postgres", "s3"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server with the default settings, for the tests that do it no harm."""
    shared = Server(tmp_path_factory.mktemp("server"), "--workers=2").start()
    yield shared
    shared.kill()


@pytest.fixture(scope="session")
def keyed(tmp_path_factory):
    """One server with keys and CORS, for the tests that do it no harm. Its client sends a key."""
    settings = {"api_keys": f" {ANNA} ,{BORIS},", "cors_origins": f"{LAB}/"}
    shared = Server(tmp_path_factory.mktemp("keyed"), "--workers=1", **settings).start()
    shared.http.headers["Authorization"] = f"Bearer {ANNA}"
    yield shared
    shared.kill()


@pytest.fixture
def start(tmp_path):
    """Start servers of a test's own. All are killed when it ends."""
    servers = []

    def start_server(*arguments, folder="server", **settings):
        servers.append(Server(tmp_path / folder, *arguments, **settings).start())
        return servers[-1]

    yield start_server
    for each in servers:
        each.kill()


@pytest.fixture(scope="module")
def browser():
    need(CHROMIUM or "chromium")
    with chromium() as running:
        yield running


@pytest.fixture(scope="session")
def postgres():
    need(POSTGRES or "pg_ctl")
    with running_postgres() as running:
        yield running


@pytest.fixture(scope="session")
def s3():
    with running_s3() as running:
        yield running


@pytest.fixture
def shared(postgres, s3):
    """The environment of a new installation on PostgreSQL and S3."""
    return {"DEEPREST_DATABASE_URL": postgres.new_database(), **s3.new_bucket()}


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def backend(request):
    return {} if request.param == "sqlite" else request.getfixturevalue("shared")


@pytest.fixture
def store_of(monkeypatch):
    """Open the store that an environment names."""

    def opened(environment):
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        return open_store(Settings())

    return opened


@pytest.fixture
def job_files(store_of):
    """List the files that a server keeps for jobs, on its disk and in any bucket."""

    def listed(server):
        paths = {path.relative_to(server.data) for path in files_under(server.data / "jobs")}
        if server.environment.get("DEEPREST_STORAGE_URL", "").startswith("s3:"):
            paths |= {Path(file["path"]) for file in store_of(server.environment).listed("jobs")}
        return paths

    return listed

import pytest

from tests.system.server import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server with the default settings, for the tests that do it no harm."""
    shared = Server(tmp_path_factory.mktemp("server"), "--workers=2").start()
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

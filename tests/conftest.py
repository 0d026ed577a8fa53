import pytest
from hypothesis import settings

import deeprest
from deeprest._runtime.execution import execute

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compile once, so that the servers that tests start find the kernels cached."""
    deeprest.warm_up()


@pytest.fixture
def execution():
    with execute() as running:
        yield running

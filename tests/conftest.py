import pytest
from hypothesis import settings

import deeprest
from deeprest._runtime import sizes
from deeprest._runtime.execution import execute
from service.memory import loading
from tests.samples import DATA
from tests.system.tools import need

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """The tests import many libraries, which each full collection of garbage would scan."""
    with loading():
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compile once, so that the servers that tests start find the kernels cached."""
    deeprest.warm_up()


@pytest.fixture
def execution():
    with execute() as running:
        yield running


@pytest.fixture
def small_tiles():
    """Small images are cut up, and kept on disk, as large ones are."""
    with sizes.using(
        large_frame_pixels=40_000,
        cell_sides=(128, 64),
        tile=112,
        window_tile=64,
        window_frames=(6, 8),
        inpainting_tile=96,
        deblurring_tile=96,
        volume_tile=(8, 96),
        least_disk_bytes=10_000,
        chunk_bytes=8192,
    ):
        yield


@pytest.fixture(scope="session")
def public_data():
    need(DATA)

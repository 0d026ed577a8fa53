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


@pytest.fixture
def small_pieces(monkeypatch):
    """Small images are cut up, and kept on disk, as large ones are."""
    monkeypatch.setattr("deeprest.image.sampling.LARGE_FRAME_PIXELS", 40_000)
    monkeypatch.setattr("deeprest.image.sampling._CELL_SIDES", (128, 64))
    monkeypatch.setattr("deeprest.pipeline.pieces._TILE", 112)
    monkeypatch.setattr("deeprest.pipeline.pieces._WINDOW_TILE", 64)
    monkeypatch.setattr("deeprest.pipeline.pieces._WINDOW_FRAMES", (6, 8))
    monkeypatch.setattr("deeprest.image.disk.LEAST_BYTES", 10_000)
    monkeypatch.setattr("deeprest.image.disk._CHUNK_BYTES", 8192)

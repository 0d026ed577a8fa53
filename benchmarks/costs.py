"""What the manual says of costs beside time and memory: compiling, disk, and the size of codes."""

import importlib.metadata
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import deeprest
from benchmarks.common import add_noise, load, photograph, print_table
from benchmarks.mosaics import BAYER, dng, exposed, sensor_light
from benchmarks.serving import npy, seconds, serving, side_by_side

Rows = Iterator[tuple[str, float]]


def _bytes_under(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            # A running job removes files while they are counted.
            with suppress(FileNotFoundError):
                total += Path(parent, name).stat().st_size
    return total


def _installation() -> Rows:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", "import deeprest; deeprest.warm_up()"]
        run = partial(subprocess.run, command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        yield "`warm_up` in a new process, compiling, s", seconds(partial(run, check=True))
        yield "and with the kernels cached, s", seconds(partial(run, check=True))
        yield "that cache, MiB", _bytes_under(Path(cache)) / 2**20
    with suppress(importlib.metadata.PackageNotFoundError):
        files = importlib.metadata.files("pillow-heif") or []
        yield "the `heic` extra, MiB", sum(each.size or 0 for each in files) / 2**20


def _disk() -> Rows:
    image = photograph(6000, 6000, 25)
    with tempfile.TemporaryDirectory() as folder:
        data, storage = Path(folder, "data"), Path(folder, "storage")
        settings = {"DEEPREST_DATA_DIR": str(data), "DEEPREST_STORAGE_URL": str(storage)}
        with serving(1, settings) as service:
            job, peaks = service.submit(npy(image)), np.zeros(2)
            while "finished_at" not in service.job(job):
                peaks = np.maximum(peaks, [_bytes_under(storage), _bytes_under(data)])
                time.sleep(0.05)
            service.finish(job)
    yield "a split job of 36 megapixels: the storage's peak over its size", peaks[0] / image.nbytes
    yield "and that of its worker's data folder", peaks[1] / image.nbytes


def _raw() -> Rows:
    light = sensor_light(photograph(3000, 4000, 0))
    raw = deeprest.read_image(dng(exposed(light, BAYER, 600), BAYER))
    whole, developed = side_by_side(1, *(partial(deeprest.denoise, x) for x in (raw, raw.pixels)))
    yield "a 12-megapixel raw file's time over its developed picture's", whole / developed


def _codes() -> Rows:
    (truth,) = load("grey/set12/10.png").values()
    noisy = add_noise(truth, 25, 0)
    for sigma, given in ((25, "its σ"), (2.5, "a tenth of it")):
        size = len(deeprest.encode(noisy, sigma=sigma).to_bytes())
        yield f"exact codes of Boat at σ = 25, given {given}: bytes a sample", size / noisy.size
    model = deeprest.learn(truth)
    carried, named = (
        len(deeprest.encode(truth, form="compact", model=model, embed_model=x).to_bytes())
        for x in (True, False)
    )
    yield "the model that compact codes carry, kB", (carried - named) / 1000


if __name__ == "__main__":
    deeprest.warm_up()
    parts = _installation, _disk, _raw, _codes
    print_table(["cost", "measured"], (row for part in parts for row in part()))

"""Peak memory as a 16-bit file grows, from the command line and through the service. Linux only.

python -m benchmarks.memory [growing] [capped]
"""

import filecmp
import math
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.common import add_noise, chosen_parts, load, print_table
from benchmarks.serving import COMMAND, Service, peak_bytes, seconds, serving
from deeprest._runtime.arrays import Array

_SIDE = 512
_CAP_BYTES = 1_500_000_000
_SETTINGS = {"DEEPREST_MAX_PIXELS": "2000000000", "DEEPREST_MAX_UPLOAD_BYTES": "4000000000"}
_HEADER = ["file", "MB", "command, peak MB", "s", "worker, peak MB", "API, peak MB", "s", "same"]


def _bands(shape: tuple[int, ...]) -> Iterator[Array]:
    (truth,) = load("grey/set12/10.png").values()
    for seed in range(math.prod(shape[:-1]) // _SIDE):
        square = add_noise(truth * 10.0 + 1000, 150, seed).astype(np.uint16)
        yield np.tile(square, (1, shape[-1] // _SIDE))


def _write(path: Path, shape: tuple[int, ...]) -> None:
    """A band at a time, since a child's peak starts from its parent's."""
    if path.suffix == ".tif":
        strips = (band.tobytes() for band in _bands(shape))
        layout = {"shape": shape, "dtype": "u2", "rowsperstrip": _SIDE, "photometric": "minisblack"}
        tifffile.imwrite(path, strips, **layout)  # type: ignore[arg-type]
        return
    with path.open("wb") as file:
        header = {"descr": "<u2", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(band.tobytes() for band in _bands(shape))


def _by_command(source: Path, target: Path, peaks: list[float]) -> None:
    command = [COMMAND, "denoise", str(source), str(target), "--preset=fast"]
    process = subprocess.Popen(command, env=os.environ | _SETTINGS, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("The command failed.")
    peaks.append(usage.ru_maxrss * 1024 / 1e6)


def _by_service(service: Service, source: Path, target: Path) -> None:
    with source.open("rb") as file:
        job = service.finish(service.submit(file, preset="fast"))
    with service.http.stream("GET", job["artifacts"]["image"]) as reply, target.open("wb") as file:
        file.writelines(reply.iter_bytes())


def _row(extension: str, shape: tuple[int, ...]) -> list[object]:
    with tempfile.TemporaryDirectory() as folder:
        source, first, second = (Path(folder, f"{name}.{extension}") for name in "abc")
        _write(source, shape)
        peaks: list[float] = []
        by_command = seconds(partial(_by_command, source, first, peaks))
        with serving(1, _SETTINGS) as service:
            by_service = seconds(partial(_by_service, service, source, second))
            peaks += [service.peak_worker_bytes() / 1e6, peak_bytes(service.process) / 1e6]
        command, worker, api = map(round, peaks)
        name, size = f"{'×'.join(map(str, shape))} .{extension}", source.stat().st_size // 10**6
        same = "yes" if filecmp.cmp(first, second, shallow=False) else "no"
        return [name, size, command, round(by_command), worker, api, round(by_service), same]


def growing() -> None:
    """Both stacks divide into windows of the greatest length, which sets their peak."""
    planes, stacks = [(3584, 3584), (11264, 11264)], [(44, _SIDE, _SIDE), (444, _SIDE, _SIDE)]
    cases = ("tif", planes), ("npy", planes), ("tif", stacks)
    print_table(_HEADER, (_row(kind, shape) for kind, shapes in cases for shape in shapes))


def capped() -> None:
    """Every process that is started may have only so much address space."""
    resource.setrlimit(resource.RLIMIT_AS, (_CAP_BYTES, _CAP_BYTES))
    print_table(_HEADER, [_row("tif", (32768, 32768))])


if __name__ == "__main__":
    for part in chosen_parts(growing, capped):
        part()

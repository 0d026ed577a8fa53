"""Whether raw editors develop a denoised DNG as they do its original.

It needs darktable-cli and rawtherapee-cli. Each gets its own defaults, with a fresh configuration.
"""

import os
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rawpy
import tifffile

import deeprest
from benchmarks.common import DATA, load, print_table
from benchmarks.mosaics import BAYER, X_TRANS, dng, exposed, sensor_light
from deeprest._runtime.arrays import Array, block_means

_REAL = "files/nikon_d1.nef", "files/canon_s40.crw", "instruments/colorchart.dng"
_BLOCK = 64


def libraw(path: Path) -> Array:
    with rawpy.imread(str(path)) as raw:
        fixed: dict[str, Any] = {"no_auto_bright": True, "adjust_maximum_thr": 0}
        return np.asarray(raw.postprocess(use_camera_wb=True, output_bps=16, **fixed))


def _run(command: Callable[[str], list[str]]) -> Array:
    with tempfile.TemporaryDirectory() as home:
        environment = os.environ | {"HOME": home, "XDG_CONFIG_HOME": home, "XDG_CACHE_HOME": home}
        subprocess.run(command(f"{home}/a.tif"), env=environment, check=True, capture_output=True)
        return tifffile.imread(f"{home}/a.tif")[:, :, :3]


def darktable(path: Path) -> Array:
    depth = "plugins/imageio/format/tiff/bpp=16"
    return _run(lambda out: ["darktable-cli", str(path), out, "--core", "--conf", depth])


def rawtherapee(path: Path) -> Array:
    return _run(lambda out: ["rawtherapee-cli", "-o", out, "-t", "-b16", "-c", str(path)])


def _blocks(picture: Array, size: tuple[int, ...]) -> Array:
    """The mean colours of large blocks in the middle. Editors crop the two files differently."""
    top, left = ((have - want) // 2 for have, want in zip(picture.shape, size, strict=False))
    middle = picture[top : top + size[0], left : left + size[1]].astype(np.float32)
    return np.array([block_means(middle[:, :, n], _BLOCK) for n in range(3)])


def _maze(picture: Array) -> float:
    """The energy of the finest chequer in green, which unequal greens leave as a maze."""
    green = picture[:, :, 1].astype(np.float64)
    return float(np.median(np.abs(np.diff(np.diff(green, axis=0), axis=1))))


def compared(original: Array, result: Array) -> list[float]:
    """In percent: the worst channel's change in mean, and the blocks' mean change, of white.

    Then the share of the finest pattern that is left.
    """
    size = tuple(np.minimum(original.shape[:2], result.shape[:2]))
    before, after = _blocks(original, size), _blocks(result, size)
    means = after.mean(axis=(1, 2)) / before.mean(axis=(1, 2))
    blocks = np.abs(after - before).mean() / 65535
    return [
        float(100 * np.abs(means - 1).max()),
        float(100 * blocks),
        _maze(result) / _maze(original),
    ]


def _originals(folder: Path) -> Iterator[Path]:
    yield from (DATA / name for name in _REAL)
    photograph = np.pad(load("colour/*.png")["kodim23"], ((64, 64), (64, 64), (0, 0)), "reflect")
    for name, pattern in (("Bayer", BAYER), ("X-Trans", X_TRANS), ("linear", None)):
        counts = exposed(sensor_light(photograph), pattern, 2000)
        (path := folder / f"{name}.dng").write_bytes(dng(counts, pattern))
        yield path


def _rows(folder: Path) -> Iterator[list[object]]:
    for path in _originals(folder):
        deeprest.save_image(
            deeprest.denoise(deeprest.read_image(path)), result := folder / "out.dng"
        )
        for editor in (libraw, darktable, rawtherapee):
            yield [path.name, editor.__name__, *compared(editor(path), editor(result))]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = ["file", "editor", "mean colour, %", "blocks, % of white", "finest pattern left"]
        print_table(header, _rows(Path(folder)))


if __name__ == "__main__":
    main()

"""What the benchmarks share: the public images, synthetic noise, and tables."""

import os
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

import deeprest
from deeprest._runtime.arrays import Array

ROOT = Path(__file__).resolve().parents[1]
FIGURES = ROOT / "docs" / "images"
DATA = Path(os.environ.get("DEEPREST_TEST_DATA", ROOT.parent / "shared" / "data"))


def load(pattern: str) -> dict[str, Array]:
    """The images under the data folder that match, by name."""
    paths = sorted(DATA.glob(pattern))
    if not paths:
        sys.exit(f"No {pattern} under {DATA}. Set DEEPREST_TEST_DATA; see docs/benchmarks.md.")
    return {path.stem: deeprest.read_image(path).pixels for path in paths}


def load_pairs(folder: str) -> list[tuple[Array, Array]]:
    """Each noisy image in a folder, with its truth."""
    return list(zip(*(load(f"{folder}/*_{k}.*").values() for k in ("real", "mean")), strict=True))


def add_noise(image: Array, sigma: float, seed: int) -> Array:
    """Float Gaussian noise, neither clipped nor rounded."""
    return (image + np.random.default_rng(seed).normal(0, sigma, image.shape)).astype(np.float32)


def photograph(height: int, width: int, sigma: float) -> Array:
    """A noisy 8-bit colour image of any size: a mosaic of the Kodak crops."""
    crops = list(load("colour/*.png").values())
    down, across = (-(-extent // len(crops[0])) for extent in (height, width))
    rows = [
        np.hstack([crops[(y * 5 + x) % len(crops)] for x in range(across)]) for y in range(down)
    ]
    noisy = add_noise(np.vstack(rows)[:height, :width], sigma, 0)
    return np.asarray(np.clip(np.rint(noisy), 0, 255), np.uint8)


def psnr(result: Array, truth: Array) -> float:
    """With peak 255, after clipping the result to 0-255."""
    return deeprest.psnr(np.clip(result, 0, 255), truth, 255)


def chosen_parts(*parts: Callable[..., None]) -> list[Callable[..., None]]:
    """Those that the command line names, or all of them."""
    if unknown := set(sys.argv[1:]) - {part.__name__ for part in parts}:
        sys.exit(f"There is no part called {unknown.pop()}.")
    return [part for part in parts if part.__name__ in sys.argv or not sys.argv[1:]]


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as it comes."""

    def line(cells: Iterable[object]) -> None:
        texts = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells)
        print(f"| {' | '.join(texts)} |", flush=True)

    line(header)
    line(["---"] * len(header))
    for row in rows:
        line(row)
    print()

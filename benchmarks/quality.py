"""Mean PSNR of each preset and peer on the same noisy arrays, and what each stage adds."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import deeprest
from benchmarks.common import add_noise, load, print_table, psnr
from benchmarks.peers import Denoiser, installed_peers
from deeprest._runtime.arrays import Array

SET12 = "grey/set12/*.png"
CASES = {
    "Set12, σ = 15": (SET12, 15),
    "Set12, σ = 25": (SET12, 25),
    "Set12, σ = 50": (SET12, 50),
    "Kodak crops, σ = 25": ("colour/*.png", 25),
}
MAIN_CASE = "Set12, σ = 25"
PRESETS = ("fast", "balanced", "best")

_FIXED_DCT = {"layers": 1, "iterations": 0}
STAGES: dict[str, dict[str, Any]] = {
    "one layer, the DCT, nothing learned": {"preset": "fast", **_FIXED_DCT},
    "one layer, learned": {"preset": "fast", "layers": 1},
    "all layers (`fast`)": {"preset": "fast"},
    "and refinement (`balanced`)": {"preset": "balanced"},
    "`balanced`, starting from the DCT instead": {"preset": "balanced", **_FIXED_DCT},
}


def ours(image: Array, sigma: float, **options: Any) -> Array:
    if options.get("layers") == 1:
        # A lone layer does best with a lower threshold than one that has others behind it.
        options["thresholds"] = 2.7 * sigma
    return deeprest.denoise(image, sigma=sigma, **options)


def mean_psnr(denoiser: Denoiser, case: str) -> float:
    pattern, sigma = CASES[case]
    images = enumerate(load(pattern).values())
    return float(np.mean([psnr(denoiser(add_noise(x, sigma, i), sigma), x) for i, x in images]))


def main() -> dict[str, float]:
    """Print the tables, and return each denoiser's PSNR on the main case."""
    denoisers = installed_peers() | {name: partial(ours, preset=name) for name in PRESETS}
    main_case = {}

    def rows() -> Iterator[list[object]]:
        for name, denoiser in denoisers.items():
            figures = {case: mean_psnr(denoiser, case) for case in CASES}
            main_case[name] = figures[MAIN_CASE]
            yield [name, *figures.values()]

    print_table(["dB", *CASES], rows())
    print_table(
        [MAIN_CASE, "dB"],
        ([name, mean_psnr(partial(ours, **each), MAIN_CASE)] for name, each in STAGES.items()),
    )
    return main_case


if __name__ == "__main__":
    main()

"""Film grain under a tone curve that clips, in a bright sky and in the picture below it."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri

import deeprest
from benchmarks.common import load, print_table
from deeprest._runtime.arrays import Array

# The grain's radius in pixels and its deviation, and how many deviations the sky lies above white.
_CASES = (0.5, 0.06, 1.2), (0.8, 0.05, 0.3), (0.8, 0.05, 1.0), (1.1, 0.05, 0.7)


def film_scan(scene: Array, radius: float, sigma: float, lift: float) -> tuple[Array, Array]:
    """The scan and its truth, in 8 bits. The upper half is sky."""
    light = 0.85 * np.atleast_3d(scene) / 255
    half = len(light) // 2
    light[:half] = 1 + sigma * np.linspace(lift + 0.6, lift - 0.6, half)[:, None, None]
    random = np.random.default_rng(1)
    grain = random.normal(size=(*light.shape[:2], 1)) + 0.5 * random.normal(size=light.shape)
    grain = gaussian_filter(grain, (radius, radius, 0))
    scan = np.rint(255 * np.clip(light + grain * sigma / grain.std(), 0, 1)).astype(np.uint8)
    draws = (np.clip(light + sigma * x, 0, 1) for x in ndtri(np.linspace(0.005, 0.995, 100)))
    return scan.reshape(scene.shape), 2.55 * np.reshape(sum(draws), scene.shape)


def shares_removed(scan: Array, truth: Array) -> list[float]:
    """Of the grain's deviation: in the sky, and in the picture."""
    result, half = deeprest.denoise(scan), len(scan) // 2
    places = np.s_[: half - 8], np.s_[half + 8 :]
    return [float(1 - np.std((result - truth)[x]) / np.std((scan - truth)[x])) for x in places]


def main() -> None:
    first, second, *_ = load("colour/*.png").values()
    scenes = {"grey": first.mean(axis=2), "colour": second}
    print_table(
        ["film", "radius", "sky over white, σ", "removed in the sky", "removed below it"],
        (
            [name, radius, lift, *shares_removed(*film_scan(scene, radius, sigma, lift))]
            for name, scene in scenes.items()
            for radius, sigma, lift in _CASES
        ),
    )


if __name__ == "__main__":
    main()

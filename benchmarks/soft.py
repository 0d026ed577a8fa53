"""Soft scenes, whose finest frequencies the noise drowns, beside the best Gaussian blur."""

import numpy as np
from scipy.ndimage import gaussian_filter

import deeprest
from benchmarks.common import DATA, print_table
from deeprest._runtime.arrays import Array

SOFT = ("soft_cloud", "soft_photograph", "soft_stars")


def gains(name: str) -> tuple[float, float]:
    """In dB: with no settings, and with the blur that does best, found with the truth in hand."""
    noisy, truth = (
        deeprest.read_image(DATA / f"trust/{name}_{kind}.tif").pixels for kind in ("real", "mean")
    )
    given = noisy.astype(np.float64)

    def gain(result: Array) -> float:
        before, after = (np.mean(np.square(x - truth)) for x in (given, result.astype(np.float64)))
        return float(10 * np.log10(before / after))

    blurs = (gaussian_filter(given, x, axes=(0, 1)) for x in np.geomspace(0.4, 8, 30))
    return gain(deeprest.denoise(noisy)), max(map(gain, blurs))


if __name__ == "__main__":
    rows = ([name, *gains(name)] for name in (*SOFT, "textured_phone"))
    print_table(["dB gained", "no settings", "best Gaussian blur"], rows)

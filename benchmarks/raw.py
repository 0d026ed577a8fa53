"""Denoising a raw file, against denoising the picture that is developed from it.

The mosaics are simulated from the Kodak photographs that were not used for tuning, or with --tuning
from those that were.
"""

import argparse
from statistics import fmean

import numpy as np
from scipy.ndimage import gaussian_filter

import deeprest
from benchmarks.common import load, print_table
from benchmarks.mosaics import BAYER, X_TRANS, dng, exposed, sensor_light
from deeprest._runtime.arrays import Array

# The blur of a good lens, in pixels.
_LENS = 0.7
_BORDER = np.s_[16:-16, 16:-16]
_CASES = [
    *(("Bayer", BAYER, blur, electrons) for blur in (_LENS, 0) for electrons in (4000, 600, 100)),
    *(("X-Trans", X_TRANS, _LENS, electrons) for electrons in (4000, 600, 100)),
]


def _scores(photograph: Array, pattern: Array, blur: float, electrons: float) -> list[float]:
    # LibRaw develops no X-Trans picture under 512 pixels a side.
    padded = np.pad(photograph, ((8, 8), (8, 8), (0, 0)), "reflect")
    light = gaussian_filter(sensor_light(padded), (blur, blur, 0))
    # Without this ramp in the border, a truth's flat highlights would be read as saturation.
    light[:4] = np.linspace(0, 1, light.shape[1])[:, None]
    noisy = deeprest.read_image(dng(exposed(light, pattern, electrons), pattern))
    clean = deeprest.denoise(noisy)
    negative = deeprest.read_image(deeprest.write_image(clean, "dng")).pixels
    results = noisy.pixels, deeprest.denoise(noisy.pixels), clean, negative
    truths = (deeprest.read_image(dng(exposed(light, x, None), x)).pixels for x in (pattern, None))
    return [deeprest.psnr(x[_BORDER], truth[_BORDER], 65535) for truth in truths for x in results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true")
    tuning = parser.parse_args().tuning
    photographs = list(load("more_colour/*.png" if tuning else "colour/*.png").values())
    photographs = photographs[:: 3 if tuning else 1]
    ways = ("noisy", "developed first", "raw", "DNG")
    truths = ("noiseless mosaic", "scene")
    print_table(
        ["sensor", "blur", "electrons", *(f"{truth}: {way}" for truth in truths for way in ways)],
        (
            [
                name,
                str(blur),
                electrons,
                *map(
                    fmean,
                    zip(*(_scores(x, pattern, blur, electrons) for x in photographs), strict=True),
                ),
            ]
            for name, pattern, blur, electrons in _CASES
        ),
    )


if __name__ == "__main__":
    main()

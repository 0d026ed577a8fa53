"""Other denoisers, each called as its own docs advise. One that is not installed is left out.

bm3d is licensed for non-commercial use, so it is never a dependency: install it yourself.
"""

import importlib
import importlib.util
from collections.abc import Callable

import numpy as np

from deeprest._runtime.arrays import Array

Denoiser = Callable[[Array, float], Array]

BM3D, SKIMAGE, OPENCV = "BM3D", "scikit-image NL-means", "OpenCV NL-means"


def _bm3d(image: Array, sigma: float) -> Array:
    bm3d = importlib.import_module("bm3d")
    return np.asarray(bm3d.bm3d(image, sigma) if image.ndim == 2 else bm3d.bm3d_rgb(image, sigma))


def _skimage(image: Array, sigma: float) -> Array:
    denoise = importlib.import_module("skimage.restoration").denoise_nl_means
    axis = None if image.ndim == 2 else -1
    # The docs suggest h = 0.8σ. These did best on the sets, which is the harder mark to beat.
    strength = 0.6 if image.ndim == 2 else 0.5
    return np.asarray(denoise(image, 7, 11, strength * sigma, sigma=sigma, channel_axis=axis))


def _opencv(image: Array, sigma: float) -> Array:
    cv2 = importlib.import_module("cv2")
    samples = np.clip(np.rint(image), 0, 255).astype(np.uint8) if image.dtype.kind == "f" else image
    if image.ndim == 2:
        return np.asarray(cv2.fastNlMeansDenoising(samples, None, sigma))
    bgr = np.ascontiguousarray(samples[:, :, ::-1])
    return np.asarray(cv2.fastNlMeansDenoisingColored(bgr, None, 0.6 * sigma, 0.6 * sigma))[
        :, :, ::-1
    ]


def installed_peers() -> dict[str, Denoiser]:
    found: dict[str, Denoiser] = {}
    candidates = (OPENCV, "cv2", _opencv), (SKIMAGE, "skimage", _skimage), (BM3D, "bm3d", _bm3d)
    for name, module, denoiser in candidates:
        if importlib.util.find_spec(module):
            found[name] = denoiser
        else:
            print(f"{name} is not installed, and is left out.\n")
    return found

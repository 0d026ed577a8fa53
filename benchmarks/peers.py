"""Other denoisers, each called as its own docs advise. One that is not installed is left out.

bm3d and bm4d are licensed for non-commercial use, so they are never dependencies: install them
yourself.
"""

import importlib
import importlib.util
from collections.abc import Callable

import numpy as np

from deeprest._runtime.arrays import Array

Denoiser = Callable[[Array, float], Array]

BM3D, SKIMAGE, OPENCV = "BM3D", "scikit-image NL-means", "OpenCV NL-means"
BM4D, OPENCV_FILM = "BM4D", "OpenCV multi-frame NL-means"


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


def _bm4d(volume: Array, sigma: float) -> Array:
    return np.asarray(importlib.import_module("bm4d").bm4d(volume, sigma))


def _opencv_film(film: Array, sigma: float) -> Array:
    """Each frame from the five around it. The film is mirrored at its ends."""
    cv2 = importlib.import_module("cv2")
    ends = [(2, 2)] + [(0, 0)] * (film.ndim - 1)
    frames = list(np.pad(np.clip(np.rint(film), 0, 255).astype(np.uint8), ends, "reflect"))
    strength = 0.7 * sigma  # which did best on the films
    denoise = cv2.fastNlMeansDenoisingMulti
    return np.array([denoise(frames, n + 2, 5, None, strength) for n in range(len(film))])


def _installed(*candidates: tuple[str, str, Denoiser]) -> dict[str, Denoiser]:
    found: dict[str, Denoiser] = {}
    for name, module, denoiser in candidates:
        if importlib.util.find_spec(module):
            found[name] = denoiser
        else:
            print(f"{name} is not installed, and is left out.\n")
    return found


def installed_peers() -> dict[str, Denoiser]:
    return _installed(
        (OPENCV, "cv2", _opencv), (SKIMAGE, "skimage", _skimage), (BM3D, "bm3d", _bm3d)
    )


def installed_stack_peers() -> dict[str, Denoiser]:
    return _installed((BM4D, "bm4d", _bm4d), (OPENCV_FILM, "cv2", _opencv_film))

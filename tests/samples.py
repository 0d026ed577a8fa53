"""Images for tests: scikit-image's CC0 samples, and the public sets where they are present."""

import io

import numpy as np
import pytest
import skimage.data
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter

from benchmarks import common
from benchmarks.common import ROOT, add_noise

STORED = ROOT / "tests" / "stored"
DATA = common.DATA
# The images are not in the repository. Without them such a test is skipped, or in CI fails.
needs_data = pytest.mark.usefixtures("public_data")


def grey(height=128, width=128):
    return skimage.data.camera()[90 : 90 + height, 170 : 170 + width].copy()


def colour(height=96, width=96):
    return skimage.data.coffee()[90 : 90 + height, 230 : 230 + width].copy()


def noisy(image, sigma, seed=0):
    return add_noise(image, sigma, seed)


def noisy_bytes(image, sigma, seed=0):
    return np.clip(np.rint(noisy(image, sigma, seed)), 0, 255).astype(np.uint8)


def psnr(image, truth, peak=255):
    return 10 * np.log10(peak**2 / np.mean((np.asarray(image, float) - truth) ** 2))


def saved(array, kind="png", **options):
    """A file's bytes, written without the package."""
    file = io.BytesIO()
    if kind == "npy":
        np.save(file, array, **options)
    elif kind == "tiff":
        tifffile.imwrite(file, array, **options)
    else:
        Image.fromarray(array).save(file, kind, **options)
    return file.getvalue()


def oriented(orientation):
    """EXIF that says only how the picture is turned."""
    exif = Image.Exif()
    exif[274] = orientation
    return exif


def opened(data):
    """A file's samples, read without the package."""
    if data.startswith(b"\x93NUMPY"):
        return np.load(io.BytesIO(data))
    if data.startswith((b"II", b"MM")):
        return tifffile.imread(io.BytesIO(data))
    with Image.open(io.BytesIO(data)) as image:
        return np.asarray(image)


def film(frames=8, side=96, speed=(0, 0)):
    """A photograph that moves by whole pixels, down and across, from frame to frame."""
    whole, (down, across) = skimage.data.camera(), speed
    return np.array(
        [whole[80 + down * n :, 150 + across * n :][:side, :side] for n in range(frames)]
    )


def volume(slices=16, side=64):
    """Smooth blobs with sharp borders, which change little from slice to slice."""
    field = gaussian_filter(np.random.default_rng(3).normal(size=(slices, side, side)), 3.5)
    return 128 + 70 * np.tanh(4 * field / field.std())


def unrelated(side=128):
    names = "camera", "coins", "moon", "text", "brick", "clock"
    return np.array([getattr(skimage.data, name)()[30:, 150:][:side, :side] for name in names])

"""PSNR and SSIM against a reference."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from deeprest.arrays import Array, Doubles, strips
from deeprest.errors import InvalidOptionError, ReferenceMismatchError
from deeprest.layout import Layout, as_image

_SSIM_WINDOW = 7
_MAX_PEAKS = 1e30
_USUAL_FLOAT_PEAKS = (1.0, 255.0, 65535.0)


@dataclass(frozen=True)
class Quality:
    # Infinite for identical images.
    psnr: float
    ssim: float
    peak: float


def check_reference(image: Layout, reference: Layout) -> None:
    """Refuse a reference whose samples cannot be compared one for one with the image's."""
    integers = "f" not in (image.dtype.kind, reference.dtype.kind)
    if (image.size, image.channels) != (reference.size, reference.channels):
        need = "size and channels"
    elif integers and image.dtype != reference.dtype:
        need = "integer sample type"
    else:
        return
    raise ReferenceMismatchError(
        f"The reference is {reference.describe()}, but the image is {image.describe()}. "
        f"Send a reference of the same {need}."
    )


def peak_value(reference: Array) -> float:
    """The range of an 8- or 16-bit type. For others 1, 255 or 65535, if the samples suit one."""
    if reference.dtype.kind != "f" and reference.dtype.itemsize <= 2:
        return float(2 ** (8 * reference.dtype.itemsize) - 1)
    low, high = float(reference.min()), float(reference.max())
    for peak in _USUAL_FLOAT_PEAKS:
        if low >= 0 and peak / 20 < high <= peak:
            return peak
    return high - low or abs(high) or 1.0


def psnr(image: Array, reference: Array, peak: float) -> float:
    """The peak signal-to-noise ratio in dB of arrays of one shape."""
    squares = sum(
        float(np.square((image[rows].astype(np.float64) - reference[rows]) / peak).sum())
        for rows in strips(image.shape)
    )
    return 10 * math.log10(image.size / squares) if squares else math.inf


def _window_means(values: Doubles, height: int, width: int) -> Doubles:
    rows, columns = values.shape[0] - height + 1, values.shape[1] - width + 1
    down = sum((values[top : top + rows] for top in range(1, height)), values[:rows])
    across = sum((down[:, left : left + columns] for left in range(1, width)), down[:, :columns])
    return across / (height * width)


def ssim(image: Array, reference: Array, peak: float) -> float:
    """The mean structural similarity over uniform 7×7 windows, as scikit-image's default."""
    window = min(_SSIM_WINDOW, image.shape[0]), min(_SSIM_WINDOW, image.shape[1])
    unbiased = math.prod(window) / max(1, math.prod(window) - 1)
    positions = image.shape[0] - window[0] + 1
    total, count = 0.0, 0
    for rows in strips((positions, image.shape[1]), least=32):
        lines = slice(rows.start, rows.stop + window[0] - 1)
        x, y = image[lines].astype(np.float64) / peak, reference[lines].astype(np.float64) / peak
        mean_x, mean_y = _window_means(x, *window), _window_means(y, *window)
        squares, product = mean_x**2 + mean_y**2, mean_x * mean_y
        variances = unbiased * (_window_means(x * x + y * y, *window) - squares)
        covariance = unbiased * (_window_means(x * y, *window) - product)
        similarity = (2 * product + 0.01**2) / (squares + 0.01**2)
        similarity *= (2 * covariance + 0.03**2) / (np.maximum(variances, 0) + 0.03**2)
        total, count = total + float(similarity.sum()), count + similarity.size
    return total / count


def compare(
    image: ArrayLike,
    reference: ArrayLike,
    *,
    peak: float | None = None,
    channel_axis: int | None = None,
) -> Quality:
    """Measure an image against the truth. Nothing is clipped, and alpha is left out."""
    (array, layout), (truth, truth_layout) = (as_image(x, channel_axis) for x in (image, reference))
    check_reference(layout, truth_layout)
    array, truth = layout.picture(array), truth_layout.picture(truth)
    peak = peak_value(truth) if peak is None else peak
    if not peak > 0:
        raise InvalidOptionError("peak: it must be over 0.")
    if max(abs(float(array.min())), abs(float(array.max()))) > _MAX_PEAKS * peak:
        raise ReferenceMismatchError("The image and the reference are on wholly different scales.")
    return Quality(psnr(array, truth, peak), ssim(array, truth, peak), peak)

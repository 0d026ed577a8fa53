"""Choosing and checking the target PSNR of compact codes, from the range that the samples use.

PSNR's peak is the range of the sample type. A dim 16-bit image uses a hundredth of that, so 40 dB
would allow an error as large as the picture itself.
"""

import math

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, stratified_sample
from deeprest.image.frames import Frame
from deeprest.io.image import ImageFile
from deeprest.notices import Notice
from deeprest.options import DEFAULT_TARGET_PSNR

_SAMPLE_PIXELS, _LEAST_SAMPLES = 1 << 16, 100
# A few hot pixels must not count as range.
_OUTLYING = 0.001
# The user is warned once the RMS error is this fraction of the picture's standard deviation.
_LOST = 0.5
_CHECKED_FRAMES = 16


def _sampled(frame: Frame, samples: Array | None = None) -> list[Doubles]:
    """A stratified sample of each channel, from the frame or from another at the same places.

    Missing samples are left out. So are flat areas, where there is anything else, since a saturated
    patch, a scale bar or a black border says nothing of the picture's range.
    """
    height, width = frame.samples.shape[:2]
    rows, columns = np.divmod(stratified_sample(height * width, _SAMPLE_PIXELS), width)
    own = frame.samples[rows, columns]
    present = np.ones(own.shape, bool) if frame.missing is None else ~frame.missing[rows, columns]
    varied = present.copy()
    for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        varied &= own != frame.samples[(rows + down) % height, (columns + across) % width]
    kept = np.where(varied.sum(axis=0) >= _LEAST_SAMPLES, varied, present)
    values = (own if samples is None else samples[rows, columns]).astype(np.float64)
    return list(map(np.compress, kept.T, values.T))


def _used_range(values: Doubles) -> tuple[float, float]:
    if not values.size:
        return 0.0, 0.0
    low, high = np.quantile(values, [_OUTLYING, 1 - _OUTLYING]).tolist()
    return (low, high) if high > low else (float(values.min()), float(values.max()))


def default_target(frame: Frame, colour: bool, peak: float) -> float:
    """40 dB, plus 6 dB for each high bit of the peak that the picture's range leaves unused."""
    ranges = map(_used_range, _sampled(frame))
    spans = [high - low for low, high in ranges if high > low] or [peak]
    # Channels share one step. Colours are viewed together, but separate channels must each survive.
    unused_bits = math.floor(math.log2(peak) - math.log2(max(spans) if colour else min(spans)))
    return DEFAULT_TARGET_PSNR + 20 * math.log10(2) * max(0, unused_bits)


def _target_if_lost(image: ImageFile, decoded: ImageFile, peak: float) -> float | None:
    """A better target for this series if a channel has lost most of its content, else None."""
    layout = image.header.layout
    ours, theirs = (list(x.source.all_channels(hiding=False).frames()) for x in (image, decoded))
    numbers = stratified_sample(layout.frames, _CHECKED_FRAMES)
    errors, variances = np.zeros((2, layout.channels))
    for number in numbers:
        pair = (_sampled(ours[number], x[number].samples) for x in (ours, theirs))
        for channel, (before, after) in enumerate(zip(*pair, strict=True)):
            if before.size:
                before, after = (x.clip(*_used_range(before)) / peak for x in (before, after))
                errors[channel] += np.mean((after - before) ** 2)
                variances[channel] += before.var()
    excess = errors - _LOST**2 * variances
    if (excess.sum() if layout.colour else excess.max()) <= 0:
        return None
    return max(default_target(ours[number], layout.colour, peak) for number in numbers)


def loss_warnings(image: ImageFile, decoded: ImageFile, target: float, peak: float) -> list[str]:
    for own, other in zip(image.series, decoded.series, strict=True):
        if needed := _target_if_lost(own, other, peak):
            return [
                Notice(
                    "target_too_low",
                    f"target_psnr {target:g} loses most of this picture, since it is measured "
                    f"against a peak of {peak:g}. Leave it out, or give about "
                    f"{min(needed, 100):.0f}.",
                )
            ]
    return []

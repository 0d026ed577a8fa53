"""Choosing the axes along which three colours are denoised.

Colours that share their detail are rotated so that most of it lies in the first plane. Channels
that do not, such as unrelated stains, are never mixed. Fitted axes are orthonormal, so noise that
is equally strong in each colour stays so. Of a few candidates, the one under which the picture's
detail has the least entropy is taken, as in transform coding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deeprest._runtime.arrays import Doubles, stratified_sample
from deeprest.noise.chain import Channels, Link
from deeprest.noise.survey import Survey
from deeprest.noise.working_space import OPPONENT, mix

_SAMPLES = 4096
# A camera smooths colour apart from this luma (Rec. 601), so no blotch of colour leaks into it.
_CAMERA = np.vstack([np.multiply([0.299, 0.587, 0.114], math.sqrt(3)), OPPONENT[1:]])

# Tuned: python -m benchmarks.tune real
# Detail is the difference between the means of two squares of this side, which hold little noise.
_DETAIL_PIXELS = 4
# The nats that mixing in one more channel must save, and that fitted axes must save over opponent.
_PRICE_OF_MIXING, _PRICE_OF_FITTING = 0.08, 0.05


def _detail(survey: Survey, earlier: Sequence[Link]) -> Doubles:
    """Each channel's differences between squares, and between pixels, which show shared noise."""
    side = _DETAIL_PIXELS
    views = [sliding_window_view(each, (2 * side, 2 * side)) for each in survey.channels]
    rows, columns = views[0].shape[:2]
    corners = np.divmod(stratified_sample(rows * columns, _SAMPLES), columns)
    channels = [view[corners] for view in views]
    pairs = [
        np.array(
            [
                [x[:, :side, :side].mean(axis=(1, 2)), x[:, 0, 0]],
                [x[:, side:, side:].mean(axis=(1, 2)), x[:, 1, 1]],
            ]
        )
        for x in channels
    ]
    for link in earlier:
        pairs = link.apply(pairs)
    return np.array([first - second for first, second in pairs], np.float64)


def _principal_axes(detail: Doubles, related: tuple[int, ...]) -> Doubles:
    """Rotate only the related channels, with the most detail first and rising with brightness."""
    axes, own = np.eye(3), detail[list(related), 0]
    rotation = np.linalg.eigh(own @ own.T)[1].T[::-1]
    axes[np.ix_(related, related)] = rotation * np.where(rotation.sum(1, keepdims=True) < 0, -1, 1)
    return axes


@dataclass(frozen=True, eq=False)
class ColourMixing(Link):
    # A row for each axis.
    axes: Doubles
    # How many of the channels share their detail. With fewer than 3, each plane is treated alone.
    # It is 0 if they share their noise instead.
    related: int

    @classmethod
    def fit(cls, survey: Survey, earlier: Sequence[Link]) -> Self | None:
        if len(survey.channels) != 3:
            return None
        if survey.options.noise in ("auto", "speckle") and survey.shared_noise:
            return cls(np.eye(3), 0)
        if survey.law == "camera":
            return cls(_CAMERA, 3)
        detail = _detail(survey, earlier)
        groups = (0,), (0, 1), (0, 2), (1, 2), (0, 1, 2)
        candidates = [cls(OPPONENT, 3), *(cls(_principal_axes(detail, x), len(x)) for x in groups)]
        least = 1e-3 * np.abs(detail).mean() + 1e-30

        def cost(link: "ColourMixing") -> float:
            sizes = np.abs(np.tensordot(link.axes, detail, 1)).mean(axis=2)
            entropy = float(np.log(sizes + least).sum())
            fitted = link.related > 1 and link.axes is not OPPONENT
            return entropy + _PRICE_OF_MIXING * link.related + _PRICE_OF_FITTING * fitted

        return min(candidates, key=cost)

    @property
    def description(self) -> str:
        if self.related == 0:
            return "The colours share their noise, so each was denoised by itself."
        if self.related == 1:
            return "The channels show unrelated things, so each was denoised by itself."
        if self.related == 2:
            return "One channel is unrelated to the other two, so it was denoised by itself."
        fixed = np.array_equal(self.axes[1:], OPPONENT[1:])
        return "" if fixed else "The colours were denoised along axes that were fitted to them."

    def apply(self, channels: Channels) -> Channels:
        return mix(self.axes, channels)

    def restore(self, channels: Channels) -> Channels:
        return mix(np.linalg.inv(self.axes).astype(np.float64), channels)

    def variances_before(self, variances: Channels, channels: Channels) -> Channels:
        return mix(np.square(np.linalg.inv(self.axes)), variances)

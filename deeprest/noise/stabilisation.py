"""Making noise the same at every intensity and in every colour, and undoing that without bias."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from deeprest._runtime.arrays import Array, Doubles, Floats, Integers, stratified_sample, strips
from deeprest._runtime.execution import Execution
from deeprest.noise.curve import Curve
from deeprest.noise.working_space import mix, to_channels, to_planes

_TABLE_POINTS = 1024
_MAX_SAMPLES = 1 << 18
_DETAIL_PIXELS = 3
_MAX_GROUPS = 48
# A group of few samples says little, so its gap is drawn towards zero as if by this many more.
_DOUBT_SAMPLES = 30


@dataclass(frozen=True, eq=False)
class Stabiliser:
    """The integral of level / √variance, as a table: noise under the curve comes out at `level`."""

    intensities: Doubles
    stabilised: Doubles
    level: float

    @classmethod
    def of(cls, curve: Curve, low: float, high: float, level: float) -> "Stabiliser":
        span = high - low or 1.0
        inside = low + span * np.linspace(0, 1, _TABLE_POINTS) ** 2
        intensities = np.concatenate([[low - 4 * span], inside, [high + 4 * span]])
        variances = curve.at((intensities[1:] + intensities[:-1]) / 2)
        if curve.straight:
            variances += 3 / 8 * curve.slope**2  # Anscombe's term, which matters at a few photons
        stabilised = np.append(0, np.cumsum(np.diff(intensities) * level / np.sqrt(variances)))
        return cls(intensities, stabilised - np.interp(0, intensities, stabilised), level)

    def apply(self, samples: Array) -> Doubles:
        return np.asarray(np.interp(samples, self.intensities, self.stabilised), np.float64)

    def invert(self, stabilised: Array) -> Doubles:
        return np.asarray(np.interp(stabilised, self.stabilised, self.intensities), np.float64)

    def unbiased(self, noisy: Array, denoised: Array) -> "Stabiliser":
        """A table whose `invert` gives mean intensities, from samples of both stabilised channels.

        The mean of a curved function is not the function of the mean, and at a few photons the gap
        is a large part of the signal. It is measured with the image's own noise, in groups of like
        intensity that are too wide for what is left of the noise to sort them.
        """
        width = max(self.level, float(np.ptp(denoised)) / _MAX_GROUPS)
        groups = ((denoised - denoised.min()) / width).astype(np.int64)
        gaps = self.invert(noisy) - self.invert(denoised)
        counts = np.bincount(groups)
        centres = np.bincount(groups, denoised)[counts > 0] / counts[counts > 0]
        means = (np.bincount(groups, gaps) / (counts + _DOUBT_SAMPLES))[counts > 0]
        means += np.mean(gaps - np.interp(denoised, centres, means))
        corrected = self.intensities + np.interp(self.stabilised, centres, means)
        return Stabiliser(corrected, self.stabilised, self.level)


def _colour_axes(planes: Sequence[Floats], tables: Sequence[Stabiliser]) -> Doubles:
    """Orthonormal axes along which the stabilised colours' detail is uncorrelated, largest first.

    Stabilising stretches each colour differently, so the opponent axes no longer suit them.
    """
    if len(planes) != 3:
        return np.eye(0)
    apart = _DETAIL_PIXELS * (planes[0].shape[1] + 1)
    first = stratified_sample(planes[0].size - apart, _MAX_SAMPLES // 16)
    ends = zip(
        tables, _channels_at(planes, first), _channels_at(planes, first + apart), strict=True
    )
    detail = np.array([table.apply(one) - table.apply(other) for table, one, other in ends])
    axes = np.linalg.eigh(detail @ detail.T)[1].T[::-1]
    # The first plane is to rise with brightness.
    return np.asarray(axes * np.where(axes.sum(axis=1, keepdims=True) < 0, -1, 1), np.float64)


def _channels_at(planes: Sequence[Floats], places: Integers) -> list[Array]:
    return to_channels([plane.ravel()[places] for plane in planes])


def _rewrite(
    planes: Sequence[Floats], convert: Callable[[list[Array]], list[Array]], execution: Execution
) -> None:
    def of_strip(rows: slice) -> None:
        for plane, values in zip(planes, convert([each[rows] for each in planes]), strict=True):
            plane[rows] = values

    execution.run(of_strip, strips(planes[0].shape))


def _stabilised_sample(planes: Sequence[Floats], axes: Doubles) -> list[Array]:
    places = stratified_sample(planes[0].size, _MAX_SAMPLES)
    return mix(axes.T, [plane.ravel()[places].astype(np.float64) for plane in planes])


@dataclass(frozen=True, eq=False)
class Evening:
    """What was done to an image's planes, with a sample of its channels as they then were."""

    tables: Sequence[Stabiliser]
    axes: Doubles
    noisy: list[Array]

    @classmethod
    def apply(
        cls, planes: Sequence[Floats], tables: Sequence[Stabiliser], execution: Execution
    ) -> "Evening":
        """Even out the planes' noise in place."""
        return cls(tables, _colour_axes(planes, tables), []).repeat(planes, execution)

    def repeat(self, planes: Sequence[Floats], execution: Execution) -> "Evening":
        """Do the same to other planes."""

        def convert(strip: list[Array]) -> list[Array]:
            return mix(self.axes, list(map(Stabiliser.apply, self.tables, to_channels(strip))))

        _rewrite(planes, convert, execution)
        return Evening(self.tables, self.axes, _stabilised_sample(planes, self.axes))

    def undo(self, denoised: Sequence[Floats], execution: Execution) -> None:
        after = _stabilised_sample(denoised, self.axes)
        tables = list(map(Stabiliser.unbiased, self.tables, self.noisy, after))

        def convert(strip: list[Array]) -> list[Array]:
            return to_planes(list(map(Stabiliser.invert, tables, mix(self.axes.T, strip))))

        _rewrite(denoised, convert, execution)

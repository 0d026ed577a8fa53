"""Denoising a raw file, which starts on its counts before they are demosaiced.

Demosaicing smears noise into coloured streaks, and development clips it at black. Denoising only
the counts leaves the demosaicing's own errors, though. So part of the noise is taken from the
counts and the rest from the developed picture, after Guo, Jin, Morel and Facciolo (2024).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from deeprest._runtime.arrays import Array, floats
from deeprest._runtime.execution import Execution, execute
from deeprest.engine.denoising import for_denoising
from deeprest.engine.loop import Canvas, Engine
from deeprest.engine.result import Report
from deeprest.image.regions import Box, Region
from deeprest.image.source import Source
from deeprest.io.image import ImageFile
from deeprest.io.instruments.record import record_of, with_record
from deeprest.io.sensor import Development, Sensor, fingerprint
from deeprest.noise.colour_filters import ColourFilters
from deeprest.noise.curve import Curve
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.working_space import blended, to_samples
from deeprest.options import DenoiseOptions
from deeprest.tasks.counts import (
    LEAST_SIDE,
    MOST_DEVIATIONS,
    counts_noise,
    denoise_counts,
    in_place,
)
from deeprest.tasks.denoise import denoise_canvas
from deeprest.tasks.mosaic import denoise_mosaic
from deeprest.tasks.remosaic import remosaiced

# Tuned: python -m benchmarks.raw
# The share of the noise that is left for the developed picture.
_NOISE_LEFT = 0.6
# The weight, in the result, of the picture that is developed from wholly denoised counts. It is
# demosaiced by a second method, whose errors differ from the first's.
_WEIGHT_OF_COUNTS = 0.25
_ON_COUNTS = "The sensor's counts were denoised before they were demosaiced."
_FOR_DNG = "The sensor's counts were denoised, and the noise is given in counts."
_LAST_STAGE = (
    "That is for the developed picture. A spot may also lose flux in the counts before it."
)
_FIRST_STAGE = "That is for the first of two estimates of the counts, which has most of the weight."


def _qualified(report: Report, text: str) -> Report:
    if checked := report.verification:
        checked = replace(checked, description=f"{checked.description} {text}")
    return replace(report, verification=checked)


def sensor_of(image: ImageFile) -> Sensor | None:
    """None if the picture has been changed since it was developed."""
    sensor = record_of(image.header).sensor
    fresh = sensor and not sensor.denoised and sensor.fingerprint == fingerprint(image.pixels)
    return sensor if fresh else None


def with_counts(image: ImageFile, counts: Callable[[], Array], amount: float) -> ImageFile:
    """A result that can be written as a DNG of these counts."""
    sensor = record_of(image.header).sensor
    assert sensor is not None
    sensor = replace(sensor, fingerprint=fingerprint(image.pixels), denoised=counts, amount=amount)
    return replace(image, header=with_record(image.header, sensor=sensor))


@dataclass(frozen=True, eq=False)
class RawCounts:
    sensor: Sensor
    options: DenoiseOptions

    @cached_property
    def _mosaic(self) -> tuple[ColourFilters, Curve] | None:
        """None unless the counts are a mosaic whose noise can be measured."""
        pattern, counts = self.sensor.pattern, self.sensor.counts
        if pattern is None or min(counts.shape) < LEAST_SIDE:
            return None
        curve = (filters := ColourFilters(pattern)).noise_curve(
            floats(counts), self.options.noise == "white"
        )
        return (filters, curve) if curve else None

    @property
    def is_mosaic(self) -> bool:
        return self._mosaic is not None

    def _cleaned(self, engine: Engine, execution: Execution, verify: bool) -> tuple[Array, Report]:
        """The wholly denoised counts, in floats."""
        counts, pattern = floats(self.sensor.counts), self.sensor.pattern
        options = for_denoising(self.options, amount=1, verify=verify)
        if self._mosaic:
            clean, outline = denoise_counts(counts, *self._mosaic, options, engine, execution)
            noise = counts_noise(self._mosaic[1], clean)[0].after(outline.estimate())
            report = Report(outline.model(), noise, (), verification=outline.verification)
        elif pattern is None:
            report = denoise_canvas(
                in_place(clean := counts.copy()), options, None, engine, execution
            )
        else:
            canvas = in_place(clean := counts.copy())
            report = denoise_mosaic(canvas, pattern, options, None, engine, execution)
            # A small mosaic is denoised as a grey picture, in which the colours leak a little.
            for colour in ColourFilters(pattern).masks(counts.shape):
                clean[colour] += np.mean((counts - clean)[colour])
        # A saturated pixel that came out a little lower would colour the highlights.
        np.copyto(clean, counts, where=counts >= self.sensor.white)
        return clean, report

    def _noise_in(self, clean: Array) -> Array:
        """What may be put back for a second stage, which is no part of a hot pixel."""
        assert self._mosaic is not None
        removed = np.asarray(self.sensor.counts - clean)
        removed[np.abs(removed) > MOST_DEVIATIONS * np.sqrt(self._mosaic[1].at(clean))] = 0
        return removed

    def _finished(self, clean: Array, execution: Execution) -> Array:
        if self._mosaic:
            clean = remosaiced(self.sensor, clean, self._noise_in(clean), self.options, execution)
        return blended(self.sensor.counts, clean, self.options.amount)

    def later(self, clean: Array | None = None) -> Array:
        """The counts for a DNG, if one is asked of a result that did not need them."""
        with execute() as execution:
            clean = self._cleaned(Engine(), execution, False)[0] if clean is None else clean
            return self._finished(clean, execution)

    def _developed(self, counts: Array, method: Development = "AHD") -> Array:
        return self.sensor.develop(to_samples(counts, self.sensor.counts.dtype), method)

    def denoise_for_dng(
        self, canvas: Canvas, engine: Engine, execution: Execution
    ) -> tuple[Callable[[], Array], Report]:
        """Only the counts are denoised, and the picture is what LibRaw makes of them."""
        denoising, again, developing = execution.split([9, 10, 1])
        clean, report = self._cleaned(engine, denoising, self.options.verify)
        counts = self._finished(clean, again)
        developing.named("developing").report(0)
        _whole(canvas.targets[0])[...] = self._developed(counts)
        report = replace(report, noise=replace(report.noise, steps=(_FOR_DNG, *report.noise.steps)))
        return lambda: counts, _qualified(report, _FIRST_STAGE) if self._mosaic else report

    def _first_stage(self, execution: Execution) -> tuple[list[Array], Array, NoiseEstimate]:
        """The pictures of the partly and of the wholly denoised counts, and those counts."""
        denoising, developing = execution.split([4, 1])
        clean, report = self._cleaned(Engine(), denoising, False)
        removed = self._noise_in(clean)

        def developed(wholly: bool) -> Array:
            return (
                self._developed(clean, "DHT")
                if wholly
                else self._developed(clean + _NOISE_LEFT * removed)
            )

        return developing.named("developing").run(developed, [False, True]), clean, report.noise

    def denoise(
        self, canvas: Canvas, engine: Engine, execution: Execution
    ) -> tuple[Callable[[], Array], Report]:
        """The canvas is in memory, and its picture is replaced even if no result is written."""
        (first, second), amount = execution.split([5, 6]), self.options.amount
        picture = _whole(canvas.targets[0])
        given = picture.copy() if amount < 1 else picture

        def develop() -> tuple[Array, Array, NoiseEstimate]:
            (picture[...], wholly), clean, found = self._first_stage(first)
            return wholly, clean, found

        wholly, clean, found = engine.once(develop)
        report = denoise_canvas(canvas, for_denoising(self.options, amount=1), None, engine, second)
        for row, other, noisy in zip(picture, wholly, given, strict=True):
            mixed = row + _WEIGHT_OF_COUNTS * (floats(other) - row)
            row[...] = to_samples(blended(noisy, mixed, amount), row.dtype)
        if noise_map := canvas.noise_maps[0]:
            _whole(noise_map)[...] /= _NOISE_LEFT
        # Part of any stripes that the counts lost was put back, so only this stage can remove them.
        found = replace(
            found, removed=tuple(x for x in found.removed if x.code == "outliers_removed")
        )
        noise = report.noise.scaled(1 / _NOISE_LEFT).after(found)
        noise = replace(noise, steps=(_ON_COUNTS, *noise.steps))
        return partial(self.later, clean), _qualified(replace(report, noise=noise), _LAST_STAGE)


def _whole(picture: Source) -> Array:
    return picture.view(Region(0, Box(0, 0, *picture.layout.size)))

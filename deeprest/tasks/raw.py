"""Denoising a raw file, which starts on its counts before they are demosaiced.

Demosaicing smears noise into coloured streaks, and development clips it at black. Denoising only
the counts leaves the demosaicing's own errors, though. So part of the noise is taken from the
counts and the rest from the developed picture, after Guo, Jin, Morel and Facciolo (2024).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from deeprest._runtime.arrays import Array, floats
from deeprest._runtime.execution import Execution
from deeprest.engine.denoising import for_denoising
from deeprest.engine.loop import Canvas, Engine
from deeprest.engine.result import Report
from deeprest.image.regions import Box, Region
from deeprest.io.image import ImageFile
from deeprest.io.instruments.record import record_of
from deeprest.io.mosaic import Sensor, fingerprint
from deeprest.noise.colour_filters import ColourFilters
from deeprest.noise.curve import Curve
from deeprest.noise.estimate import NoiseEstimate
from deeprest.noise.working_space import to_samples
from deeprest.options import DenoiseOptions
from deeprest.tasks.counts import LEAST_SIDE, MOST_DEVIATIONS, denoise_counts
from deeprest.tasks.denoise import denoise_canvas

# Tuned: python -m benchmarks.raw
# The share of the noise that is left for the developed picture.
_NOISE_LEFT = 0.6
# The weight, in the result, of the picture that is developed from wholly denoised counts. It is
# demosaiced by a second method, whose errors differ from the first's.
_WEIGHT_OF_COUNTS = 0.25
_ON_COUNTS = "The sensor's counts were denoised before they were demosaiced."
_LAST_STAGE = (
    "That is for the developed picture. A spot may also lose flux in the counts before it."
)


def has_sensor(image: ImageFile) -> bool:
    mosaic = record_of(image.header).mosaic
    return bool(mosaic and mosaic.sensor and min(image.header.layout.size) >= LEAST_SIDE)


@dataclass(frozen=True, eq=False)
class RawCounts:
    sensor: Sensor
    filters: ColourFilters
    curve: Curve

    @classmethod
    def of(cls, image: ImageFile, options: DenoiseOptions) -> Self | None:
        """None if the picture has been changed since it was developed, or shows no noise."""
        mosaic = record_of(image.header).mosaic
        if not (
            mosaic and mosaic.sensor and mosaic.sensor.fingerprint == fingerprint(image.pixels)
        ):
            return None
        filters = ColourFilters(mosaic.pattern)
        curve = filters.noise_curve(floats(mosaic.sensor.counts), options.noise == "white")
        return cls(mosaic.sensor, filters, curve) if curve else None

    def _developed(
        self, options: DenoiseOptions, execution: Execution
    ) -> tuple[Array, Array, NoiseEstimate]:
        """The pictures of the partly and of the wholly denoised counts, and what was done."""
        (denoising, developing), counts = execution.split([4, 1]), floats(self.sensor.counts)
        clean, outline = denoise_counts(
            counts,
            self.filters,
            self.curve,
            for_denoising(options, verify=False),
            Engine(),
            denoising,
        )
        # A saturated pixel that came out a little lower would colour the highlights.
        np.copyto(clean, counts, where=counts >= self.sensor.white)
        # No part of a hot pixel is put back.
        limits = floats(MOST_DEVIATIONS * np.sqrt(self.curve.at(clean)))
        removed = np.subtract(counts, clean, out=counts)
        removed[np.abs(removed) > limits] = 0

        def developed(wholly: bool) -> Array:
            left = clean if wholly else clean + _NOISE_LEFT * removed
            return self.sensor.develop(to_samples(left, self.sensor.counts.dtype), wholly)

        partly, wholly = developing.named("developing").run(developed, [False, True])
        return partly, wholly, outline.estimate()

    def denoise(
        self, canvas: Canvas, options: DenoiseOptions, engine: Engine, execution: Execution
    ) -> Report:
        """The canvas is in memory, and its picture is replaced even if no result is written."""
        (first, second), (target,) = execution.split([5, 6]), canvas.targets
        whole = Region(0, Box(0, 0, *target.layout.size))
        picture = target.view(whole)

        def develop() -> tuple[Array, NoiseEstimate]:
            picture[...], wholly, found = self._developed(options, first)
            return wholly, found

        wholly, found = engine.once(develop)
        report = denoise_canvas(canvas, options, None, engine, second)
        for row, other in zip(picture, wholly, strict=True):
            row[...] = to_samples(row + _WEIGHT_OF_COUNTS * (floats(other) - row), row.dtype)
        if noise_map := canvas.noise_maps[0]:
            noise_map.view(whole)[...] /= _NOISE_LEFT
        # Part of any stripes that the counts lost was put back, so only this stage can remove them.
        found = replace(
            found, removed=tuple(x for x in found.removed if x.code == "outliers_removed")
        )
        noise = report.noise.scaled(1 / _NOISE_LEFT).after(found)
        if checked := report.verification:
            report = replace(
                report,
                verification=replace(checked, description=f"{checked.description} {_LAST_STAGE}"),
            )
        return replace(report, noise=replace(noise, steps=(_ON_COUNTS, *noise.steps)))

"""Denoising a Bayer mosaic that stays one, as astronomers need it for calibration and stacking.

Taken for a grey picture, a mosaic's colours look like strong noise. A single large one is denoised
as a raw file's counts are. In a cube, each of the four sites of the pattern is a stack. A small one
has too little of each colour for that, and is denoised whole, at the level of the mosaic's noise.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest._runtime.execution import Execution
from deeprest.io.image import ImageFile
from deeprest.io.instruments.record import is_undeveloped, record_of
from deeprest.noise.colour_filters import ColourFilters
from deeprest.noise.curve import Curve
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate
from deeprest.options import DenoiseOptions
from deeprest.pipeline.counts import LEAST_SIDE, denoise_counts
from deeprest.pipeline.denoising import DenoiseResult, run_denoising, unmeasured
from deeprest.pipeline.measuring import measure_noise
from deeprest.pipeline.restoration import (
    Restored,
    for_denoising,
    result_of,
    to_work_on,
    with_gaps,
    write_frame,
)
from deeprest.transform.model import Model

_ON_MOSAIC = "The image is a Bayer mosaic, and its colours were kept apart."
_SMALL = "The image is a small Bayer mosaic, so one level of noise was measured for all of it."
_SITES = [np.s_[..., row::2, column::2] for row, column in np.ndindex(2, 2)]


class _Plane(NamedTuple):
    """A single mosaic whose noise could be measured. Its missing counts are NaN."""

    counts: Floats
    filters: ColourFilters
    curve: Curve

    def noise(self, intensities: Floats) -> tuple[NoiseEstimate, Array]:
        """The estimate, and the deviation at each pixel."""
        known = ~np.isnan(self.counts)
        deviations = np.where(known, floats(np.sqrt(self.curve.at(intensities))), np.nan)
        sigma = float(np.sqrt(np.nanmean(np.square(deviations))))
        channels, straight = (ChannelNoise(sigma),), self.curve.straight
        return NoiseEstimate("poisson" if straight else "white", sigma, channels), deviations


def _with_greens_found(counts: Floats) -> Array:
    """Programs disagree on which row a Bayer pattern starts in, but the two greens are alike."""
    even = counts[: len(counts) // 2 * 2, : counts.shape[1] // 2 * 2]
    falling, rising = even[::2, ::2] - even[1::2, 1::2], even[::2, 1::2] - even[1::2, ::2]
    greens_fall = np.nanmean(np.abs(falling)) < np.nanmean(np.abs(rising))
    return np.array([[1, 0], [2, 1]] if greens_fall else [[0, 1], [1, 2]])


def _measured(pixels: Array, white: bool) -> _Plane | None:
    counts = floats(pixels).reshape(-1, pixels.shape[-1])
    counts[~np.isfinite(counts)] = np.nan
    if min(counts.shape) < 2 or np.isnan(counts).all():
        return None
    filters = ColourFilters(_with_greens_found(counts))
    curve = filters.noise_curve(counts, white)
    return None if curve is None else _Plane(counts, filters, curve)


def _is_small(series: ImageFile) -> bool:
    return min(series.header.layout.size) < LEAST_SIDE


def _as_plane(series: ImageFile, options: DenoiseOptions) -> _Plane | None:
    """A whole mosaic's noise is measured as white or as photon noise. Other kinds need sites."""
    if series.header.layout.frames > 1 or options.noise not in ("auto", "white", "poisson"):
        return None
    return _measured(with_gaps(series).pixels, options.noise == "white")


def _noise_of_small(series: ImageFile, options: DenoiseOptions) -> NoiseEstimate:
    """Its frames are measured together, one below the other, each in whole cells of the pattern."""
    rows = series.header.layout.size[0] // 2 * 2
    plane = _measured(with_gaps(series).pixels[..., :rows, :], options.noise == "white")
    return plane.noise(plane.counts)[0] if plane else NoiseEstimate("white", 0, (ChannelNoise(0),))


def _sites(gappy: ImageFile) -> Iterator[ImageFile]:
    """Views of the image's samples."""
    for pixels in (gappy.pixels[site] for site in _SITES):
        layout = replace(gappy.header.layout, shape=pixels.shape)
        yield ImageFile(replace(gappy.header, layout=layout), pixels)


def _of_sites(estimates: list[NoiseEstimate]) -> NoiseEstimate:
    return NoiseEstimate.pooled(estimates, [1] * len(estimates))


def measure_mosaic(
    series: ImageFile, options: DenoiseOptions, execution: Execution
) -> NoiseEstimate:
    if _is_small(series):
        return _noise_of_small(series, options)
    if (plane := _as_plane(series, options)) is not None:
        return plane.noise(plane.counts)[0]
    return _of_sites([measure_noise(x, options, execution) for x in _sites(with_gaps(series))])


def _denoise_plane(
    plane: _Plane, stars: bool, options: DenoiseOptions, execution: Execution
) -> DenoiseResult:
    clean, result = denoise_counts(*plane, options, execution, stars)
    for site in _SITES:
        clean[site] += np.nanmean(plane.counts[site] - clean[site], dtype=np.float64)
    clean[np.isnan(plane.counts)] = np.nan
    noise, deviations = plane.noise(clean)
    noise = replace(noise, steps=result.noise.steps)
    return replace(result, image=clean, noise=noise, warnings=(), noise_map=deviations)


def _denoise_sites(
    series: ImageFile, options: DenoiseOptions, model: Model | None, execution: Execution
) -> DenoiseResult:
    # At one site a star may fill a single pixel, as a hot pixel does.
    own = for_denoising(options, outliers="remove" if options.outliers == "remove" else "keep")
    sites, results = list(_sites(gappy := with_gaps(series))), list[DenoiseResult]()
    for site, step in zip(sites, execution.split([1] * len(sites)), strict=True):
        results.append(run_denoising(site, own, model, True, step))
    deviations = np.empty(gappy.pixels.shape, np.float32) if options.noise_map else None
    if deviations is not None:
        for place, result in zip(_SITES, results, strict=True):
            deviations[place] = result.noise_map
    # A doubt about one colour alone would read as a doubt about the picture.
    warnings = tuple(x for x in results[0].warnings if all(x in y.warnings for y in results))
    noise = _of_sites([each.noise for each in results])
    return replace(
        results[0], image=gappy.pixels, noise=noise, warnings=warnings, noise_map=deviations
    )


def _denoise_small(
    series: ImageFile, options: DenoiseOptions, model: Model | None, execution: Execution
) -> DenoiseResult:
    gappy = with_gaps(series)
    if sigma := _noise_of_small(series, options).sigma:
        known = for_denoising(options, sigma=sigma, noise="auto")
        return replace(run_denoising(gappy, known, model, True, execution), warnings=())
    # It is left as it is, and reported as a blank picture is: no noise was found.
    blank = replace(gappy, pixels=np.zeros_like(gappy.pixels))
    return replace(run_denoising(blank, options, model, True, execution), image=gappy.pixels)


def _denoise_series(
    series: ImageFile, options: DenoiseOptions, model: Model | None, execution: Execution
) -> DenoiseResult:
    """The series is denoised in place."""
    if not is_undeveloped(series.header):
        return run_denoising(series, options, model, True, execution)
    if _is_small(series):
        result = _denoise_small(series, options, model, execution)
    elif model is None and (plane := _as_plane(series, options)) is not None:
        result = _denoise_plane(plane, record_of(series.header).stars, options, execution)
    else:
        result = _denoise_sites(series, options, model, execution)
    source, layout = series.source, series.header.layout
    limit = source.sample_limit()
    for number, frame in enumerate(result.image.reshape(-1, 1, *layout.size)):
        write_frame(source.all_channels(), number, frame, np.isfinite(frame), limit)
    deviations = None if result.noise_map is None else result.noise_map.reshape(layout.shape)
    step = _SMALL if _is_small(series) else _ON_MOSAIC
    noise = replace(result.noise, steps=(step, *result.noise.steps))
    warnings = result.warnings or unmeasured(options, layout, noise)
    return replace(result, noise=noise, noise_map=deviations, warnings=warnings)


def denoise_mosaics(
    given: ImageFile, options: DenoiseOptions, model: Model | None, execution: Execution
) -> DenoiseResult:
    """Denoise a file of which at least one series is an undeveloped mosaic."""
    image = to_work_on(given.in_memory(), options, overwrite=False)
    steps = execution.split([each.pixels.size for each in image.series])
    results = [
        _denoise_series(series, options, model, step)
        for series, step in zip(image.series, steps, strict=True)
    ]
    done = [Restored(x.model, x.noise, x.noise.sigma, x.noise_map, x.warnings) for x in results]
    return replace(result_of(given, image, done, options, execution), stack=results[0].stack)

"""Denoising a Bayer mosaic that stays one, as astronomers need it for calibration and stacking.

Taken for a grey picture, a mosaic's colours look like strong noise. A single large one is denoised
as a raw file's counts are. In a cube, each of the four sites of the pattern is a stack. A small one
has too little of each colour for that, and is denoised whole, at the level of the mosaic's noise.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest._runtime.execution import Execution
from deeprest.engine.denoising import Denoising, for_denoising, measure_noise
from deeprest.engine.loop import Canvas, Engine
from deeprest.engine.result import Report
from deeprest.image.disk import chunks, zeros_beside
from deeprest.image.frames import Frame
from deeprest.image.source import Source
from deeprest.noise.colour_filters import ColourFilters
from deeprest.noise.curve import Curve
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate
from deeprest.noise.working_space import to_samples
from deeprest.options import DenoiseOptions
from deeprest.tasks.counts import LEAST_SIDE, denoise_counts
from deeprest.tasks.denoise import report_on, too_faint, unmeasured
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


def _array(source: Source) -> Array:
    return cast(Array, source.samples)


def _in_floats(source: Source) -> Source:
    """A copy, which has NaN for any no-data value."""
    samples, dtype = _array(source), np.result_type(source.layout.dtype, np.float32)
    copy = zeros_beside(samples, samples.shape, dtype)
    for index in chunks(samples):
        own = np.asarray(samples[index])
        copy[index] = np.where(own == source.no_data, np.nan, own)
    return Source(replace(source.layout, dtype=dtype), copy, stars=source.stars)


def _write_back(clean: Source, target: Source, limit: int | None) -> None:
    """Samples that were missing stay as they were."""
    samples = _array(target)
    for index in chunks(samples):
        old, new = np.array(samples[index]), np.asarray(clean.samples[index])
        kept = ~np.isfinite(new)
        rounded = to_samples(np.where(kept, 0, new).clip(None, limit or np.inf), old.dtype)
        Frame(old, kept, target.no_data).take(rounded)
        samples[index] = old


def _with_greens_found(counts: Floats) -> Array:
    """Programs disagree on which row a Bayer pattern starts in, but the two greens are alike."""
    even = counts[: len(counts) // 2 * 2, : counts.shape[1] // 2 * 2]
    falling, rising = even[::2, ::2] - even[1::2, 1::2], even[::2, 1::2] - even[1::2, ::2]
    greens_fall = np.nanmean(np.abs(falling)) < np.nanmean(np.abs(rising))
    return np.array([[1, 0], [2, 1]] if greens_fall else [[0, 1], [1, 2]])


def _measured(pixels: Array, options: DenoiseOptions) -> _Plane | None:
    counts = floats(np.asarray(pixels)).reshape(-1, pixels.shape[-1])
    counts = np.where(np.isfinite(counts), counts, np.nan)
    if min(counts.shape) < 2 or np.isnan(counts).all():
        return None
    filters = ColourFilters(_with_greens_found(counts))
    curve = filters.noise_curve(counts, options.noise == "white")
    return None if curve is None else _Plane(counts, filters, curve)


def _is_small(mosaic: Source) -> bool:
    return min(mosaic.layout.size) < LEAST_SIDE


def _as_plane(mosaic: Source, options: DenoiseOptions) -> _Plane | None:
    """A whole mosaic's noise is measured as white or as photon noise. Other kinds need sites."""
    if mosaic.layout.planes > 1 or options.noise not in ("auto", "white", "poisson"):
        return None
    return _measured(_array(mosaic), options)


def _noise_of_small(mosaic: Source, options: DenoiseOptions) -> NoiseEstimate:
    """Its frames are measured together, one below the other, each in whole cells of the pattern."""
    plane = _measured(mosaic.samples[..., : mosaic.layout.size[0] // 2 * 2, :], options)
    return plane.noise(plane.counts)[0] if plane else NoiseEstimate("white", 0, (ChannelNoise(0),))


def _sites(mosaic: Source) -> list[Source]:
    views = (mosaic.samples[site] for site in _SITES)
    return [replace(mosaic, layout=replace(mosaic.layout, shape=x.shape), samples=x) for x in views]


def _of_sites(estimates: list[NoiseEstimate]) -> NoiseEstimate:
    return NoiseEstimate.pooled(estimates, [1] * len(estimates))


def measure_mosaic(source: Source, options: DenoiseOptions, execution: Execution) -> NoiseEstimate:
    if _is_small(mosaic := _in_floats(source)):
        return _noise_of_small(mosaic, options)
    if plane := _as_plane(mosaic, options):
        return plane.noise(plane.counts)[0]
    return _of_sites([measure_noise(site, options, execution) for site in _sites(mosaic)])


def _denoise_plane(
    canvas: Canvas, plane: _Plane, options: DenoiseOptions, engine: Engine, execution: Execution
) -> Report:
    (mosaic,), (noise_map,) = canvas.targets, canvas.noise_maps
    clean, outline = denoise_counts(*plane, options, engine, execution, mosaic.stars)
    for site in _SITES:
        clean[site] += np.nanmean(plane.counts[site] - clean[site], dtype=np.float64)
    clean[np.isnan(plane.counts)] = np.nan
    noise, deviations = plane.noise(clean)
    _array(mosaic)[...] = clean
    if noise_map:
        _array(noise_map)[...] = deviations
    return Report(outline.model(), noise.after(outline.estimate()), ())


def _denoise_sites(
    canvas: Canvas, method: Denoising, engine: Engine, execution: Execution
) -> Report:
    sites, (noise_map,) = _sites(canvas.targets[0]), canvas.noise_maps
    # At one site a star may fill a single pixel, as a hot pixel does.
    outliers = "remove" if method.options.outliers == "remove" else "keep"
    method = replace(method, options=for_denoising(method.options, outliers=outliers))
    maps = _sites(noise_map) if noise_map else [None] * len(sites)
    outline = engine.sweep(method, Canvas(sites, sites, maps), execution)
    first, *_ = reports = [report_on(outline, *each, method.options) for each in enumerate(sites)]
    # A notice about one colour alone would read as one about the picture.
    notices = tuple(x for x in first.notices if all(x in each.notices for each in reports))
    return replace(first, noise=_of_sites([each.noise for each in reports]), notices=notices)


def _denoise_small(
    canvas: Canvas, method: Denoising, engine: Engine, execution: Execution
) -> Report:
    (mosaic,), options = canvas.targets, method.options
    noise = _noise_of_small(mosaic, options)
    if noise.sigma:
        method = replace(method, options=for_denoising(options, sigma=noise.sigma, noise="auto"))
    else:
        method = replace(method, kept=frozenset({(0, 0)}))
    report = report_on(engine.sweep(method, canvas, execution), 0, mosaic, method.options)
    noise = report.noise if noise.sigma else noise
    return replace(report, noise=noise, notices=too_faint(options, mosaic.layout, noise))


def denoise_mosaic(
    canvas: Canvas,
    options: DenoiseOptions,
    model: Model | None,
    engine: Engine,
    execution: Execution,
) -> Report:
    """The canvas has one series."""
    (source,), (target,) = canvas.sources, canvas.targets
    mosaic, limit = _in_floats(source), source.sample_limit()
    own, method = Canvas([mosaic], [mosaic], canvas.noise_maps), Denoising(options, model)
    if _is_small(mosaic):
        report = _denoise_small(own, method, engine, execution)
    elif model is None and (plane := _as_plane(mosaic, options)):
        report = _denoise_plane(own, plane, options, engine, execution)
    else:
        report = _denoise_sites(own, method, engine, execution)
    _write_back(mosaic, target, limit)
    steps = (_SMALL if _is_small(mosaic) else _ON_MOSAIC, *report.noise.steps)
    notices = report.notices or unmeasured(options, mosaic.layout, report.noise)
    return replace(report, noise=replace(report.noise, steps=steps), notices=notices)

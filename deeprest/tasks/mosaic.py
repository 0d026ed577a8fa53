"""Denoising a mosaic that stays one, as astronomers need it for calibration and stacking.

Taken for a grey picture, a mosaic's colours look like strong noise. A single large one is denoised
as a raw file's counts are. In a cube, each site of the pattern is a stack. A small one
has too little of each colour for that, and is denoised whole, at the level of the mosaic's noise.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from deeprest._runtime.arrays import Array, Floats, floats, stratified_sample
from deeprest._runtime.execution import Execution
from deeprest.engine.denoising import Denoising, for_denoising, measure_noise
from deeprest.engine.loop import Canvas, Engine
from deeprest.engine.result import Report
from deeprest.image.source import Source
from deeprest.noise.colour_filters import ColourFilters
from deeprest.noise.curve import Curve
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate
from deeprest.noise.working_space import blended
from deeprest.options import DenoiseOptions, photons_of
from deeprest.tasks.counts import LEAST_SIDE, counts_noise, denoise_counts
from deeprest.tasks.denoise import report_on, too_faint, unmeasured
from deeprest.tasks.float_copies import in_floats, samples_of, write_back
from deeprest.transform.model import Model

_ON_MOSAIC = "The image is a sensor's mosaic, and its colours were kept apart."
_SMALL = "The image is a small mosaic, so one level of noise was measured for all of it."

_CELLS = 2048


class _Plane(NamedTuple):
    """A single mosaic whose noise could be measured. Its missing counts are NaN."""

    counts: Floats
    filters: ColourFilters
    curve: Curve


def _site_indices(pattern: Array) -> list[tuple[Any, ...]]:
    side = len(pattern)
    return [np.s_[..., row::side, column::side] for row, column in np.ndindex(side, side)]


def _aligned(pattern: Array, counts: Floats) -> Array:
    """Programs disagree on where a pattern starts and which way up it is.

    The right choice is the one under which the sites of a colour are most alike.
    """
    side = len(pattern)
    rows, columns = (extent // side for extent in counts.shape)
    cells = (
        counts[: rows * side, : columns * side].reshape(rows, side, columns, side).swapaxes(1, 2)
    )
    cells = cells.reshape(-1, side**2)[stratified_sample(rows * columns, _CELLS)]
    differences = np.nansum(np.abs(cells[:, :, None] - cells[:, None]), axis=0)
    choices = [
        np.roll(x, shift, (0, 1))
        for x in (pattern, pattern[::-1])
        for shift in np.ndindex(side, side)
    ]
    return min(choices, key=lambda x: differences[np.equal.outer(x.ravel(), x.ravel())].sum())


def _measured(pixels: Array, pattern: Array, options: DenoiseOptions) -> _Plane | None:
    counts = floats(np.asarray(pixels)).reshape(-1, pixels.shape[-1])
    counts = np.where(np.isfinite(counts), counts, np.nan)
    if min(counts.shape) < len(pattern) or np.isnan(counts).all():
        return None
    filters = ColourFilters(_aligned(pattern, counts))
    curve = filters.noise_curve(counts, options.noise == "white")
    return None if curve is None else _Plane(counts, filters, curve)


def _is_small(mosaic: Source) -> bool:
    return min(mosaic.layout.size) < LEAST_SIDE


def _as_plane(mosaic: Source, pattern: Array, options: DenoiseOptions) -> _Plane | None:
    """A whole mosaic's noise is measured as white or as photon noise. Other kinds need sites."""
    if mosaic.layout.planes > 1 or options.noise not in ("auto", "white", "poisson"):
        return None
    return _measured(samples_of(mosaic), pattern, options)


def _noise_of_small(mosaic: Source, pattern: Array, options: DenoiseOptions) -> NoiseEstimate:
    """Its frames are measured together, one below the other, each in whole cells of the pattern."""
    rows = mosaic.layout.size[0] // len(pattern) * len(pattern)
    plane = _measured(mosaic.samples[..., :rows, :], pattern, options)
    return (
        counts_noise(plane.curve, plane.counts)[0]
        if plane
        else NoiseEstimate("white", 0, (ChannelNoise(0),))
    )


def _sites(mosaic: Source, pattern: Array) -> list[Source]:
    views = (mosaic.samples[site] for site in _site_indices(pattern))
    return [replace(mosaic, layout=replace(mosaic.layout, shape=x.shape), samples=x) for x in views]


def _of_sites(estimates: list[NoiseEstimate]) -> NoiseEstimate:
    return NoiseEstimate.pooled(estimates, [1] * len(estimates))


def measure_mosaic(
    source: Source, pattern: Array, options: DenoiseOptions, execution: Execution
) -> NoiseEstimate:
    if _is_small(mosaic := in_floats(source)):
        return _noise_of_small(mosaic, pattern, options)
    if plane := _as_plane(mosaic, pattern, options):
        return counts_noise(plane.curve, plane.counts)[0]
    return _of_sites([measure_noise(site, options, execution) for site in _sites(mosaic, pattern)])


def _denoise_plane(
    canvas: Canvas, plane: _Plane, options: DenoiseOptions, engine: Engine, execution: Execution
) -> Report:
    (mosaic,), (noise_map,) = canvas.targets, canvas.noise_maps
    clean, outline = denoise_counts(*plane, options, engine, execution, mosaic.stars)
    for site in _site_indices(plane.filters.pattern):
        clean[site] += np.nanmean(plane.counts[site] - clean[site], dtype=np.float64)
    clean[np.isnan(plane.counts)] = np.nan
    noise, deviations = counts_noise(plane.curve, clean)
    samples_of(mosaic)[...] = blended(plane.counts, clean, options.amount)
    if noise_map:
        samples_of(noise_map)[...] = deviations
    return Report(
        outline.model(), noise.after(outline.estimate()), (), verification=outline.verification
    )


def _denoise_sites(
    canvas: Canvas, pattern: Array, method: Denoising, engine: Engine, execution: Execution
) -> Report:
    sites, (noise_map,) = _sites(canvas.targets[0], pattern), canvas.noise_maps
    # At one site a star may fill a single pixel, as a hot pixel does.
    outliers = "remove" if method.options.outliers == "remove" else "keep"
    method = replace(method, options=for_denoising(method.options, outliers=outliers))
    maps = _sites(noise_map, pattern) if noise_map else [None] * len(sites)
    outline = engine.sweep(method, Canvas(sites, sites, maps), execution)
    first, *_ = reports = [report_on(outline, *each, method.options) for each in enumerate(sites)]
    # A notice about one colour alone would read as one about the picture.
    notices = tuple(x for x in first.notices if all(x in each.notices for each in reports))
    return replace(first, noise=_of_sites([each.noise for each in reports]), notices=notices)


def _denoise_small(
    canvas: Canvas, pattern: Array, method: Denoising, engine: Engine, execution: Execution
) -> Report:
    (mosaic,), options = canvas.targets, method.options
    noise = _noise_of_small(mosaic, pattern, options)
    if noise.sigma:
        method = replace(method, options=for_denoising(options, sigma=noise.sigma, noise="auto"))
    else:
        method = replace(method, kept=frozenset({(0, 0)}))
    report = report_on(engine.sweep(method, canvas, execution), 0, mosaic, method.options)
    noise = report.noise if noise.sigma else noise
    return replace(report, noise=noise, notices=too_faint(options, mosaic.layout, noise))


def denoise_mosaic(
    canvas: Canvas,
    pattern: Array,
    options: DenoiseOptions,
    model: Model | None,
    engine: Engine,
    execution: Execution,
) -> Report:
    """The canvas has one series."""
    (source,), (target,) = canvas.sources, canvas.targets
    mosaic, limit = in_floats(source), source.sample_limit()
    own, method = Canvas([mosaic], [mosaic], canvas.noise_maps), Denoising(options, model)
    known = bool(photons_of(options) or (model and model.noise))
    small = _is_small(mosaic) and not known
    if small:
        report = _denoise_small(own, pattern, method, engine, execution)
    elif not (model or known) and (plane := _as_plane(mosaic, pattern, options)):
        report = _denoise_plane(own, plane, options, engine, execution)
    else:
        report = _denoise_sites(own, pattern, method, engine, execution)
    write_back(mosaic, target, limit)
    steps = (_SMALL if small else _ON_MOSAIC, *report.noise.steps)
    notices = report.notices or unmeasured(options, mosaic.layout, report.noise)
    return replace(report, noise=replace(report.noise, steps=steps), notices=notices)

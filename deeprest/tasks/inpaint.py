"""Inpainting an image: denoise it if it is noisy, and then fill its holes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest._runtime.execution import Execution
from deeprest._runtime.sizes import SIZES
from deeprest.engine.denoising import Denoising, for_denoising
from deeprest.engine.inpainting import Inpainting, Measured
from deeprest.engine.loop import Canvas, Engine
from deeprest.engine.result import Output, Report
from deeprest.engine.solving import Contrast, read_frames
from deeprest.errors import InvalidImageError, InvalidOptionError
from deeprest.image.regions import Box, Region
from deeprest.image.sampling import middle_of, sample_of
from deeprest.image.source import ChannelGroup, Source
from deeprest.image.tiling import spans_up_to
from deeprest.io.image import ImageFile
from deeprest.noise.estimate import ChannelNoise, NoiseEstimate, root_mean_square
from deeprest.noise.fitting import fit_noise
from deeprest.noise.scattered import scattered_noise_level, scattered_share
from deeprest.notices import Notice, Notices
from deeprest.options import InpaintOptions, photons_of
from deeprest.tasks.denoise import skipped_series, unmeasured
from deeprest.tasks.masks import masked
from deeprest.tasks.plausibility import sigma_notices
from deeprest.transform.model import Model

# Noise under this share of the contrast is a picture's own grain, and its samples are kept. So is
# noise under the second share of the brightest sample, unless it passes the third of the contrast.
_NOISY, _OF_THE_PEAK, _PLAINLY_NOISY = 0.08, 0.015, 0.25
# With more of the known samples' neighbours missing than this, the gauge cannot be read.
_SCATTERED = 0.15
# In pixels. Nothing can be known of a place that is further than this from every known sample.
_MOST_REACH = 12
_NO_LIMIT = 2**64 - 1

_NOTHING = Notice(
    "nothing_missing",
    "Nothing was marked as missing. Send a mask that is not zero where samples are to be filled.",
)
_KNOWN_DENOISED = Notice(
    "known_denoised",
    "The samples outside the mask were denoised too. To keep them exactly, send known=keep.",
)
_UNMASKED = Notice(
    "missing_left", "NaN and no-data samples outside the mask were left as they are."
)
_EMPTY_PLANES = Notice(
    "empty_planes", "Some planes have no known sample, and were left as they are."
)


def _holes(image: ImageFile, mask: ImageFile | None) -> tuple[list[Source | None], Notices]:
    """Those of each series. Without a mask they are the samples that have no value."""
    holes, notices = list[Source | None](), list[Notice]()
    for number, header in enumerate(image.header.series):
        try:
            marks, own = masked(header, mask) if mask else (None, ())
        except InvalidOptionError as error:
            if not number:
                raise
            marks, own = np.broadcast_to(False, header.layout.shape), skipped_series(number, error)
        holes.append(None if marks is None else Source(header.layout, marks).upright())
        notices += own
    return holes, tuple(notices)


def _with_holes(sources: Sequence[Source], holes: Sequence[Source | None]) -> list[Source]:
    return [replace(source, holes=own) for source, own in zip(sources, holes, strict=True)]


def _check_something_is_known(source: Source) -> None:
    group, (height, width) = source.all_channels(), source.layout.size
    strips = spans_up_to(height, max(1, SIZES.large_frame_pixels // width))
    boxes = [Box(rows.start, 0, rows.stop - rows.start, width) for rows in strips]
    regions = (Region(frame, box) for frame in range(source.layout.frames) for box in boxes)
    if all(group.read(region).extremes() is None for region in regions):
        raise InvalidImageError("Every sample is missing, so there is nothing to fill them from.")


def _measure(group: ChannelGroup, options: InpaintOptions, execution: Execution) -> Measured:
    layout, sample = group.source.layout, sample_of(group)
    space, rows = contrast = Contrast.of(sample.picture)
    middle = group.excerpt(np.array([layout.frames // 2]), middle_of(layout.size))
    samples, known = read_frames(middle.group)
    scattered = scattered_share(known) > _SCATTERED
    if scattered and options.sigma is None:
        pairs = zip(space.to_working(samples)[:, 0], known[:, 0], strict=True)
        sigmas = [scattered_noise_level(*pair) * space.unit for pair in pairs]
        level = root_mean_square(sigmas)
        estimate = NoiseEstimate("white", level, tuple(map(ChannelNoise, sigmas)))
    else:
        noise, _ = fit_noise(sample, for_denoising(options, strength=1), execution)
        estimate, level = noise.estimate, min(noise.level, noise.estimate.sigma)
    asked = (
        options.sigma
        or photons_of(options)
        or options.noise != "auto"
        or "remove" in (options.outliers, options.stripes)
    )
    peak = np.abs(space.from_working(rows)).max()
    least = np.clip(_OF_THE_PEAK * peak, _NOISY * space.unit, _PLAINLY_NOISY * space.unit)
    noisy = bool(asked or level > least) if options.known == "auto" else options.known == "denoise"
    return Measured(contrast, estimate, noisy, scattered)


def _notices_of(findings: dict[str, float]) -> Notices:
    large = (
        f"A hole reaches {(reach := findings.get('reach', 0)):.0f} pixels from the nearest known "
        f"sample. Beyond about {_MOST_REACH} the fill is only a smooth guess, and shows nothing of "
        "what was there."
    )
    found = {
        Notice("large_hole", large): reach > _MOST_REACH,
        _EMPTY_PLANES: findings.get("empty_planes"),
        _UNMASKED: findings["unmasked"],
    }
    return tuple(notice for notice, applies in found.items() if applies)


def inpaint(
    output: Output,
    mask: ImageFile | None,
    options: InpaintOptions,
    model: Model | None,
    engine: Engine,
    execution: Execution,
) -> Report:
    canvas, (holes, notices) = output.canvas, _holes(output.image, mask)
    sources = _with_holes(canvas.sources, holes)
    for source in sources:
        _check_something_is_known(source)
    groups = [(n, group) for n, source in enumerate(sources) for group in source.groups()]
    measured = engine.once(
        lambda: {
            (series, group.channels.start): _measure(group, options, step)
            for (series, group), step in execution.at_start.each(groups)
        }
    )
    first = [each for (series, _), each in measured.items() if series == 0]
    noise = NoiseEstimate.joined([each.estimate for each in first])
    kept = frozenset(key for key, x in measured.items() if x.scattered or not x.noisy)
    denoising, filling = execution.split([len(kept) < len(measured), 2])
    if len(kept) < len(measured):
        plain = for_denoising(options)
        notices += engine.once(lambda: sigma_notices(sources, plain, denoising))
        # A depth that is guessed from the samples would depend on what lies under the mask.
        unlimited = [replace(x, max_sample=x.max_sample or _NO_LIMIT) for x in sources]
        method = Denoising(plain, model, kept)
        noise = engine.sweep(method, replace(canvas, sources=unlimited), denoising).estimate()
        notices += unmeasured(options, sources[0].layout, noise)
        sources = _with_holes(canvas.targets, holes)
    else:
        # What the fit found was not removed from the known samples.
        noise = replace(noise, removed=())
        if noise_map := canvas.noise_maps[0]:
            cast(Array, noise_map.samples)[...] = np.float32(noise.sigma)
    to_fill = Canvas(sources, canvas.targets, [None] * len(sources))
    outline = engine.sweep(Inpainting(options, model, measured), to_fill, filling)
    notices = (
        (_NOTHING,) * (not outline.findings["holes"]) + notices + _notices_of(outline.findings)
    )
    if options.known == "auto" and any(each.noisy for each in measured.values()):
        notices += (_KNOWN_DENOISED,)
    return Report(outline.model(), noise, notices, denoised=any(each.noisy for each in first))

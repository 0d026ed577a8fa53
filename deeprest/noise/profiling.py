"""Turning a fitted noise model, and any repeats of a still scene, into a stored profile."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar, cast, get_args

import numpy as np

from deeprest._runtime.arrays import Array, Floats, floats
from deeprest._runtime.execution import Execution
from deeprest.image.sampling import middle_of
from deeprest.noise.chain import Chain, Link
from deeprest.noise.colour_mixing import ColourMixing
from deeprest.noise.curve import Bins
from deeprest.noise.estimate import NoiseKind
from deeprest.noise.expected import brightness_of
from deeprest.noise.field import Field
from deeprest.noise.fixed_pattern import Blank, blank_of, pattern_of
from deeprest.noise.gauge.bands import BANDS, SHARES, as_blocks, band_energies, transformed
from deeprest.noise.magnitude import Magnitude
from deeprest.noise.model import NoiseModel, NoisyFrame
from deeprest.noise.profile import Defect, NoiseProfile, Statistics, StoredCurve, StoredPlane
from deeprest.noise.repeats import Repeats, exact_bins, exact_curves
from deeprest.noise.reporting import on_a_curve
from deeprest.noise.stabilisation import Stabilisation
from deeprest.noise.tone_bias import ToneBias
from deeprest.noise.whitening import Whitening
from deeprest.noise.working_space import OPPONENT

Kind = TypeVar("Kind", bound=Link)

_BRIGHTNESSES, _LEAST_BLOCKS = 12, 32
# The noise is even if its variance changes by less than this factor with the brightness.
_EVEN = 1.3
# A block whose differences have this multiple of the usual energy has moved.
_MOVING = 2.5


def _link(chain: Chain | None, kind: type[Kind]) -> Kind | None:
    return next((link for link in (chain.links if chain else ()) if isinstance(link, kind)), None)


def _tables(
    brightness: Array, energies: Sequence[Floats], unit: float
) -> tuple[tuple[float, ...], tuple[StoredPlane, ...]]:
    """From each block's brightness, and each plane's energies in the blocks and bands."""
    order = np.argsort(brightness, kind="stable")
    count = int(np.clip(len(order) // _LEAST_BLOCKS, 1, _BRIGHTNESSES))
    groups = [order[a:b] for a, b in pairwise(len(order) * n // count for n in range(count + 1))]
    planes = []
    for own in energies:
        variances = own @ SHARES
        # Clean borders and clipped highlights say nothing of the instrument.
        noisy = variances >= variances.mean() / 20
        usual = variances[noisy].mean(dtype=np.float64)
        table = (
            variances[x][noisy[x]].mean(dtype=np.float64) if noisy[x].any() else usual
            for x in groups
        )
        spectrum = (own[noisy].mean(axis=0, dtype=np.float64) + 1e-60) / (usual + 1e-60)
        planes.append(
            StoredPlane(tuple(spectrum.tolist()), tuple(float(x) * unit**2 for x in table))
        )
    return tuple(float(np.median(brightness[x])) for x in groups), tuple(planes)


def statistics_of(noise: NoiseModel, frame: NoisyFrame, picture: Array, share: float) -> Statistics:
    """`frame` is the picture, as the model has prepared it."""
    chain, (unit, offsets), estimate = (
        noise.chain,
        (noise.space.unit, noise.space.offsets),
        noise.estimate,
    )
    brightnesses: tuple[float, ...] = (0.0,)
    planes = tuple(StoredPlane((1.0,) * BANDS, ((x * unit) ** 2,)) for x in noise.typical_levels)
    if frame.fields:
        energies = [field.energies.reshape(-1, BANDS) for field in frame.fields]
        brightnesses, planes = _tables(brightness_of(picture).ravel(), energies, unit)
    stabilising, magnitude = _link(chain, Stabilisation), _link(chain, Magnitude)
    mixing = _link(chain, ColourMixing) or ColourMixing(OPPONENT, 3)
    tables = (
        zip(stabilising.curves, stabilising.tables, offsets, strict=True) if stabilising else ()
    )
    floors = zip(magnitude.blacks, magnitude.sigmas, offsets, strict=True) if magnitude else ()
    return Statistics(
        kind=estimate.kind,
        channels=estimate.channels,
        correlation=cast(tuple[float, float], tuple(min(x, 1.0) for x in estimate.correlation)),
        defects=tuple(x for x in get_args(Defect) if x in [y.code for y in estimate.removed]),
        tone_bias=_link(chain, ToneBias) is not None,
        magnitudes=tuple((black * unit + x, sigma * unit) for black, sigma, x in floors),
        law=stabilising.law if stabilising else "white",
        curves=tuple(
            StoredCurve(
                tuple((curve.intensities * unit + offset).tolist()),
                tuple((curve.variances * unit**2).tolist()),
                table.level * unit,
                curve.straight,
            )
            for curve, table, offset in tables
        ),
        axes=tuple(map(tuple, mixing.axes.tolist())) * (len(offsets) == 3),
        related=mixing.related,
        even=not frame.fields,
        brightnesses=brightnesses,
        planes=planes,
        blockiness=frame.fields[0].blockiness if frame.fields else 0.0,
        noise_share=share,
    )


def _in_differences(
    noise: NoiseModel, stacks: Sequence[Repeats], execution: Execution
) -> tuple[Array, list[Floats]]:
    """The brightness of the blocks that stayed still, and each plane's noise in them."""
    brightnesses, energies = [], []
    for own in stacks:
        middle = middle_of((own.mean.shape[0], own.mean.shape[1])).slices
        for pair in own.pairs:
            first, second = (noise.prepare(x[middle], execution).planes for x in pair)
            changes = floats(first) - floats(second)
            found = [band_energies(*transformed(as_blocks(x))) / 2 for x in changes]
            energies.append(floats(found).reshape(len(found), -1, BANDS))
            brightnesses.append(brightness_of(own.mean[middle]).ravel())
    joined = np.concatenate(energies, axis=1)
    variances = joined[0] @ SHARES
    still = variances <= _MOVING * np.quantile(variances, 0.75)
    return np.concatenate(brightnesses)[still], list(joined[:, still])


def _blanks(stack: Repeats) -> list[Blank]:
    """One for each channel, or none if any shows a scene."""
    errors = stack.variance.mean(axis=(0, 1)) / stack.count
    found = list(map(blank_of, np.moveaxis(stack.mean, 2, 0), errors.tolist()))
    return list(filter(None, found)) * all(found)


def exact_profile(
    noise: NoiseModel, measured: Statistics, stacks: Sequence[Repeats], execution: Execution
) -> NoiseProfile:
    """Put what repeats show in place of what was `measured` in single frames."""
    space, width = noise.space, len(measured.channels)
    blanks = [_blanks(own) for own in stacks]
    whole = list(filter(None, blanks))
    # In a blank frame, a pixel that is brighter than the next has had no more light.
    stacks = [
        replace(x, mean=np.broadcast_to(x.mean.mean(axis=(0, 1)), x.mean.shape)) if blank else x
        for x, blank in zip(stacks, blanks, strict=True)
    ]
    found = [exact_bins(stacks, channel) for channel in range(width)]
    bins = [
        Bins(
            (x.intensities - offset) / space.unit,
            x.variances / space.unit**2,
            x.errors,
            x.shares,
            True,
        )
        for x, offset in zip(found, space.offsets, strict=True)
        if x
    ]
    if len(bins) < width:
        return NoiseProfile(measured)
    law, curves = exact_curves(bins)
    # Blank frames say nothing of colours or tone curves. A magnitude's floor needs no curve.
    links = [x for x in (noise.chain.links if noise.chain else ()) if len(whole) < len(stacks)]
    if law != "white" and not _link(Chain((), tuple(links)), Magnitude):
        ranges = [(x.intensities[0] - 1, x.intensities[-1] + 1) for x in bins]
        links = (
            [x for x in links if isinstance(x, ToneBias)]
            + [Stabilisation.of(law, bins, ranges, curves)]
            + [x for x in links if isinstance(x, ColourMixing)]
        )
    else:
        links = [x for x in links if not isinstance(x, Stabilisation)]
    if width == 3 and not any(isinstance(x, ColourMixing) for x in links):
        links.append(ColourMixing(OPPONENT, 3))
    noise = replace(noise, chain=Chain((), tuple(links)), even=True)
    brightness, energies = _in_differences(noise, stacks, execution)
    brightnesses, planes = _tables(brightness, energies, space.unit)
    if whole:
        # The pattern moves a dark pixel along the curve, so the brighter frames are the truer.
        brightnesses = brightnesses[-1:]
        planes = tuple(replace(x, variances=x.variances[-1:]) for x in planes)
    fields = [
        Field(x[None], floats(x @ SHARES)[None], np.ones((1, len(x)), np.float32), 0, False)
        for x in energies
    ]
    coloured = any(Whitening(field).is_coloured for field in fields)
    down, across = (float(np.clip(x, 0, 1)) * coloured for x in fields[0].correlation)
    kind: NoiseKind = "correlated" if coloured else "white"
    kind = kind if law == "white" else "poisson" if law == "poisson" else "uneven"
    statistics = replace(
        statistics_of(noise, NoisyFrame([]), stacks[0].mean, measured.noise_share or 0),
        kind=measured.kind if measured.kind in ("magnitude", "camera") and not whole else kind,
        channels=tuple(
            on_a_curve(x, curve, x.mean_of(curve) ** 0.5 * space.unit, offset, space.unit, True)
            for x, curve, offset in zip(bins, curves, space.offsets, strict=True)
        ),
        correlation=(down, across),
        even=not coloured and all(max(x.variances) < _EVEN * min(x.variances) for x in planes),
        brightnesses=brightnesses,
        planes=planes,
        blockiness=measured.blockiness,
    )
    if whole:
        # The noise's share of a blank frame says nothing of the pictures to come.
        statistics = replace(statistics, defects=(), noise_share=None)
    return NoiseProfile(statistics, pattern_of(whole))

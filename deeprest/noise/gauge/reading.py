"""Running the gauge over planes of any size."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import expit, softmax

from deeprest._runtime.arrays import Floats, floats
from deeprest.image.tiling import spans
from deeprest.noise.blocks import SIDE
from deeprest.noise.gauge.bands import BANDS, DIRECTIONS, SHARES, smoothed
from deeprest.noise.gauge.contrast import views
from deeprest.noise.gauge.drawing import drawn
from deeprest.noise.gauge.features import FLOOR, Features
from deeprest.noise.gauge.laws import LAWS, Law
from deeprest.noise.gauge.network import run_network, shipped_weights

# A picture with a shorter side has too few blocks to tell noise from detail.
LEAST_SIDE = 32
# In blocks: the largest tile and its overlap with the next, and the overview and a piece of it.
_TILE, _OVERLAP, _OVERVIEW, _PIECE = 64, 12, 40, 8
_COARSER = slice(3 * DIRECTIONS)
# All bands together, and then those in which a star has its energy.
_RANGES = slice(None), [*range(2 * DIRECTIONS), -2, -1]

# Tuned: python -m benchmarks.tune real
# An interquantile range beyond the usual means that the gauge may be looking at detail, and lowers
# the level. The weight of that excess grows with the noise's deviation over the picture's.
_USUAL_SPREAD, _NOISE_SHARES, _SPREAD_WEIGHTS = 0.4, (0.0, 0.2), (0.25, 1.1)
# The most that the noise can be, as multiples of the picture's own energy nearby: the mean in the
# same band, and the median over a range of bands.
_MOST_OF_BAND, _MOST_OF_MEDIAN = 3.0, 3.0


@dataclass(frozen=True, eq=False)
class Reading:
    # The energy that is safe to remove, of shape (planes, rows and columns of blocks, bands).
    energies: Floats
    # For each plane and block, the likeliest variance of a pixel's noise, which is not lowered.
    variances: Floats
    # For each plane and block, the share of the picture's coarser frequencies that is noise.
    dominance: Floats
    # For each block, the probability that it holds an outlier.
    outliers: Floats
    # For each of LAWS, its probability.
    laws: Floats

    @property
    def law(self) -> Law:
        return LAWS[int(self.laws.argmax())]

    def chance_of(self, law: Law) -> float:
        return float(self.laws[LAWS.index(law)])


def within_the_picture(noise: Floats, picture: Floats) -> Floats:
    """Noise cannot have more energy than the picture does, whatever the network says.

    The median is blind to scattered stars, lines and letters, so those stay far above the noise.
    `noise` has several estimates along its first axis.
    """
    noise = np.minimum(noise, _MOST_OF_BAND * smoothed(smoothed(picture)))
    for bands in _RANGES:
        own, whole = (x[..., bands] @ SHARES[bands] for x in (noise, picture))
        most = _MOST_OF_MEDIAN * median_filter(whole, 3, mode="mirror")
        noise[..., bands] *= (np.minimum(most, own) / (own + 1e-30))[..., None]
    return floats(noise)


def dominance_of(noise: Floats, picture: Floats) -> Floats:
    own, whole = (smoothed(floats(x[:, :, _COARSER] @ SHARES[_COARSER])) for x in (noise, picture))
    return smoothed(floats(np.minimum(own / (whole + 1e-30), 1)))


def _read_view(planes: Sequence[Floats], features: Features) -> Reading:
    found = run_network(features.values, shipped_weights())
    levels, spreads = (np.moveaxis(x, 2, 0)[: len(planes)] for x in (found.levels, found.spreads))
    variance = np.mean(np.exp(2 * levels[0]) @ SHARES) * features.scale**2
    weight = float(
        np.interp(np.sqrt(variance / (planes[0].var() + 1e-30)), _NOISE_SHARES, _SPREAD_WEIGHTS)
    )
    lowered = levels - weight * np.maximum(spreads - _USUAL_SPREAD, 0)
    both = np.maximum(np.exp(2 * np.stack([levels, lowered], axis=1)) - FLOOR**2, 0)
    likeliest, bounded = np.stack(list(map(within_the_picture, both, features.energies)), axis=1)
    return Reading(
        bounded * np.float32(features.scale**2),
        likeliest @ SHARES * np.float32(features.scale**2),
        np.array(list(map(dominance_of, bounded, features.energies))),
        expit(found.outliers),
        softmax(found.laws),
    )


def _read_tile(planes: Sequence[Floats]) -> Reading:
    """Each block takes the view in which its noise shows most."""
    whole, *windows = (_read_view(*view) for view in views(planes))
    for window in windows:
        more = window.variances > whole.variances
        for name in ("energies", "variances", "dominance"):
            getattr(whole, name)[more] = getattr(window, name)[more]
    kept = np.square(1 - drawn(planes[0]))
    whole.energies[...] *= kept[:, :, None]
    whole.variances[...] *= kept
    return whole


def _runs(blocks: int) -> list[tuple[slice, Floats]]:
    """Overlapping runs of blocks, each with weights that fade towards its ends."""
    runs = spans(blocks, max(1, -(-(blocks - _OVERLAP) // _TILE)), _OVERLAP)
    ramps = (
        np.minimum(np.arange(x.stop - x.start, dtype=np.float32) + 0.5, _OVERLAP) for x in runs
    )
    return [(run, np.minimum(ramp, ramp[::-1])) for run, ramp in zip(runs, ramps, strict=True)]


def read_gauge(
    planes: Sequence[Floats], mapping: Callable[..., Iterable[Reading]] = map
) -> Reading:
    """One plane, or three of related colours. `mapping` may run the tiles on threads."""
    grid = [-(-extent // SIDE) for extent in planes[0].shape]
    tiles = list(product(*map(_runs, grid)))
    if len(tiles) == 1:
        return _read_tile(planes)

    def read(tile: tuple[tuple[slice, Floats], ...]) -> Reading:
        pixels = tuple(slice(run.start * SIDE, run.stop * SIDE) for run, _ in tile)
        return _read_tile([plane[pixels] for plane in planes])

    energies = np.zeros((len(planes), *grid, BANDS), np.float32)
    variances, dominance = np.zeros((2, len(planes), *grid), np.float32)
    (outliers, weights), laws = np.zeros((2, *grid), np.float32), np.zeros(len(LAWS), np.float32)
    for ((rows, down), (columns, across)), own in zip(tiles, mapping(read, tiles), strict=True):
        weights[rows, columns] += (window := np.outer(down, across))
        energies[:, rows, columns] += window[:, :, None] * own.energies
        variances[:, rows, columns] += window * own.variances
        dominance[:, rows, columns] += window * own.dominance
        outliers[rows, columns] += window * own.outliers
        laws += own.laws / len(tiles)
    energies /= weights[:, :, None]
    return Reading(energies, variances / weights, dominance / weights, outliers / weights, laws)


def overview(planes: Sequence[Floats]) -> Sequence[Floats]:
    """Pieces from all over the planes, joined together. Small planes stay as they are.

    A tile by itself cannot show that the noise is different in the next one.
    """

    def chosen(extent: int) -> Iterable[int]:
        if extent <= (_OVERVIEW + _PIECE) * SIDE:
            return range(extent)
        starts = np.linspace(0, extent // SIDE - _PIECE, _OVERVIEW // _PIECE).astype(int)
        return [start * SIDE + n for start in starts.tolist() for n in range(_PIECE * SIDE)]

    rows, columns = (list(chosen(extent)) for extent in planes[0].shape)
    if (len(rows), len(columns)) == planes[0].shape:
        return planes
    return [plane[np.ix_(rows, columns)] for plane in planes]

"""DeepResT denoising of a plane: encode it and decode it, tile by tile."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from deeprest._runtime.arrays import Floats
from deeprest._runtime.execution import Execution
from deeprest.image.regions import Box
from deeprest.transform.decoder import Decoder
from deeprest.transform.encoder import Encoder
from deeprest.transform.grid import positions_covering, tile_side, tiles
from deeprest.transform.layers import Transform
from deeprest.transform.stages import Thresholds

_LEAST_TILE = 96


def pixel_tiles(shape: tuple[int, ...], transform: Transform, most: float = math.inf) -> list[Box]:
    stride = transform.scheme.stride
    return tiles(shape, int(min(tile_side(transform) * stride, most)), stride)


def _has_work(tile: Box, factors: Floats | None) -> bool:
    return factors is None or bool(factors[..., *tile.slices].any())


def _average(sums: Floats, weights: Floats, tile: Box, factors: Floats | None, out: Floats) -> None:
    where = True if factors is None else (factors[..., *tile.slices] > 0) & (weights > 0)
    np.divide(sums, weights, out=out[..., *tile.slices], where=where)


def filter_plane(
    plane: Floats,
    transform: Transform,
    thresholds: Thresholds,
    execution: Execution,
    factors: Floats | None = None,
) -> Floats:
    """`factors` multiplies the thresholds at each place. Where it is zero, the samples stay."""
    encoder, decoder = Encoder(transform, thresholds).following(factors), Decoder(transform)
    filtered = plane.astype(np.float32)

    def filter_tile(tile: Box) -> None:
        if _has_work(tile, factors):
            codes = encoder.encode(plane, positions_covering(tile, transform))
            sums, weights = decoder.weighted_sums(codes, (tile.height, tile.width))
            _average(sums[:, :, 0], weights, tile, factors, filtered)

    # Even a small plane is cut up, so that several threads have work.
    side = max(_LEAST_TILE, math.isqrt(plane.size) // 2)
    execution.run(filter_tile, pixel_tiles(plane.shape, transform, side))
    return filtered


def slabs(volume: Floats, depth: int) -> Floats:
    """A view of each run of `depth` frames, of shape (runs, height, width, depth)."""
    return sliding_window_view(volume, depth, axis=0)


def filter_volume(
    volume: Floats,
    transform: Transform,
    thresholds: Thresholds,
    execution: Execution,
    factors: Floats | None = None,
) -> Floats:
    """Like `filter_plane`, for 3-D patches. They lie wholly within the volume's frames."""
    depth, decoder = transform.patch_depth, Decoder(transform)
    encoder, filtered = Encoder(transform, thresholds), volume.astype(np.float32)

    def filter_tile(tile: Box) -> None:
        sums, weights = np.zeros((2, len(volume), tile.height, tile.width), np.float32)
        for first, slab in enumerate(slabs(volume, depth)):
            own = encoder.following(None if factors is None else factors[first + depth // 2])
            codes = own.encode(slab, positions_covering(tile, transform))
            patches, coverage = decoder.weighted_sums(codes, (tile.height, tile.width))
            sums[first : first + depth] += np.moveaxis(patches, 2, 0)
            weights[first : first + depth] += coverage
        _average(sums, weights, tile, factors, filtered)

    stride = transform.scheme.stride
    whole = tiles(volume.shape[1:], tile_side(transform) // 2 * stride, stride)
    execution.run(filter_tile, [tile for tile in whole if _has_work(tile, factors)])
    return filtered

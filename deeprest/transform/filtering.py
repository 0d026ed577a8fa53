"""DeepResT denoising of a plane: encode it and decode it, tile by tile."""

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


def pixel_tiles(shape: tuple[int, ...], transform: Transform) -> list[Box]:
    stride = transform.scheme.stride
    return tiles(shape, tile_side(transform) * stride, stride)


def filter_plane(
    plane: Floats,
    transform: Transform,
    thresholds: Thresholds,
    execution: Execution,
    factors: Floats | None = None,
) -> Floats:
    """`factors` multiplies the thresholds at each place."""
    encoder, decoder = Encoder(transform, thresholds).following(factors), Decoder(transform)
    filtered = np.empty(plane.shape, np.float32)

    def filter_tile(tile: Box) -> None:
        codes = encoder.encode(plane, positions_covering(tile, transform))
        filtered[tile.slices] = decoder.decode(codes, (tile.height, tile.width))

    execution.run(filter_tile, pixel_tiles(plane.shape, transform))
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
    encoder, filtered = Encoder(transform, thresholds), np.empty(volume.shape, np.float32)

    def filter_tile(tile: Box) -> None:
        sums, weights = np.zeros((2, len(volume), tile.height, tile.width), np.float32)
        for first, slab in enumerate(slabs(volume, depth)):
            own = encoder.following(None if factors is None else factors[first + depth // 2])
            codes = own.encode(slab, positions_covering(tile, transform))
            patches, coverage = decoder.weighted_sums(codes, (tile.height, tile.width))
            sums[first : first + depth] += np.moveaxis(patches, 2, 0)
            weights[first : first + depth] += coverage
        filtered[:, *tile.slices] = sums / weights

    stride = transform.scheme.stride
    execution.run(filter_tile, tiles(volume.shape[1:], tile_side(transform) // 2 * stride, stride))
    return filtered

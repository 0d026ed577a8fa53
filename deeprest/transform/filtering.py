"""DeepResT denoising of a plane: encode it and decode it, tile by tile."""

import numpy as np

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
    encoder, decoder = Encoder(transform, thresholds, factors), Decoder(transform)
    filtered = np.empty(plane.shape, np.float32)

    def filter_tile(tile: Box) -> None:
        codes = encoder.encode(plane, positions_covering(tile, transform))
        filtered[tile.slices] = decoder.decode(codes, (tile.height, tile.width))

    execution.run(filter_tile, pixel_tiles(plane.shape, transform))
    return filtered

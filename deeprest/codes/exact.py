"""Exact codes: storing the encoder's full output, and decoding it."""

from dataclasses import replace

import numpy as np

from deeprest._runtime.arrays import Floats, Integers, strips
from deeprest._runtime.execution import Execution
from deeprest.codes.description import CODES_FILE
from deeprest.codes.exact_file import ExactFile, PlaneCodes, SparseMaps
from deeprest.errors import TooLargeError
from deeprest.image.regions import Box
from deeprest.transform.decoder import Decoder
from deeprest.transform.encoder import Encoder
from deeprest.transform.filtering import pixel_tiles
from deeprest.transform.grid import positions_covering
from deeprest.transform.layers import Transform
from deeprest.transform.model import Model
from deeprest.transform.sparse_codes import SparseCodes
from deeprest.transform.stages import Thresholds


def _whole_grid(size: tuple[int, ...], transform: Transform) -> Box:
    return positions_covering(Box(0, 0, *size), transform)


def encode_plane(
    plane: Floats,
    transform: Transform,
    thresholds: Thresholds,
    max_bytes: int,
    execution: Execution,
) -> PlaneCodes:
    encoder, grid = Encoder(transform, thresholds), _whole_grid(plane.shape, transform)

    def encode_strip(rows: slice) -> PlaneCodes:
        height = min(rows.stop, grid.height) - rows.start
        codes = encoder.encode(plane, Box(rows.start, 0, height, grid.width))
        layers = (
            SparseMaps(
                np.diff(starts).astype(np.uint16).reshape(height, -1),
                codes.indices[starts[0] : starts[-1]].copy(),
                codes.values[starts[0] : starts[-1]].copy(),
            )
            for starts in codes.starts
        )
        return PlaneCodes(codes.means, tuple(layers))

    pieces, done, size = strips(grid[2:]), [], 0
    for strip in execution.map(encode_strip, pieces):
        done.append(strip)
        size += strip.means.nbytes
        size += sum(array.nbytes for layer in strip.layers for array in vars(layer).values())
        if size > max_bytes:
            raise TooLargeError(
                f"Exact codes would take over {max_bytes:,} bytes a channel. Raise the thresholds "
                "or the stride, or use form=compact."
            )
        execution.report(len(done) / len(pieces))
    layers = (
        SparseMaps(*map(np.concatenate, zip(*(vars(each).values() for each in parts), strict=True)))
        for parts in zip(*(strip.layers for strip in done), strict=True)
    )
    return PlaneCodes(np.concatenate([strip.means for strip in done]), tuple(layers))


def _window(codes: PlaneCodes, ends: list[Integers], positions: Box) -> SparseCodes:
    """The codes at a rectangle of positions. `ends` are the running totals of the counts."""
    starts, indices, values, taken = [], [], [], 0
    for layer, layer_ends in zip(codes.layers, ends, strict=True):
        counts, last = layer.counts[positions.slices], layer_ends[positions.slices]
        for run in map(slice, last[:, 0] - counts[:, 0], last[:, -1]):
            indices.append(layer.indices[run])
            values.append(layer.values[run])
        starts.append(np.cumsum(np.append(taken, counts), dtype=np.int64))
        taken = int(starts[-1][-1])
    means = codes.means[positions.slices]
    return SparseCodes(means, np.stack(starts), np.concatenate(indices), np.concatenate(values))


def _decode_plane(
    codes: PlaneCodes, transform: Transform, size: tuple[int, int], execution: Execution
) -> Floats:
    decoder, plane = Decoder(transform), np.empty(size, np.float32)
    ends = [each.counts.cumsum(dtype=np.int64).reshape(codes.means.shape) for each in codes.layers]

    def decode_tile(tile: Box) -> None:
        window = _window(codes, ends, positions_covering(tile, transform))
        plane[tile.slices] = decoder.decode(window, (tile.height, tile.width))

    execution.run(decode_tile, pixel_tiles(size, transform))
    return plane


def decode_planes(file: ExactFile, model: Model, execution: Execution) -> list[Floats]:
    header, size = file.header, file.header.image.layout.size
    if header.pass_index >= len(model.passes):
        raise CODES_FILE.damaged("it names a pass that its model lacks")
    used = model.passes[header.pass_index]
    first = used.transforms[0]
    if header.stride > first.patch_size or header.maps != tuple(x.maps for x in first.layers):
        raise CODES_FILE.damaged("its shapes disagree with its model's")
    used = used.with_scheme(replace(used.scheme, stride=header.stride))
    if any(each.means.shape != _whole_grid(size, used.transforms[0])[2:] for each in file.planes):
        raise CODES_FILE.damaged("its maps disagree with the size of its image")
    steps = execution.split([1] * len(file.planes))
    return [
        _decode_plane(codes, used.transform_for(index, len(steps)), size, step)
        for index, (codes, step) in enumerate(zip(file.planes, steps, strict=True))
    ]

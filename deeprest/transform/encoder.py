"""The encoder of Ravishankar and Wohlberg (2018), which finds an image's sparse codes Z.

With R⁰ the image, P extracting patches and Ωˡ the filters, each layer l computes

    Zˡ = shrink(Ωˡ P(Rˡ⁻¹)),    Rˡ = Ωˡ P(Rˡ⁻¹) - Zˡ

and passes its first residual maps to the next. Each patch's mean is subtracted before layer 1.
"""

import copy

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.simd.compiler import kernel
from deeprest._runtime.simd.product import multiply_matrices
from deeprest._runtime.simd.vectors import (
    LANES,
    advance,
    buffer,
    load,
    multiply,
    pointer,
    splat,
    store,
)
from deeprest.image.regions import Box
from deeprest.transform.grid import pixels_under, read_box
from deeprest.transform.layers import Transform
from deeprest.transform.patches import copy_patch
from deeprest.transform.shrinkage import BLOCK, shrink_row
from deeprest.transform.sparse_codes import SparseCodes
from deeprest.transform.stages import Thresholds, stages_of


@kernel
def _encode_stage(
    volume: Floats,
    window: tuple[int, int],
    stride: int,
    margin: tuple[int, int],
    sizes: Integers,
    weights: Floats,
    thresholds: Floats,
    factors: Floats,
    soft: bool,
    scratch: Floats,
    means: Floats,
    starts: Integers,
    indices: Array,
    values: Floats,
    residuals: Floats,
) -> None:
    """Fill `residuals`, and the codes past the margin. An empty `means` turns centring off.

    `factors` multiplies the thresholds at each position, unless it is empty. A position whose
    factor is zero is passed over, and gets no codes.
    """
    rows, columns, kept = residuals.shape
    _, width, depth = volume.shape
    pitch = scratch.shape[2]
    centre = means.size > 0
    scaled = advance(pointer(scratch), 2 * BLOCK * pitch)
    row = column = slot = 0
    codes = pointer(indices), pointer(values)
    for first in range(0, rows * columns, BLOCK):
        count = min(BLOCK, rows * columns - first)
        inputs = pointer(scratch)
        outputs = advance(inputs, BLOCK * pitch)
        # A bit for each patch past the margin. The others' codes are written, then overwritten.
        recorded, first_slot = 0, slot
        idle = factors.size > 0
        for index in range(count * idle):
            idle &= factors[first + index] == 0
        for index in range(count):
            corner = advance(pointer(volume), (row * width + column) * stride * depth)
            patch = advance(inputs, index * pitch)
            mean = np.float32(0)
            if not idle:
                mean = copy_patch(
                    patch, corner, width * depth, window[0], window[1] * depth, centre
                )
            if row >= margin[0] and column >= margin[1]:
                recorded |= 1 << index
                if centre:
                    means[slot] = mean
                slot += 1
            column += 1
            if column == columns:
                row, column = row + 1, 0
        for layer in range(len(sizes)):
            length, maps = sizes[layer, 0], sizes[layer, 1]
            matrix = advance(pointer(weights), sizes[layer, 2])
            strides = (pitch, pitch, 1, (maps + LANES - 1) // LANES * LANES)
            if not idle:
                multiply_matrices(outputs, inputs, matrix, (count, length, maps), strides, False)
            limits = advance(pointer(thresholds), layer * thresholds.shape[1])
            ends, place = pointer(starts), layer * starts.shape[1] + first_slot
            for index in range(count):
                coefficients, own, end = advance(outputs, index * pitch), limits, ends[place]
                if not factors.size or factors[first + index]:
                    if factors.size:
                        own, factor = scaled, splat(factors[first + index])
                        for at in range(0, maps, LANES):
                            store(scaled, at, multiply(factor, load(limits, at)))
                    end = shrink_row(coefficients, own, maps, soft, *codes, end)
                if recorded >> index & 1:
                    place += 1
                    ends[place] = end
            inputs, outputs = outputs, inputs
        target = advance(pointer(residuals), first * kept)
        for index in range(count * (not idle)):
            for residual in range(kept):
                target[index * kept + residual] = inputs[index * pitch + residual]


class Encoder:
    """Encodes any rectangle of positions of a plane. Threads may share one.

    For a transform of 3-D patches, the plane has a third axis with the frames that a patch spans.
    """

    def __init__(self, transform: Transform, thresholds: Thresholds) -> None:
        self._transform = transform
        self._factors: Floats | None = None
        self._stages = stages_of(transform)
        self._thresholds = [stage.threshold_rows(thresholds) for stage in self._stages]

    def following(self, factors: Floats | None) -> "Encoder":
        """An encoder that multiplies each patch's thresholds by the factor at its centre."""
        other = copy.copy(self)
        other._factors = factors
        return other

    def encode(self, plane: Floats, positions: Box) -> SparseCodes:
        return self._run(plane, positions, 0)[0]

    def residuals(self, plane: Floats, positions: Box, maps: int) -> Floats:
        """The last layer's first residual maps, as a volume of shape (rows, columns, maps)."""
        return self._run(plane, positions, maps)[1]

    def _factors_at(self, positions: Box) -> Floats:
        if self._factors is None:
            return np.empty(0, np.float32)
        side, scheme = self._transform.patch_size, self._transform.scheme
        pixels = pixels_under(positions, side, scheme.stride)
        centres = slice(side // 2, None, scheme.stride)
        factors = read_box(self._factors, pixels, scheme.boundary)[centres, centres]
        return factors[: positions.height, : positions.width].flatten()

    def _run(self, plane: Floats, positions: Box, maps: int) -> tuple[SparseCodes, Floats]:
        transform, scheme = self._transform, self._transform.scheme
        top, left, rows, columns = positions
        above, before = transform.reach
        widened = Box(top - above, left - before, rows + above, columns + before)
        pixels = pixels_under(widened, transform.patch_size, scheme.stride)
        volume = np.atleast_3d(read_box(plane, pixels, scheme.boundary))

        # Sized for every coefficient, but only the memory pages that get written are ever mapped.
        room = np.cumsum([0, *((rows * columns + 1) * layer.maps for layer in transform.layers)])
        starts = np.empty((len(transform.layers), rows * columns + 1), np.int64)
        starts[:, 0] = room[:-1]
        indices, values = np.empty(room[-1], np.uint16), np.empty(room[-1], np.float32)
        means = np.empty(rows * columns, np.float32)

        handed_on = [*(stage.layers[0].depth for stage in self._stages[1:]), maps]
        for stage, thresholds, kept in zip(self._stages, self._thresholds, handed_on, strict=True):
            if stage.first:
                above, before = above - stage.window[0] + 1, before - stage.window[1] + 1
            residuals = buffer(rows + above, columns + before, kept)
            factors = self._factors_at(Box(top - above, left - before, *residuals.shape[:2]))
            _encode_stage(
                volume,
                stage.window,
                1 if stage.first else scheme.stride,
                (above, before),
                stage.sizes,
                stage.weights,
                thresholds,
                factors,
                scheme.shrinkage == "soft",
                buffer(3, BLOCK, stage.pitch + LANES),
                means[:0] if stage.first else means,
                starts[stage.first :],
                indices,
                values,
                residuals,
            )
            volume = residuals
        coded = None if self._factors is None else factors.reshape(rows, columns) > 0
        return SparseCodes(means.reshape(rows, columns), starts, indices, values, coded), volume

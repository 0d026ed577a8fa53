"""The decoder of Ravishankar and Wohlberg (2018), which rebuilds an image from its sparse codes.

In the notation of `encoder.py`, from the last layer back to the first it computes

    P(Rˡ⁻¹) = (Ωˡ)⁺ (Zˡ + Rˡ)

with zeros for the residual maps that were dropped, and averages the patches into Rˡ⁻¹. The
pseudo-inverse (Ωˡ)⁺ of a unitary layer is its transpose.
"""

import numpy as np

from deeprest._runtime.arrays import Array, Floats, Integers
from deeprest._runtime.simd.compiler import kernel
from deeprest._runtime.simd.vectors import (
    HALF,
    LANES,
    advance,
    buffer,
    load,
    multiply_add,
    pointer,
    splat,
    store,
    store_half,
)
from deeprest.errors import InvalidModelError
from deeprest.image.regions import Box
from deeprest.transform.grid import pixels_under
from deeprest.transform.layers import Transform
from deeprest.transform.patches import overlap_add
from deeprest.transform.sparse_codes import SparseCodes
from deeprest.transform.stages import Stage, stages_of

# Far above any real image in working units, yet later stages can square it without overflow.
_MAX_SUM = 1e12


@kernel
def _add_patches(
    out: Floats,
    stride: int,
    sizes: Integers,
    atoms: Floats,
    starts: Integers,
    indices: Array,
    values: Floats,
    residuals: Floats,
    weights: Floats,
) -> None:
    """Add each position's weighted patch to the volume `out`, visiting only non-zero terms."""
    rows, columns, kept = residuals.shape
    maps, height, run = atoms.shape
    pitch = out.shape[1] * out.shape[2]
    # The presets' patch has rows of half a vector, and a fixed loop over them is unrolled.
    is_usual = height == HALF and sizes[0, 0] == HALF * HALF
    term_atoms = np.empty(maps + kept, np.int64)
    term_factors = np.empty(maps + kept, np.float32)
    for row in range(rows):
        for column in range(columns):
            position = row * columns + column
            weight = weights[row, column]
            terms = first_map = 0
            for layer in range(len(sizes)):
                for entry in range(starts[layer, position], starts[layer, position + 1]):
                    term_atoms[terms] = (first_map + indices[entry]) * height * run
                    term_factors[terms] = weight * values[entry]
                    terms += 1
                first_map += sizes[layer, 1]
            for index in range(kept):
                if residuals[row, column, index] != 0:
                    term_atoms[terms] = (maps - sizes[-1, 1] + index) * height * run
                    term_factors[terms] = weight * residuals[row, column, index]
                    terms += 1
            corner = advance(pointer(out), (row * pitch + column * out.shape[2]) * stride)
            for term in range(terms):
                atom = advance(pointer(atoms), term_atoms[term])
                factor = splat(term_factors[term])
                if is_usual:
                    for line in range(HALF):
                        part, at = load(atom, line * LANES), line * pitch
                        store_half(corner, at, multiply_add(factor, part, load(corner, at)))
                    continue
                for start in range(0, run, LANES):
                    for line in range(height):
                        at = line * pitch + start
                        part = load(atom, line * run + start)
                        store(corner, at, multiply_add(factor, part, load(corner, at)))


class Decoder:
    """Decodes any rectangle of pixels from the codes that cover it. Threads may share one."""

    def __init__(self, transform: Transform) -> None:
        self._transform = transform
        self._stages = stages_of(transform)

    def decode(self, codes: SparseCodes, shape: tuple[int, int]) -> Floats:
        """The pixels of a region of this shape, given the codes at `positions_covering` it."""
        sums, weights = self.weighted_sums(codes, shape)
        return sums[:, :, 0] / weights

    def weighted_sums(self, codes: SparseCodes, shape: tuple[int, int]) -> tuple[Floats, Floats]:
        """The sum of the patches, with an axis for the frames that they span, and of weights."""
        patch_size, scheme = self._transform.patch_size, self._transform.scheme
        (rows, columns), depth = codes.means.shape, self._transform.patch_depth
        first, *deeper = self._stages

        residuals = np.empty((rows, columns, 0), np.float32)
        for stage in reversed(deeper):
            height, width = stage.window
            volume = buffer(rows + height - 1, columns + width - 1, stage.layers[0].depth)
            shares = np.full((rows, columns), 1 / (height * width), np.float32)
            self._add(volume, 1, stage, codes, residuals, shares)
            residuals = np.ascontiguousarray(volume[height - 1 :, width - 1 :])

        weights = np.ones((rows, columns), np.float32)
        if scheme.averaging == "sparsity":
            totals = codes.starts[: len(first.layers)].sum(axis=0)
            weights /= (np.diff(totals) + 1).astype(np.float32).reshape(rows, columns)
        if codes.coded is not None:
            weights *= codes.coded
        extent = pixels_under(Box(0, 0, rows, columns), patch_size, scheme.stride)[2:]
        sums, coverage = buffer(*extent, depth), buffer(*extent)
        self._add(sums, scheme.stride, first, codes, residuals, weights)
        flat = np.ones(patch_size, np.float32)
        means = sums[:, :, 0] if depth == 1 else buffer(*extent)
        overlap_add(means, weights * codes.means, flat, scheme.stride)
        if depth > 1:
            sums += means[:, :, None]
        overlap_add(coverage, weights, flat, scheme.stride)
        overlap = patch_size - scheme.stride
        inside = Box(overlap, overlap, *shape).slices
        if not np.abs(sums[inside]).max() < _MAX_SUM:
            raise InvalidModelError("The model's weights overflow when they are applied.")
        return sums[inside], coverage[inside]

    @staticmethod
    def _add(
        out: Floats,
        stride: int,
        stage: Stage,
        codes: SparseCodes,
        residuals: Floats,
        weights: Floats,
    ) -> None:
        sparse = codes.starts[stage.first :], codes.indices, codes.values
        _add_patches(out, stride, stage.sizes, stage.atoms, *sparse, residuals, weights)

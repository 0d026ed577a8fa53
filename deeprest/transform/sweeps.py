"""Passes over a layer's training patches, on threads."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from deeprest._runtime.arrays import Doubles, Floats, Integers
from deeprest._runtime.execution import Execution
from deeprest._runtime.simd.compiler import kernel, subroutine
from deeprest._runtime.simd.product import multiply_matrices
from deeprest._runtime.simd.vectors import (
    LANES,
    advance,
    buffer,
    lane_sum,
    load,
    multiply_add,
    padded,
    pointer,
    splat,
    store,
)
from deeprest.transform.shrinkage import BLOCK, shrink_row, threshold_row
from deeprest.transform.stages import packed_weights

Outcome = TypeVar("Outcome")

_CHUNK_PATCHES = 4096
_MAX_CHUNKS = 32


@subroutine
def _sweep_chunk(
    patches: Floats,
    weights: Floats,
    thresholds: Floats,
    soft: bool,
    keep_residuals: bool,
    scratch: Floats,
    correlation: Floats,
) -> tuple[float, int]:
    """Add Z Xᵀ to `correlation`, and return the objective and the number of non-zeros.

    With `keep_residuals`, each patch is replaced by its residuals.
    """
    length, pitch = weights.shape
    indices = np.empty(pitch, np.uint16)
    values = np.empty(pitch, np.float32)
    objective, nonzeros, codes = 0.0, 0, (pointer(indices), pointer(values))
    for first in range(0, len(patches), BLOCK):
        block = advance(pointer(patches), first * pitch)
        shape, strides = (BLOCK, length, length), (pitch, pitch, 1, pitch)
        multiply_matrices(pointer(scratch), block, pointer(weights), shape, strides, False)
        energy = splat(np.float32(0))
        for row in range(BLOCK):
            patch = advance(block, row * pitch)
            residuals = advance(pointer(scratch), row * pitch)
            count = shrink_row(residuals, pointer(thresholds), length, soft, *codes, 0)
            nonzeros += count
            for entry in range(count):
                threshold = float(thresholds[indices[entry]])
                objective += threshold * (2 * abs(values[entry]) if soft else threshold)
                target = advance(pointer(correlation), indices[entry] * pitch)
                code = splat(values[entry])
                for at in range(0, pitch, LANES):
                    store(target, at, multiply_add(code, load(patch, at), load(target, at)))
        for at in range(0, BLOCK * pitch, LANES):
            residual = load(pointer(scratch), at)
            energy = multiply_add(residual, residual, energy)
            if keep_residuals:
                store(block, at, residual)
        objective += lane_sum(energy)
    return objective, nonzeros


@kernel
def _sweep_chunks(
    patches: Floats,
    bounds: Integers,
    chunks: tuple[int, int],
    weights: Floats,
    thresholds: Floats,
    soft: bool,
    keep_residuals: bool,
    scratch: Floats,
    correlations: Floats,
    totals: Doubles,
) -> None:
    """Sweep a run of chunks, each into its own entry of `correlations` and of `totals`."""
    for chunk in range(*chunks):
        rows, correlation = patches[bounds[chunk] : bounds[chunk + 1]], correlations[chunk]
        totals[chunk, 0], totals[chunk, 1] = _sweep_chunk(
            rows, weights, thresholds, soft, keep_residuals, scratch, correlation
        )


class TrainingPatches:
    """A layer's training patches, as rows, in chunks that do not depend on the thread count."""

    def __init__(self, matrix: Floats, count: int, length: int, execution: Execution) -> None:
        self._matrix = matrix
        self._execution = execution
        self.count = count
        self.length = length
        chunks = min(_MAX_CHUNKS, -(-len(matrix) // _CHUNK_PATCHES))
        self._bounds = np.arange(chunks + 1) * (len(matrix) // BLOCK) // chunks * BLOCK

    def _each_chunk(self, work: Callable[[slice], Outcome]) -> list[Outcome]:
        return list(self._execution.map(work, map(slice, self._bounds, self._bounds[1:])))

    def covariance(self) -> Doubles:
        """X Xᵀ, not centred or normalised."""

        def of_chunk(rows: slice) -> Doubles:
            chunk = self._matrix[rows, : self.length]
            return (chunk.T @ chunk).astype(np.float64)

        return np.asarray(np.sum(self._each_chunk(of_chunk), axis=0), np.float64)

    def energies(self) -> Doubles:
        """The sum of squares of each column."""

        def of_chunk(rows: slice) -> Doubles:
            chunk = self._matrix[rows, : self.length]
            return np.asarray(np.einsum("ij,ij->j", chunk, chunk), np.float64)

        return np.asarray(np.sum(self._each_chunk(of_chunk), axis=0), np.float64)

    def sweep(
        self, matrix: Doubles, threshold: float, soft: bool, keep_residuals: bool = False
    ) -> tuple[Doubles, float, int]:
        """For Z = shrink(matrix X): Z Xᵀ, the objective and the number of non-zeros."""
        weights = packed_weights(matrix.astype(np.float32))
        pitch = padded(self.length)
        thresholds = threshold_row(threshold, self.length, pitch)
        chunks = len(self._bounds) - 1
        correlations, totals = buffer(chunks, self.length, pitch), np.empty((chunks, 2))

        def of_chunks(run: tuple[int, int]) -> None:
            layer, outputs = (weights, thresholds, soft), (correlations, totals)
            scratch = buffer(BLOCK, pitch)
            _sweep_chunks(
                self._matrix, self._bounds, run, *layer, keep_residuals, scratch, *outputs
            )

        self._execution.share(of_chunks, chunks)
        objective, nonzeros = totals.sum(axis=0).tolist()
        return (
            correlations.sum(axis=0, dtype=np.float64)[:, : self.length],
            objective,
            int(nonzeros),
        )

    def keep_columns(self, columns: list[int]) -> None:
        narrowed = buffer(len(self._matrix), padded(len(columns)))

        def of_chunk(rows: slice) -> None:
            narrowed[rows, : len(columns)] = self._matrix[rows].take(columns, axis=1)

        self._each_chunk(of_chunk)
        self._matrix, self.length = narrowed, len(columns)

import numba
import numpy as np
import pytest

from deeprest._runtime.simd.cholesky import invert_positive_definite
from deeprest._runtime.simd.vectors import buffer, pointer


@numba.njit
def invert(matrix, scratch):
    invert_positive_definite(pointer(matrix), len(matrix), pointer(scratch))


@pytest.mark.parametrize("size", [16, 32, 48, 64, 96])
@pytest.mark.parametrize(("rank", "scale", "tolerance"), [(200, 1, 1e-6), (5, 20, 1e-3)])
def test_equals_numpy(size, rank, scale, tolerance):
    rows = np.random.default_rng(0).normal(0, scale, (size, rank))
    full = rows @ rows.T + np.eye(size)
    matrix, blocks = buffer(size, size), np.arange(size) // 16
    matrix[:] = np.where(blocks[:, None] <= blocks, full, np.nan)
    invert(matrix, buffer(size, size))
    np.testing.assert_allclose(matrix, np.linalg.inv(full), atol=tolerance)

import numba
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from deeprest._runtime.simd.product import multiply_matrices
from deeprest._runtime.simd.vectors import buffer, padded, pointer


@numba.njit
def product(out, left, right, shape, strides, accumulate):
    multiply_matrices(pointer(out), pointer(left), pointer(right), shape, strides, accumulate)


@given(st.integers(1, 40), st.integers(1, 90), st.integers(1, 130), st.booleans(), st.booleans())
def test_equals_numpy(rows, inner, columns, transposed, accumulate):
    rng = np.random.default_rng(0)
    out, right = buffer(padded(rows), padded(columns)), buffer(inner, padded(columns))
    left = buffer(inner, padded(rows)) if transposed else buffer(padded(rows), inner)
    for array in (out, left, right):
        array[:] = rng.normal(size=array.shape)
    view = left.T if transposed else left
    expected = view.astype(float) @ right + accumulate * out

    strides = (out.shape[1], view.strides[0] // 4, view.strides[1] // 4, right.shape[1])
    product(out, left, right, (rows, inner, columns), strides, accumulate)
    np.testing.assert_allclose(out[:rows, :columns], expected[:rows, :columns], atol=1e-4)

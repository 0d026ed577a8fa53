"""The encoder and the decoder against the plain statement of the equations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from deeprest import Layer, Scheme, Transform
from deeprest._runtime import sizes
from deeprest._runtime.execution import execute
from deeprest._runtime.simd.vectors import LANES, buffer
from deeprest.image.regions import Box
from deeprest.transform.encoder import Encoder
from deeprest.transform.filtering import filter_plane
from deeprest.transform.patches import gather_patches, overlap_add
from tests import plain

SHAPES = {
    "one layer": [(5, 5, 1)],
    "pointwise": [(9, 9, 1), (1, 1, 49), (1, 1, 36)],
    "spatial": [(4, 4, 1), (3, 2, 7), (1, 1, 20), (2, 3, 5)],
}


def random_transform(shapes, unitary=True, **scheme):
    rng = np.random.default_rng(1)
    layers = []
    for shape in shapes:
        length = math.prod(shape)
        matrix = np.linalg.qr(rng.normal(size=(length, length)))[0]
        if not unitary:
            matrix = np.vstack([matrix * rng.uniform(0.7, 1.4, length), matrix[:3]])
        layers.append(Layer(matrix.reshape(-1, *shape)))
    return Transform(tuple(layers), Scheme(**scheme))


def random_plane(*size):
    return np.random.default_rng(2).normal(3, 1, size).astype(np.float32)


@pytest.mark.parametrize("shapes", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("shrinkage", ["hard", "soft"])
def test_codes_equal_the_plain_encoder(shapes, shrinkage):
    transform = random_transform(shapes, boundary="wrap", shrinkage=shrinkage)
    plane, thresholds = random_plane(21, 26), [1.5] * len(shapes)
    filters = [layer.filters for layer in transform.layers]
    means, expected = plain.encode(plane, filters, thresholds, shrinkage == "soft")

    codes = Encoder(transform, thresholds).encode(plane, Box(0, 0, *plane.shape))
    # The package names a window by its last position, and the plain statement by its first.
    shift = np.zeros(2, int)
    for layer, starts, wanted in zip(transform.layers, codes.starts, expected, strict=True):
        shift += np.subtract(layer.window, 1)
        dense = np.zeros((plane.size, layer.maps))
        entries = slice(starts[0], starts[-1])
        positions = np.repeat(np.arange(plane.size), np.diff(starts))
        dense[positions, codes.indices[entries]] = codes.values[entries]
        wanted = np.roll(wanted.T.reshape(*plane.shape, -1), shift, (0, 1))
        assert np.count_nonzero(wanted) > 20
        np.testing.assert_allclose(dense.reshape(wanted.shape), wanted, atol=1e-4)
    rolled = np.roll(means.reshape(plane.shape), transform.patch_size - 1, (0, 1))
    np.testing.assert_allclose(codes.means, rolled, atol=1e-5)


@pytest.mark.parametrize("shapes", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("shrinkage", ["hard", "soft"])
@pytest.mark.parametrize("unitary", [True, False])
def test_filtering_equals_the_plain_statement(shapes, shrinkage, unitary, execution):
    transform = random_transform(shapes, unitary, boundary="wrap", shrinkage=shrinkage)
    plane, thresholds = random_plane(23, 19), [1.5] * len(shapes)
    filters = [layer.filters for layer in transform.layers]
    codes = plain.encode(plane, filters, thresholds, shrinkage == "soft")
    np.testing.assert_allclose(
        filter_plane(plane, transform, thresholds, execution),
        plain.decode(*codes, filters, plane.shape),
        atol=1e-4,
    )


def test_mirrored_and_weighted_filtering_equals_the_plain_statement(execution):
    transform = random_transform(SHAPES["pointwise"], boundary="mirror", averaging="sparsity")
    plane, thresholds = random_plane(20, 17), [2.2, 1.8, 1.8]
    filters = [layer.filters for layer in transform.layers]
    mirrored = np.pad(plane, 8, mode="symmetric")
    means, codes = plain.encode(mirrored, filters, thresholds)
    weights = 1 / (1 + np.count_nonzero(np.vstack(codes), axis=0))
    expected = plain.decode(means, codes, filters, mirrored.shape, weights)[8:-8, 8:-8]
    actual = filter_plane(plane, transform, thresholds, execution)
    np.testing.assert_allclose(actual, expected, atol=1e-4)


@given(
    size=st.tuples(st.integers(1, 30), st.integers(1, 30)),
    stride=st.integers(1, 4),
    boundary=st.sampled_from(["wrap", "mirror"]),
    window=st.tuples(st.integers(1, 3), st.integers(1, 3)),
    unitary=st.booleans(),
    first_threshold=st.sampled_from([0, 1, 100]),
)
def test_zero_last_threshold_with_all_maps_reconstructs(
    size, stride, boundary, window, unitary, first_threshold
):
    shapes = [(4, 4, 1), (*window, 16 if unitary else 19)]
    transform = random_transform(shapes, unitary, stride=stride, boundary=boundary)
    plane = random_plane(*size)
    with execute(1) as execution:
        restored = filter_plane(plane, transform, [first_threshold, 0], execution)
    np.testing.assert_allclose(restored, plane, atol=2e-5)


@pytest.mark.parametrize("shapes", SHAPES.values(), ids=SHAPES)
@pytest.mark.parametrize("stride", [1, 3])
def test_tiles_leave_no_trace(shapes, stride, execution):
    transform = random_transform(shapes, stride=stride, averaging="sparsity")
    arguments = random_plane(70, 53), transform, [1.5] * len(shapes), execution
    whole = filter_plane(*arguments)
    with sizes.using(filtering_tiles=(7, 7)):
        np.testing.assert_array_equal(filter_plane(*arguments), whole)


@given(st.integers(2, 16), st.integers(1, 2))
def test_extracting_and_adding_patches_are_adjoint(size, stride):
    rng = np.random.default_rng(size)
    rows, columns = (grid.ravel() * stride for grid in np.mgrid[:5, :6])
    image = buffer(4 * stride + size, 5 * stride + size)
    image[:] = rng.normal(size=image.shape)
    patches = buffer(len(rows), size * size + LANES)
    gather_patches(patches, image[:, :, None], rows, columns, (size, size), False)
    windows = np.lib.stride_tricks.sliding_window_view(image, (size, size))[rows, columns]
    np.testing.assert_array_equal(patches[:, : size * size], windows.reshape(len(rows), -1))

    levels = rng.normal(size=(5, 6)).astype(np.float32)
    spread = buffer(*image.shape)
    overlap_add(spread, levels, np.ones(size, np.float32), stride)
    forward = windows.sum(axis=(1, 2), dtype=float) @ levels.ravel()
    assert forward == pytest.approx(np.vdot(image, spread), abs=1e-3)


def test_the_decoder_is_the_adjoint_of_the_encoder_over_the_coverage(execution):
    """A linear filter P* Ωᵀ Ω P / n, with any rows of Ω left out, is symmetric."""
    half = random_transform([(4, 4, 1)]).layers[0].filters[:7]
    half = half - half.mean(axis=(1, 2, 3), keepdims=True)
    transform = Transform((Layer(half),), Scheme(boundary="wrap"))
    x, y = np.random.default_rng(3).normal(size=(2, 12, 15)).astype(np.float32)
    fx, fy = (filter_plane(plane, transform, [0], execution) for plane in (x, y))
    assert not np.allclose(fx, x, atol=0.1)
    assert np.vdot(fx, y) == pytest.approx(np.vdot(x, fy), abs=1e-4)

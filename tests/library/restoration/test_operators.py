"""The operators and the solver's tiles, against their plain statements."""

import numpy as np
import pytest
from scipy import signal

from deeprest.operators.blur import Blur
from deeprest.operators.masking import Masking, smoothly_filled
from deeprest.operators.operator import Observation


def normal(seed, shape):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def example(name):
    """An operator, and the shapes of its input and its output."""
    shape = (2, 4, 7, 8) if name == "volume" else (2, 1, 9, 10)
    known = normal(0, shape) > -1
    if name == "mask":
        return Masking(known), shape, shape
    kernels = np.abs(normal(1, (2, 3 if name == "volume" else 1, 3, 5)))
    wider = (2, *np.add(shape[1:], kernels.shape[1:]) - 1)
    return Blur(kernels / kernels.sum(axis=(1, 2, 3), keepdims=True), known), wider, shape


@pytest.mark.parametrize("name", ["mask", "plane", "volume"])
def test_the_adjoint_is_the_transpose(name):
    operator, inner, outer = example(name)
    x, y = normal(2, inner), normal(3, outer)
    assert np.vdot(operator.forward(x), y) == pytest.approx(
        np.vdot(x, operator.adjoint(y)), abs=1e-4
    )


def test_a_blur_is_a_convolution_that_does_not_wrap():
    kernel, image = normal(0, (1, 3, 5, 7)), normal(1, (1, 8, 20, 21))
    expected = signal.convolve(image, kernel, "valid")
    found = Blur(kernel, np.ones(expected.shape, bool)).forward(image)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["mask", "plane", "volume"])
def test_data_steps_reach_the_least_squares_solution(name):
    operator, inner, outer = example(name)
    observed = Observation(normal(2, outer), 0.1 + np.abs(normal(3, outer)) / 10)
    estimate, prior_variances = normal(4, inner), 1 + np.abs(normal(5, inner[1:]))
    for _ in range(6):
        found = operator.data_step(observed, estimate, prior_variances)
    misfit = (operator.forward(found) - observed.values) / observed.variances
    gradient = operator.adjoint(misfit) + (found - estimate) / prior_variances
    assert np.abs(gradient).max() < 2e-3


def test_a_first_guess_keeps_what_is_known_and_stays_within_it():
    values = np.broadcast_to(np.linspace(1, 2, 90, dtype=np.float32), (1, 1, 71, 90))
    known = np.ones(values.shape, bool)
    known[..., 10:60, 20:70] = False
    filled = smoothly_filled(np.where(known, values, np.float32("nan")), known)
    np.testing.assert_array_equal(filled[known], values[known])
    assert np.abs(filled - values).max() < 0.2

"""Point-spread functions as people measure them."""

import numpy as np
import pytest

import deeprest
from benchmarks.blurs import gaussian, kernels
from deeprest.operators import psf as psfs
from tests import samples

SPOT = gaussian(1.5, 1.5)


def prepared(psf):
    return psfs.measured(np.reshape(psf, (1,) * (4 - np.ndim(psf)) + np.shape(psf)))


def difference(found, expected):
    """The light that is misplaced, with both centred."""
    both = [np.squeeze(found.kernels), expected / expected.sum()]
    one, other = (np.pad(x, [(30 - n // 2,) * 2 for n in np.atleast_1d(x).shape]) for x in both)
    return np.abs(one - other).sum()


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (SPOT * 4000, "normalised"),
        (np.pad(SPOT, ((0, 8), (5, 1))), "off centre"),
        (np.pad(SPOT, ((0, 2), (0, 0))), "off centre"),
        (np.pad(SPOT, ((0, 1), (1, 0))), "even length"),
        (np.pad(SPOT, 6) + 0.01, "background"),
        (np.pad(SPOT, 6) - 0.0001, "background"),
    ],
    ids=["bright", "off centre", "by one pixel", "even", "background", "negative background"],
)
def test_a_measured_function_is_put_right_and_that_is_said(given, said):
    found = prepared(given)
    assert difference(found, SPOT) < 0.01
    assert said in found.notes[0]


@pytest.mark.parametrize("spot", [SPOT, gaussian(2, 1.5, 1.5)], ids=["2-D", "3-D"])
def test_a_bead_in_a_cameras_noise(spot):
    room = [(3, 8), (9, 6), (5, 10)][-spot.ndim :]
    light = np.pad(spot / spot.max(), room) * 3000 + 100
    assert difference(prepared(np.random.default_rng(0).poisson(light)), spot) < 0.1


@pytest.mark.parametrize(
    "psf",
    [
        np.ones((7, 7)),
        np.eye(9),
        SPOT,
        gaussian(3, 3)[6:-6, 6:-6],
        np.squeeze(psfs.disc(4).kernels),
    ],
    ids=["box", "line", "Gaussian", "cut Gaussian", "disc"],
)
def test_a_sound_function_is_left_alone(psf):
    found = prepared(psf / psf.sum())
    assert (found.notes, difference(found, psf) < 1e-4) == ((), True)


@samples.needs_data
def test_measured_shakes_are_left_alone():
    for psf in kernels().values():
        found = prepared(psf)
        assert (found.notes, difference(found, psf) < 1e-4) == ((), True)


def test_gaussians_and_discs_have_the_size_that_was_asked_for():
    def variance(found):
        profile = found.kernels.sum(axis=(0, 1, 2))
        return profile @ (np.arange(len(profile)) - len(profile) // 2) ** 2

    assert variance(psfs.gaussian([0, 1, 2.5])) == pytest.approx(2.5**2, rel=0.01)
    assert variance(psfs.disc(4.5)) == pytest.approx(4.5**2 / 4 + 1 / 12, rel=0.01)


@pytest.mark.parametrize(
    ("psf", "options", "cause"),
    [
        (np.zeros((5, 5)), {}, "zero"),
        (np.where(SPOT > 0.05, np.nan, SPOT), {}, "NaN"),
        (np.ones((41, 5)), {}, "41×5.*40×50"),
        (-SPOT, {}, "bright"),
        (np.ones((3, 5, 5)), {}, "slices"),
        (np.ones((2, 2, 2, 2)), {}, "axes"),
        (SPOT + 0j, {}, "real"),
        (None, {}, "psf_sigma.*psf_radius"),
        (SPOT, {"psf_sigma": 1}, "both"),
        (None, {"psf_sigma": 30}, "larger"),
        (None, {"psf_sigma": 0}, "zero"),
        (None, {"psf_sigma": [1, 1, 1]}, "slices"),
        (None, {"psf_radius": 21}, "larger"),
    ],
)
def test_a_useless_function_is_refused(psf, options, cause):
    with pytest.raises(deeprest.InvalidOptionError, match=cause):
        deeprest.deblur(samples.grey(40, 50), psf, **options)

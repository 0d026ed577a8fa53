import numpy as np
import pytest

import deeprest
from tests import samples


@pytest.mark.parametrize("sigma", [8, 25, 100])
@pytest.mark.parametrize("truth", [samples.grey(256, 256), samples.colour(200, 200)], ids=np.ndim)
def test_white_noise_is_measured(truth, sigma):
    estimate = deeprest.estimate_noise(samples.noisy(truth, sigma))
    photographs_own = deeprest.estimate_noise(truth, noise="white").sigma
    assert estimate.sigma == pytest.approx(np.hypot(sigma, photographs_own), rel=0.06)


@pytest.mark.parametrize(("width", "value"), [(100, 0), (500, 0), (8, -1e6), (13, -1e6)])
def test_constant_padding_does_not_lower_the_estimate(width, value):
    image = np.pad(samples.noisy(samples.grey(256, 256), 20), width, constant_values=value)
    assert deeprest.estimate_noise(image).sigma == pytest.approx(20, rel=0.06)


@pytest.mark.parametrize("shape", [(1, 600), (24, 24)])
def test_images_with_few_patches_are_measured(shape):
    image = samples.noisy(np.zeros(shape), 10)
    assert deeprest.estimate_noise(image).sigma == pytest.approx(10, rel=0.2)


def test_grey_saved_as_rgb_is_denoised_as_well_as_grey():
    truth = samples.grey()
    image = samples.noisy(truth, 20)
    as_rgb = deeprest.denoise(np.dstack([image] * 3))
    expected = samples.psnr(deeprest.denoise(image), truth)
    assert samples.psnr(as_rgb[:, :, 1], truth) == pytest.approx(expected, abs=0.1)

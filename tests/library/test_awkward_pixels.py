"""Samples of the kinds that have broken other denoisers."""

import numpy as np
import pytest

import deeprest
from tests import samples
from tests.samples import psnr

TRUTH = samples.grey(160, 160)
NOISY = samples.noisy(TRUTH, 15)
BASELINE = psnr(deeprest.denoise(NOISY), TRUTH)


@pytest.mark.parametrize("sigma", [None, 5])
@pytest.mark.parametrize("shape", [(40, 40), (150, 150, 3), (5, 40, 40)])
@pytest.mark.parametrize("value", [np.uint8(0), np.uint16(65535), np.int16(-7), np.float64(0.1)])
def test_a_constant_image_is_unchanged(value, shape, sigma):
    image = np.full(shape, value)
    np.testing.assert_array_equal(deeprest.denoise(image, sigma=sigma), image, strict=True)


@pytest.mark.parametrize("shape", [(1, 1), (1, 1, 3), (2, 2), (1, 9), (7, 7, 3), (9, 9)])
def test_an_image_too_small_to_measure_is_unchanged(shape):
    image = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    result = deeprest.denoise_with_details(image)
    np.testing.assert_array_equal(result.image, image, strict=True)
    assert result.notices[0].code == "no_noise"


@pytest.mark.parametrize("shape", [(1, 401), (401, 1), (2, 333), (17, 131), (33, 31)])
def test_thin_and_odd_images_lose_noise(shape):
    truth = 100 + np.add.outer(*map(np.arange, shape)) / 5
    noisy = samples.noisy(truth, 10)
    assert psnr(deeprest.denoise(noisy), truth) > psnr(noisy, truth) + 4


@pytest.mark.parametrize(("scale", "offset"), [(1 / 255, 0), (1e-4 / 255, 0), (3, -2000), (-1, 0)])
def test_floats_keep_their_scale(scale, offset):
    result = deeprest.denoise((NOISY * scale + offset).astype(np.float32))
    assert result.dtype == np.float32
    assert psnr((result - offset) / scale, TRUTH) == pytest.approx(BASELINE, abs=0.1)


@pytest.mark.parametrize("bits", [12, 14])
def test_a_sensors_bits_in_sixteen_stay_in_their_range(bits):
    white = 2**bits - 1
    truth = np.minimum(TRUTH * (white / 190), white)
    image = np.clip(samples.noisy(truth, white / 20), 0, white).round().astype(np.uint16)
    for result in (deeprest.denoise(image), deeprest.decode(deeprest.encode(image))):
        assert (result.dtype, result.max()) == (np.uint16, white)
        assert result.mean() == pytest.approx(image.mean(), rel=0.003)
        assert psnr(result, truth) > psnr(image, truth) + 3


def test_integers_are_clipped_and_never_wrapped():
    truth = np.kron(np.indices((8, 8)).sum(axis=0) % 2, np.full((12, 12), 255)) - 128
    image = np.clip(samples.noisy(truth, 20), -128, 127).astype(np.int8)
    assert np.abs(deeprest.denoise(image, sigma=20) - truth).max() < 64


def with_holes(image):
    holed = image.copy()
    holed[30:70, 50:110] = np.nan
    holed[100, ::7], holed[::9, 5], holed[0, 0] = np.inf, -np.inf, np.nan
    return holed


@pytest.mark.parametrize(
    "work",
    [
        deeprest.denoise,
        lambda image: deeprest.denoise(image, preset="paper", iterations=3),
        lambda image: deeprest.decode(deeprest.encode(image).to_bytes()),
        lambda image: deeprest.decode(deeprest.encode(image, form="compact").to_bytes()),
    ],
    ids=["balanced", "paper", "exact", "compact"],
)
def test_missing_pixels_stay_and_do_not_spread(work):
    holed = with_holes(NOISY)
    present = np.isfinite(holed)
    result, whole = work(holed), work(NOISY)
    np.testing.assert_array_equal(result[~present], holed[~present])
    assert np.isfinite(result[present]).all()
    rim = np.zeros_like(present)
    rim[27:73, 47:113] = True
    for part, loss in ((present, 0.2), (present & rim, 1.0)):
        assert psnr(result[part], TRUTH[part]) > psnr(whole[part], TRUTH[part]) - loss


def test_missing_pixels_do_not_mislead_measuring_or_learning():
    holed = NOISY.copy()
    holed[:, 110:] = np.nan
    assert deeprest.estimate_noise(holed).sigma == pytest.approx(15, rel=0.08)
    assert psnr(deeprest.denoise(NOISY, model=deeprest.learn(holed)), TRUTH) > BASELINE - 0.1
    assert deeprest.compare(holed, TRUTH).psnr == pytest.approx(psnr(NOISY, TRUTH), abs=0.1)


def test_an_image_or_channel_that_is_all_missing_is_unchanged():
    nothing = np.full((20, 20), np.nan)
    assert np.isnan(deeprest.denoise(nothing)).all()
    result = deeprest.denoise(np.dstack([NOISY, np.full_like(NOISY, np.nan), NOISY]), sigma=15)
    assert np.isnan(result[..., 1]).all()
    assert psnr(result[..., 0], TRUTH) > psnr(NOISY, TRUTH) + 4


@pytest.mark.parametrize("noise", ["white", "photons"])
def test_a_blown_out_area_stays_white_and_the_rest_is_denoised(noise):
    truth = samples.grey(256, 256) * 0.8
    photons = 4 * np.random.default_rng(0).poisson(truth / 4)
    image = np.clip(photons if noise == "photons" else samples.noisy(truth, 15), 0, 255).astype(
        "u1"
    )
    blown = image.copy()
    blown[:, 110:] = 255
    result, rest = deeprest.denoise(blown), np.s_[:, :104]
    assert (result[:, 120:] == 255).all()
    assert psnr(result[rest], truth[rest]) > psnr(deeprest.denoise(image)[rest], truth[rest]) - 0.3


@pytest.mark.parametrize("count", [2, 5, 70])
def test_each_of_several_channels_has_its_own_noise(count):
    sigmas = np.resize([12, 30], count)
    truth = np.dstack([np.roll(TRUTH[:64, :64], 5 * index, 0) for index in range(count)])
    noisy = truth + np.random.default_rng(0).normal(size=truth.shape) * sigmas
    result = deeprest.denoise_with_details(noisy, channel_axis=-1, preset="fast", iterations=2)
    assert [each.sigma for each in result.noise.channels] == pytest.approx(sigmas, rel=0.25)
    assert result.model.channels == count
    assert ((result.image - truth).std(axis=(0, 1)) < 0.8 * sigmas).all()


def test_a_sixteen_bit_gradient_has_no_bands_when_stretched():
    truth = np.tile(np.linspace(30000, 30200, 400), (160, 1))
    result = deeprest.denoise(samples.noisy(truth, 8).round().astype(np.uint16))
    assert len(np.unique(result)) > 190
    # Rounding alone makes steps of 0 and 1. A band would end in a larger one.
    assert np.abs(np.diff(result.mean(axis=0)) - 0.5).max() < 0.75
    assert np.std(result - truth) < 1


@pytest.mark.parametrize(
    "work", [deeprest.denoise, lambda image: deeprest.decode(deeprest.encode(image).to_bytes())]
)
def test_hidden_colour_does_not_reach_the_picture(work):
    alpha = np.where(np.hypot(*np.indices((96, 96)) - 48) < 40, samples.grey(96, 96) | 1, 0)
    one = np.dstack([samples.noisy_bytes(samples.colour(), 15), alpha]).astype(np.uint8)
    other = one.copy()
    other[alpha == 0, :3] = (0, 255, 0)
    first, second, seen = work(one), work(other), alpha > 0
    np.testing.assert_array_equal(first[seen], second[seen])
    np.testing.assert_array_equal(second[~seen], other[~seen])
    np.testing.assert_array_equal(second[..., 3], alpha)
    assert psnr(first[seen, :3], samples.colour()[seen]) > 29


def test_samples_too_large_to_work_on_are_refused():
    with pytest.raises(deeprest.InvalidImageError, match="1e100"):
        deeprest.denoise(NOISY.astype(np.float64) * 1e200)

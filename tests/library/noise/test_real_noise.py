"""Noise that is not white, with nothing given but the image."""

import numpy as np
import pytest
import skimage.data
from scipy.ndimage import gaussian_filter

import deeprest
from tests import samples

GREY, COLOUR = skimage.data.camera()[:320, 100:420], samples.colour(256, 256)
CELL = skimage.data.cell()[200:520, 220:540].astype(float)


def rng():
    return np.random.default_rng(0)


def photons(truth, gain, read_variance=0):
    return rng().normal(gain * rng().poisson(truth / gain), read_variance**0.5)


def blurred(shape, width, sigma, seed=0):
    noise = gaussian_filter(
        np.random.default_rng(seed).normal(size=shape), (width, width, 0)[: len(shape)]
    )
    return sigma * noise / noise.std()


def camera_noise():
    return blurred((256, 256, 1), 0.8, 8) + blurred(COLOUR.shape, 1.8, 4, seed=1)


def gain_over_white(image, truth, **options):
    found, white = (deeprest.denoise(image, noise=noise, **options) for noise in ("auto", "white"))
    return samples.psnr(found, truth) - samples.psnr(white, truth)


@pytest.mark.parametrize(("gain", "read_variance"), [(1, 20), (5, 60), (30, 0)])
def test_photon_noise_is_fitted_within_a_tenth(gain, read_variance):
    found = deeprest.estimate_noise(photons(CELL, gain, read_variance))
    (channel,) = found.channels
    assert found.kind == "poisson"
    assert channel.gain == pytest.approx(gain, rel=0.1)
    for intensity in (60, 120, 180):
        fitted = np.sqrt(channel.gain * intensity + channel.offset)
        assert fitted == pytest.approx(np.sqrt(gain * intensity + read_variance), rel=0.1)


@pytest.mark.parametrize("width", [0.6, 1, 1.4])
def test_blurred_noise_is_fitted_within_a_tenth_and_removed(width):
    noise = blurred(GREY.shape, width, 15)
    found = deeprest.estimate_noise(GREY + noise)
    assert found.kind == "correlated"
    assert found.sigma == pytest.approx(15, rel=0.1)
    assert found.correlation == pytest.approx([np.mean(noise[1:] * noise[:-1]) / 225] * 2, abs=0.06)
    assert gain_over_white(GREY + noise, GREY, preset="fast") > 1


@pytest.mark.parametrize("gain", [10, 30, 60])
def test_few_photons_are_denoised_without_bias(gain):
    image = photons(CELL, gain)
    denoised = deeprest.denoise(image)
    assert denoised.mean() == pytest.approx(image.mean(), rel=0.001)
    for part in (CELL < 60, CELL > 150):
        assert denoised[part].mean() == pytest.approx(CELL[part].mean(), rel=0.06)
    assert samples.psnr(denoised, CELL) > samples.psnr(image, CELL) + 15


def test_rounding_a_dark_background_does_not_move_the_mean():
    truth = np.where(CELL > 150, 40, 2.3)
    image = rng().poisson(truth).astype(np.uint16)
    assert deeprest.denoise(image).mean() == pytest.approx(image.mean(), rel=0.005)


@pytest.mark.parametrize(("side", "level"), [(100, 0.3), (100, 1.4), (256, 5.3)])
def test_a_dim_flat_field_keeps_its_mean(side, level):
    image = rng().poisson(level, (side, side)).astype(np.uint8)
    assert deeprest.denoise(image).mean() == pytest.approx(image.mean(), rel=0.005)


def test_a_choice_that_cannot_be_measured_gets_a_warning():
    result = deeprest.denoise_with_details(photons(CELL[:60, :60], 4), noise="poisson")
    assert result.notices[0].code == "noise_not_measured"


def test_noise_under_a_gamma_curve_is_followed():
    linear = 40 + 3000 * (GREY / 255) ** 2.2
    truth, image = (255 * (x / 3200) ** 0.4 for x in (linear, np.abs(photons(linear, 2, 400))))
    found = deeprest.estimate_noise(image)
    assert found.kind == "uneven"
    assert found.channels[0].sigmas[0] > 1.5 * found.channels[0].sigmas[-1]
    assert gain_over_white(image, truth, preset="fast") > 0.5


def test_a_cameras_grain_and_blotches_are_removed():
    image = COLOUR + camera_noise()
    assert deeprest.estimate_noise(image).kind == "camera"
    assert gain_over_white(image, COLOUR) > 1.8


def test_fine_detail_is_not_removed_with_coarse_noise():
    noise = blurred(GREY.shape, 1.2, 15)
    removed = GREY + noise - deeprest.denoise(GREY + noise)
    finest = [np.diff(each, 2).std() for each in (removed, noise)]
    assert finest[0] < 1.5 * finest[1]


def test_photon_noise_in_colour_is_removed():
    assert gain_over_white(photons(COLOUR + 2.0, 6), COLOUR + 2.0) > 2


def test_each_colour_has_its_own_level():
    image = COLOUR + rng().normal(size=COLOUR.shape) * (8, 15, 35)
    sigmas = [channel.sigma for channel in deeprest.estimate_noise(image).channels]
    assert sigmas == pytest.approx([8, 15, 35], rel=0.1)
    assert gain_over_white(image, COLOUR, preset="fast") > 0.5


@pytest.mark.parametrize("channels", [2, 3])
def test_an_empty_channel_stays_empty_beside_photon_noise(channels):
    image = np.zeros((*CELL.shape, channels))
    image[:, :, 0] = photons(CELL, 8)
    result = deeprest.denoise_with_details(image, channel_axis=2, preset="fast")
    denoised = result.image
    assert result.noise.channels[0].gain == pytest.approx(8, rel=0.1)
    assert np.abs(denoised[:, :, 1:]).max() < 1e-3
    assert samples.psnr(denoised[:, :, 0], CELL) > samples.psnr(image[:, :, 0], CELL) + 12


@pytest.mark.parametrize("noise", [blurred(GREY.shape, 0.9, 12), rng().normal(0, 12, GREY.shape)])
def test_highlights_and_borders_do_not_drag_the_estimate_down(noise):
    image = np.pad(np.minimum(GREY + noise, 215), 70)
    assert deeprest.estimate_noise(image).sigma == pytest.approx(12, rel=0.12)


@pytest.mark.parametrize("image", [photons(CELL, 4), COLOUR + camera_noise()], ids=np.ndim)
@pytest.mark.parametrize(("scale", "offset"), [(1e-7, 0), (37, -5e5)])
def test_scale_and_offset_change_nothing(image, scale, offset):
    plain, moved = (deeprest.estimate_noise(x) for x in (image, image * scale + offset))
    assert (moved.kind, moved.sigma / scale) == (plain.kind, pytest.approx(plain.sigma, rel=0.01))
    denoised = (deeprest.denoise(image * scale + offset, preset="fast") - offset) / scale
    assert samples.psnr(denoised, deeprest.denoise(image, preset="fast")) > 48


@pytest.mark.parametrize("name", ["grass", "gravel", "brick", "camera", "coffee"])
def test_clean_images_are_left_nearly_alone(name):
    image = getattr(skimage.data, name)()
    assert deeprest.psnr(deeprest.denoise(image), image, 255) >= 40


@pytest.mark.parametrize("sigma", [10, 50])
def test_white_noise_does_as_well_as_with_sigma_given(sigma):
    image = samples.noisy(GREY, sigma)
    result = deeprest.denoise_with_details(image)
    assert result.noise == deeprest.estimate_noise(image)
    assert result.noise.kind == "white"
    given = samples.psnr(deeprest.denoise(image, sigma=sigma), GREY)
    assert samples.psnr(result.image, GREY) > given - 0.1


def test_the_user_can_overrule_the_choice():
    image = photons(CELL, 4)
    for noise in ("white", "poisson", "camera"):
        assert deeprest.estimate_noise(image, noise=noise).kind == noise
    paper = deeprest.denoise_with_details(image, preset="paper", iterations=0)
    assert paper.noise.kind == "white"
    with pytest.raises(deeprest.InvalidOptionError, match="sigma describes white noise"):
        deeprest.denoise(image, sigma=3, noise="poisson")


def test_threads_change_no_byte():
    image = photons(COLOUR + 5.0, 6)
    one, three = (deeprest.denoise(image, threads=n, preset="fast") for n in (1, 3))
    np.testing.assert_array_equal(one, three)


ODD = {
    "two levels": rng().integers(0, 2, (200, 200)),
    "rare photons": rng().poisson(0.02, (200, 200, 3)),
    "ramp": np.add.outer(np.arange(200.0), np.arange(200.0)),
    "stripes": np.tile(np.arange(200) % 7, (200, 1)),
    "drawing": np.kron(rng().integers(0, 255, (20, 20, 3)), np.ones((10, 10, 1))),
    "grey as colour": np.dstack([photons(CELL, 4)] * 3),
    "strip": photons(CELL, 4).reshape(8, -1),
    "heavy tails": rng().standard_cauchy((200, 200)),
}


@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize("noise", ["auto", "poisson", "camera"])
def test_odd_images_give_finite_results_with_their_mean(name, noise):
    image = ODD[name].astype(np.float32)
    result = deeprest.denoise_with_details(
        image, noise=noise, outliers="keep", preset="fast", iterations=1
    )
    assert np.isfinite([result.sigma, *result.noise.correlation]).all()
    assert np.isfinite(result.image).all()
    # A camera's noise darkens a picture, so undoing that moves the mean.
    tolerance = 0.03 if noise == "camera" else 0.003
    assert abs(result.image.mean() - image.mean()) <= tolerance * np.abs(image).mean()


@samples.needs_data
@pytest.mark.parametrize(
    ("name", "kind", "gain"),
    [
        ("camera/d800_iso3200_2", "camera", 4),
        ("microscopy/Confocal_FISH", "poisson", 9),
        ("microscopy/WideField_BPAE_G", "correlated", 8),
    ],
)
def test_real_pairs(name, kind, gain):
    noisy, mean = (
        deeprest.read_image(samples.DATA / f"{name}_{k}.png").pixels for k in ("real", "mean")
    )
    result = deeprest.denoise_with_details(noisy)
    assert result.noise.kind == kind
    assert samples.psnr(result.image, mean) > samples.psnr(noisy, mean) + gain
    assert result.image.mean() == pytest.approx(noisy.mean(), rel=0.005)


@pytest.mark.parametrize("width", [0.6, 1.0])
def test_texture_is_not_counted_as_blurred_noise(width):
    textured = skimage.data.chelsea()[:, :, 1]
    found = deeprest.estimate_noise(textured + blurred(textured.shape, width, 12))
    assert found.sigma == pytest.approx(12, rel=0.05)

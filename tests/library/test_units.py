"""Levels and targets on images that do not run from 0 to 255."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import deeprest
from tests import samples
from tests.samples import DATA, needs_data
from tests.told import told

TRUTH = samples.grey(160, 160)
NOISY = samples.noisy(TRUTH, 20).clip(0, 255)
DIM = (samples.noisy(TRUTH, 3).clip(0, 255) * 3).astype(np.uint16)
QUICK = {"preset": "fast", "iterations": 0}


@pytest.mark.parametrize(
    "work",
    [deeprest.denoise_with_details, deeprest.learn_with_details, deeprest.encode_with_details],
)
@pytest.mark.parametrize(
    ("image", "words"),
    [
        (NOISY / 255, ("detail", "float32", "0 to 1")),
        ((NOISY * 257).astype("u2"), ("remain", "uint16", "65535")),
    ],
    ids=["0 to 1", "16 bits"],
)
def test_a_sigma_in_the_wrong_units_is_told(work, image, words):
    (notice,) = work(image, sigma=25, **QUICK).notices
    assert notice.code == "sigma_far_from_noise"
    assert all(word in notice.message for word in ("sigma 25", *words))


@pytest.mark.parametrize("sigma", [10, 20, 45])
def test_a_sigma_near_the_noise_is_not(sigma):
    assert deeprest.denoise_with_details(NOISY, sigma=sigma, **QUICK).warnings == ()


def test_the_level_of_coarse_noise_is_not_judged_by_its_finest_grain():
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 1)
    image = samples.grey(256, 256) + 15 * noise / noise.std()
    assert deeprest.denoise_with_details(image, sigma=20, **QUICK).warnings == ()


def test_the_channel_that_a_sigma_does_not_suit_is_named():
    result = deeprest.denoise_with_details(
        np.stack([NOISY, NOISY * 50]), channel_axis=0, sigma=20, **QUICK
    )
    assert "channel 2" in told(result.warnings)["sigma_far_from_noise"]


def with_hot_pixels(image):
    image = image.copy()
    image[::70, ::70] = 65535
    return image


@pytest.mark.parametrize(
    "image",
    [
        DIM,
        DIM + 30_000,
        with_hot_pixels(DIM),
        DIM.astype("i2") - 400,
        DIM.astype("f4") / 12_000,
        (DIM // 40).astype("u1"),
    ],
    ids=["dim", "offset", "hot pixels", "signed", "floats", "8 bits"],
)
def test_the_default_target_follows_the_range_in_use(image):
    encoded = deeprest.encode_with_details(image, form="compact")
    span = np.ptp(np.quantile(image, [0.001, 0.999]))
    assert samples.psnr(deeprest.decode(encoded.codes), image, span) > 34
    assert (encoded.warnings, len(encoded.codes.to_bytes()) < image.size) == ((), True)


@pytest.mark.parametrize("axis", [0, None], ids=["channels", "frames"])
def test_a_dim_plane_survives_beside_a_bright_one(axis):
    image = np.stack([DIM * 85, DIM])
    decoded = deeprest.decode(deeprest.encode(image, form="compact", channel_axis=axis))
    assert samples.psnr(decoded[1], DIM, 765) > 34


@pytest.mark.parametrize("bar", [0, 20_000, 65535])
def test_a_scale_bar_or_a_border_does_not_count_as_range(bar):
    image = DIM + 30_000
    image[:10] = bar
    decoded = deeprest.decode(deeprest.encode(image, form="compact"))
    assert samples.psnr(decoded[16:], image[16:], 765) > 34
    assert deeprest.encode_with_details(image, form="compact", target_psnr=40).warnings


def test_a_target_that_loses_the_picture_is_told():
    (notice,) = deeprest.encode_with_details(DIM, form="compact", target_psnr=40).notices
    assert (notice.code, " 76" in notice.message) == ("target_too_low", True)
    assert deeprest.encode_with_details(TRUTH, form="compact", target_psnr=25).warnings == ()


@needs_data
def test_microtubules_survive_the_default():
    image = deeprest.read_image(DATA / "failing/xy_16bit__microtubules.tif")
    decoded = deeprest.decode(deeprest.encode(image, form="compact"))
    assert samples.psnr(decoded, image.pixels, 855) > 38

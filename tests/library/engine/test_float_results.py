"""Results as floats, the warning that suggests them, and the noise map's file."""

import io

import numpy as np
import pytest
import tifffile

import deeprest
from tests import samples

TRUTH = 0.3 + samples.grey(160, 160) / 100
PHOTONS = np.random.default_rng(0).poisson(TRUTH).astype(np.uint16)


def through_a_file(data, **options):
    result = deeprest.denoise_with_details(deeprest.read_image(data), preset="fast", **options)
    return result, tifffile.TiffFile(io.BytesIO(deeprest.write_image(result.file, "tiff")))


def test_rounding_a_few_photons_is_warned_of_and_floats_avoid_it():
    rounded = deeprest.denoise_with_details(PHOTONS)
    exact = deeprest.denoise_with_details(PHOTONS, output_dtype="float32")
    assert rounded.notices[0].code == "rounding"
    assert (exact.image.dtype, exact.warnings) == (np.float32, ())
    assert samples.psnr(exact.image, TRUTH) > samples.psnr(rounded.image, TRUTH) + 1


@pytest.mark.parametrize("sigma", [4, 20])
def test_an_ordinary_picture_gets_no_such_warning(sigma):
    assert deeprest.denoise_with_details(samples.noisy_bytes(samples.grey(), sigma)).warnings == ()


def test_floats_are_the_result_before_rounding_and_leave_the_input_alone():
    image = samples.noisy_bytes(samples.colour(), 15)
    kept = image.copy()
    exact = deeprest.denoise_with_details(image, sigma=15, output_dtype="float32", overwrite=True)
    np.testing.assert_array_equal(image, kept)
    assert np.abs(np.clip(exact.image, 0, 255) - deeprest.denoise(image, sigma=15)).max() < 0.501


def test_an_ome_tiff_keeps_its_calibration_and_says_that_it_holds_floats():
    metadata = {"axes": "ZYX", "PhysicalSizeX": 0.25, "SignificantBits": 12}
    data = samples.saved(np.array([PHOTONS] * 2), "tiff", ome=True, metadata=metadata)
    result, tiff = through_a_file(data, output_dtype="float32")
    pixels = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (pixels["Type"], pixels["PhysicalSizeX"]) == ("float", 0.25)
    assert "SignificantBits" not in pixels
    np.testing.assert_array_equal(tiff.asarray(), result.image)


def test_floats_of_a_tiff_in_which_zero_is_white_look_the_same():
    image = samples.noisy_bytes(samples.grey(), 5)
    _, tiff = through_a_file(
        samples.saved(image, "tiff", photometric="miniswhite"), output_dtype="float32"
    )
    assert tiff.pages.first.photometric == tifffile.PHOTOMETRIC.MINISBLACK
    assert samples.psnr(tiff.asarray(), 255 - image) > 30


@pytest.mark.parametrize("channels", [2, 4])
def test_the_map_has_no_alpha_and_is_nan_where_nothing_shows(channels):
    image = samples.noisy_bytes(np.full((64, 64, channels), 128), 10)
    image[:, :, -1] = 255 * (np.arange(64) < 48)
    result, _ = through_a_file(samples.saved(image), noise_map=True)
    found = samples.opened(deeprest.write_image(result.noise_map, "tiff")).reshape(64, 64, -1)
    assert (found.dtype, found.shape[2]) == (np.float32, channels - 1)
    assert np.isnan(found[:, 48:]).all()
    assert found[:, :48].mean() == pytest.approx(10, rel=0.15)


def test_the_map_of_a_stack_has_its_axes_and_each_planes_level():
    sigmas = np.array([[5, 20], [5, 20], [10, 20]])
    stack = np.float32(
        np.random.default_rng(0).normal(size=(3, 2, 64, 64)) * sigmas[:, :, None, None]
    )
    data = samples.saved(stack, "tiff", imagej=True, metadata={"axes": "TCYX"})
    result, _ = through_a_file(data, noise_map=True)
    with tifffile.TiffFile(io.BytesIO(deeprest.write_image(result.noise_map))) as tiff:
        assert tiff.series[0].axes == "TCYX"
        assert tiff.asarray().mean(axis=(2, 3)) == pytest.approx(sigmas, rel=0.1)


def test_with_sigma_given_the_map_is_that_sigma():
    result = deeprest.denoise_with_details(
        samples.noisy(samples.colour(), 9), sigma=9, noise_map=True
    )
    np.testing.assert_allclose(result.noise_map, 9, rtol=1e-5)

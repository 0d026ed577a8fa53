"""Outliers, stripes and periodic patterns go, and the things that look like them stay."""

from functools import partial

import numpy as np
import pytest
import skimage.data
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter, median_filter

import deeprest
from benchmarks.simulator.scenes import lettering
from tests import samples

GREY = skimage.data.coins()[40:232, 60:252].astype(float)
ROWS, COLUMNS = np.indices(GREY.shape)
denoise = partial(deeprest.denoise_with_details, preset="fast")


def rng():
    return np.random.default_rng(1)


def named(result, word):
    return any(word in step for step in result.noise.steps)


def struck(image, density, values):
    return np.where(rng().random(image.shape) < density, values, image)


@pytest.mark.parametrize(("density", "sigma"), [(0.02, 0), (0.15, 0), (0.05, 10)])
def test_salt_and_pepper_comes_out_better_than_through_a_median(density, sigma):
    values = 255 * np.random.default_rng(2).integers(2, size=GREY.shape)
    image = struck(samples.noisy_bytes(GREY, sigma), density, values).astype(np.uint8)
    result, filtered = denoise(image), denoise(median_filter(image, 3)).image
    assert named(result, "impulse")
    assert samples.psnr(result.image, GREY) > samples.psnr(filtered, GREY) + 1


def test_hot_pixels_go_and_the_stars_among_them_stay():
    points = (ROWS % 16 == 8) & (COLUMNS % 16 == 8)
    stars = gaussian_filter(points * 1.0, 0.9)
    truth = 100 + 150 * stars / stars.max()
    hot = (rng().random(truth.shape) < 0.003) & (truth < 101)
    result = denoise(samples.noisy(truth, 5) + 150 * hot)
    assert np.mean(np.abs(result.image - truth)[hot] < 15) > 0.98
    assert result.image[points].min() > 225


@pytest.mark.parametrize("outliers", ["auto", "remove"])
def test_thin_lines_and_text_stay_among_impulses(outliers):
    ink = (lettering(np.random.default_rng(3), GREY.shape)[:, :, 0] > 0.5) & (ROWS < 90)
    lines = (ROWS == 120) | ((ROWS == COLUMNS) & (ROWS > 100))
    truth = np.where(ink | lines, 255, GREY / 2)
    result = denoise(struck(samples.noisy_bytes(truth, 4), 0.01, 255), outliers=outliers)
    assert result.image[lines].min() > 220
    assert np.mean(result.image[ink] > 220) > 0.97
    assert np.mean(result.image[~(ink | lines)] > 220) < 0.002


@samples.needs_data
def test_pieces_of_thin_filaments_are_not_outliers():
    noisy, truth = (
        deeprest.read_image(samples.DATA / f"failing/stains_rgb_{k}.tif").pixels
        for k in ("real", "mean")
    )
    result = deeprest.denoise_with_details(noisy)
    assert samples.psnr(result.image, truth) > samples.psnr(noisy, truth)
    assert result.sigma < 3 * np.std(noisy - truth.astype(float))


def typed():
    page = Image.new("RGB", (192, 192), "white")
    pen = ImageDraw.Draw(page)
    pen.fontmode = "1"
    for top in range(0, 180, 16):
        pen.text((2, top), f"i = 2.5, j = {top}.1; fit: it is 0.{top} ......", "blue")
    return np.asarray(page)


GRAPHICS = {
    "dotted lines": np.where((ROWS % 16 == 0) & (COLUMNS % 4 == 0), 0, 255).astype(np.uint8),
    "noisy dotted lines": samples.noisy(np.where((ROWS % 16 + COLUMNS % 6) == 0, 60, 200), 2),
    "typed text": typed(),
    "a chequerboard": 200 * ((ROWS // 4 + COLUMNS // 4) % 2)[:32, :32].astype(np.uint8),
}


@pytest.mark.parametrize("name", GRAPHICS)
def test_dots_and_squares_that_were_drawn_stay(name):
    assert np.abs(denoise(GRAPHICS[name]).image - GRAPHICS[name].astype(float)).max() < 20


def test_sparse_photons_are_not_outliers():
    image = rng().poisson(0.03 + 2 * (GREY > 150)).astype(np.uint16)
    result = denoise(image, output_dtype="float32")
    assert result.image[GREY < 90].mean() == pytest.approx(image[GREY < 90].mean(), abs=0.05)
    assert not named(result, "impulse")


PATTERNS = {
    "column": rng().normal(0, 7, (1, 192)),
    "row": rng().normal(0, 7, (192, 1)),
    "periodic": 12 * np.sin(0.61 * ROWS + 0.83 * COLUMNS),
    "periodic pattern": 6 * (-1.0) ** COLUMNS,
}


@pytest.mark.parametrize("word", PATTERNS)
def test_patterns_are_found_named_and_removed(word):
    image = samples.noisy(GREY, 6) + PATTERNS[word]
    # A wave may be the subject, so it goes only on request.
    choice = "remove" if "periodic" in word else "auto"
    result, kept = denoise(image, stripes=choice), denoise(image, stripes="keep")
    assert named(result, word)
    assert not named(kept, word)
    assert samples.psnr(result.image, GREY) > samples.psnr(kept.image, GREY) + 1.5


@pytest.mark.parametrize("word", ["column", "periodic"])
def test_a_pattern_is_not_printed_on_a_clean_border(word):
    image = samples.noisy(GREY, 6) + PATTERNS[word]
    image[-14:] = 40
    result = denoise(image, stripes="remove" if word == "periodic" else "auto")
    assert named(result, word)
    assert np.abs(result.image[-8:] - 40).max() < 1


FENCES = {
    "across the frame": np.where(COLUMNS % 12 < 4, 230, GREY),
    "blurred": gaussian_filter(np.where(COLUMNS % 7 < 3, 30, GREY), 1),
    "in the lower half": np.where((COLUMNS % 6 < 2) & (ROWS > 96), 200, GREY),
    "of wire": np.where(COLUMNS % 9 == 0, 20, GREY),
    "of uneven posts": np.where(np.repeat(rng().random(64) < 0.3, 3), 220, GREY),
    "a grating": 128 + 60 * np.sin(COLUMNS / 1.3),
}


@pytest.mark.parametrize("name", FENCES)
def test_a_fence_stays(name):
    image = samples.noisy(FENCES[name], 8)
    result = denoise(image)
    assert not named(result, "removed")
    assert samples.psnr(result.image, FENCES[name]) > samples.psnr(image, FENCES[name]) + 1


def test_with_sigma_given_defects_go_only_on_request():
    image = struck(samples.noisy(GREY, 6) + PATTERNS["column"], 0.005, 500)
    plain, kept = denoise(image, sigma=6), denoise(image, sigma=6, outliers="keep", stripes="keep")
    np.testing.assert_array_equal(plain.image, kept.image)
    assert plain.image.max() > 450
    removed = denoise(image, sigma=6, outliers="remove", stripes="remove")
    assert len(removed.noise.steps) == 2
    assert samples.psnr(removed.image, GREY) > 32


def test_each_frame_of_a_stack_loses_its_own_stripes():
    stack = samples.noisy(np.array([GREY] * 3), 5)
    stack[1:] += rng().normal(0, 8, (2, 192, 1))
    result, kept = (denoise(stack, stripes=choice).image[1:] for choice in ("auto", "keep"))
    for own, other in zip(result, kept, strict=True):
        assert samples.psnr(own, GREY) > samples.psnr(other, GREY) + 1.5

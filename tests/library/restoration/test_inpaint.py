import re

import numpy as np
import pytest
from skimage.restoration import inpaint_biharmonic

import deeprest
from deeprest._runtime import sizes
from tests import samples
from tests.samples import psnr, saved
from tests.told import told

TRUTH = samples.grey(96, 96)
SCATTERED = np.random.default_rng(0).random(TRUTH.shape) < 0.8
LINES = np.zeros(TRUTH.shape, bool)
LINES[20:22], LINES[:, 50], LINES[60:66, 10:40] = True, True, True


@pytest.mark.parametrize("holes", [SCATTERED, LINES], ids=["scattered", "lines"])
def test_known_samples_are_kept_and_the_rest_beats_biharmonic(holes):
    result = deeprest.inpaint_with_details(np.where(holes, 255, TRUTH), holes)
    np.testing.assert_array_equal(result.image[~holes], TRUTH[~holes])
    assert psnr(result.image, TRUTH) > psnr(255 * inpaint_biharmonic(TRUTH, holes), TRUTH) + 0.2
    assert (result.sigma, result.warnings) == (0, ())


def test_what_lies_under_the_mask_does_not_matter():
    dark, wild = (np.where(LINES, np.float32(x), TRUTH) for x in (0, 1e30))
    results = [deeprest.inpaint(x, LINES, preset="fast") for x in (dark, wild)]
    np.testing.assert_array_equal(*results)
    np.testing.assert_array_equal(
        deeprest.inpaint(np.where(LINES, np.nan, dark), preset="fast"), results[0]
    )


@pytest.mark.parametrize("share", [0.02, 0.7])
def test_noisy_samples_are_denoised_too(share):
    truth = samples.grey(160, 160)
    noisy, holes = samples.noisy(truth, 20), np.random.default_rng(1).random(truth.shape) < share
    result = deeprest.inpaint_with_details(noisy, holes, noise_map=True, preset="fast")
    assert result.sigma == pytest.approx(20, rel=0.2)
    assert np.nanmedian(result.noise_map) == pytest.approx(20, rel=0.2)
    assert psnr(result.image[~holes], truth[~holes]) > psnr(noisy, truth) + 2.5


def test_a_sigma_in_the_wrong_units_gets_a_warning():
    noisy = samples.noisy(TRUTH, 20)
    result = deeprest.inpaint_with_details(noisy, LINES, sigma=0.1, preset="fast")
    assert result.notices[0].code == "sigma_far_from_noise"


def test_a_no_data_value_is_filled():
    image = np.where(LINES, -9999, TRUTH.astype(np.int16) * 10)
    file = deeprest.read_image(saved(image, "tiff", extratags=[(42113, "s", 0, "-9999")]))
    result = deeprest.inpaint(file, preset="fast")
    np.testing.assert_array_equal(result[~LINES], image[~LINES])
    assert psnr(result / 10, TRUTH) > 33


def test_a_large_hole_is_filled_smoothly_with_a_warning():
    holes = np.pad(np.ones((50, 50), bool), 23)
    result = deeprest.inpaint_with_details(TRUTH * ~holes, holes, preset="fast")
    assert (result.notices[0].code, re.findall(r"\d+", result.warnings[0])[0]) == (
        "large_hole",
        "25",
    )
    assert TRUTH[~holes].min() < result.image[48, 48] < TRUTH[~holes].max()


def test_nan_outside_a_mask_stays_with_a_warning():
    image = TRUTH.astype(np.float32)
    image[:3, :3] = np.nan
    result = deeprest.inpaint_with_details(image, LINES, preset="fast")
    np.testing.assert_array_equal(np.isnan(result.image), np.isnan(image))
    assert result.notices[0].code == "missing_left"


def test_with_nothing_missing_nothing_changes():
    result = deeprest.inpaint_with_details(TRUTH, preset="fast")
    np.testing.assert_array_equal(result.image, TRUTH)
    assert result.notices[0].code == "nothing_missing"


def test_a_mask_serves_all_planes_or_each():
    stack = np.array([samples.colour(48, 48)] * 2)
    each = np.array([LINES[:48, :48], LINES[48:, 48:]])
    for mask in (each[0], each, each[..., None] & [True, False, False]):
        holes = np.broadcast_to(mask if mask.ndim == 4 else mask[..., None], stack.shape)
        result = deeprest.inpaint(stack * ~holes, mask, preset="fast")
        np.testing.assert_array_equal(result[~holes], stack[~holes])
        assert psnr(result[holes], stack[holes]) > 22


def test_a_plane_with_no_samples_is_left():
    stack = np.array([TRUTH, np.full(TRUTH.shape, np.nan)])
    result = deeprest.inpaint_with_details(stack, preset="fast", axes="TYX")
    np.testing.assert_array_equal(result.image, stack)
    assert result.notices[0].code == "empty_planes"


@pytest.mark.parametrize(
    "painted",
    [LINES, LINES[..., None] * np.uint8([255, 0, 0]), LINES[..., None] * np.uint8([0, 0, 0, 255])],
    ids=["1 bit", "red on black", "black on nothing"],
)
def test_masks_as_people_paint_them(painted):
    image = samples.colour()
    result = deeprest.inpaint(image, deeprest.read_companion(saved(painted)), preset="fast")
    np.testing.assert_array_equal(result, deeprest.inpaint(image, LINES, preset="fast"))


def test_a_mask_drawn_on_the_upright_picture():
    holes = LINES[:64]
    file = deeprest.read_image(saved(TRUTH[:64] * ~holes, exif=samples.oriented(6)))
    result = deeprest.inpaint(file, np.rot90(holes, -1), preset="fast")
    np.testing.assert_array_equal(result, deeprest.inpaint(file, holes, preset="fast"))


def test_tiles_lose_nothing():
    truth = samples.grey(48, 300)
    holes = np.random.default_rng(0).random(truth.shape) < 0.7
    whole = deeprest.inpaint(truth, holes, preset="fast")
    with sizes.using(inpainting_tile=64):
        tiled = deeprest.inpaint(truth, holes, preset="fast")
    assert psnr(tiled, truth) > psnr(whole, truth) - 0.15


def test_bad_masks_are_refused():
    with pytest.raises(deeprest.InvalidOptionError, match=r"mask:.*\(10, 96\)"):
        deeprest.inpaint(TRUTH, LINES[:10])
    with pytest.raises(deeprest.InvalidImageError, match="missing"):
        deeprest.inpaint(TRUTH, np.ones_like(LINES))


def test_known_says_whether_the_samples_outside_the_mask_change():
    noisy, mask = samples.noisy_bytes(samples.grey(64, 64), 25), np.eye(64, dtype=bool)
    kept, usual = (
        deeprest.inpaint_with_details(noisy, mask, preset="fast", known=x) for x in ("keep", "auto")
    )
    np.testing.assert_array_equal(kept.image[~mask], noisy[~mask])
    assert ["known_denoised" in told(x.warnings) for x in (kept, usual)] == [False, True]
    faint = samples.noisy_bytes(samples.grey(64, 64), 1)
    results = (deeprest.inpaint(faint, mask, preset="fast", known=x) for x in ("auto", "denoise"))
    assert [np.any(x[~mask] != faint[~mask]) for x in results] == [False, True]

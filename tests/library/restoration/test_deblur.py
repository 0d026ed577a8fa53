import numpy as np
import pytest
from scipy import ndimage

import deeprest
from benchmarks.blurs import blur, cell, gaussian, photographed
from deeprest._runtime import sizes
from tests import samples
from tests.samples import psnr

# A shake that is not symmetric, so that a flipped function would show.
SHAKE = np.zeros((9, 9))
SHAKE[[0, 1, 2, 3, 4, 4, 4, 5, 6, 7, 8], [0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 8]] = np.arange(5, 16) / 110
BLURRED, TRUTH = blur(samples.grey(104, 104), SHAKE, 2, 0, wrap=False)


@pytest.mark.parametrize(("preset", "least"), [("fast", 6), ("balanced", 7.5)])
def test_a_shake_is_undone_up_to_the_edges(preset, least):
    result = deeprest.deblur_with_details(BLURRED, SHAKE, preset=preset)
    assert psnr(result.image, TRUTH) > psnr(BLURRED, TRUTH) + least
    rim = np.pad(np.zeros((88, 88), bool), 4, constant_values=True)
    assert psnr(result.image[rim], TRUTH[rim]) > psnr(BLURRED[rim], TRUTH[rim]) + 2
    assert (result.sigma, result.warnings) == (pytest.approx(2, rel=0.15), ())
    assert (result.image.min() >= 0, result.noise.removed) == (True, ())


def test_the_model_that_comes_back_can_be_used_again():
    result = deeprest.deblur_with_details(BLURRED, SHAKE, preset="fast")
    again = deeprest.deblur_with_details(BLURRED, SHAKE, preset="fast", model=result.model)
    assert again.model.id == result.model.id
    assert psnr(again.image, TRUTH) > psnr(result.image, TRUTH) - 0.3
    assert psnr(deeprest.denoise(samples.noisy(TRUTH, 20), model=result.model), TRUTH) > 28


def test_colour_and_alpha():
    truth = samples.colour(64, 64)
    blurred = samples.noisy_bytes(ndimage.gaussian_filter(truth * 1.0, (1.5, 1.5, 0)), 1)
    result = deeprest.deblur(np.dstack([blurred, np.full((64, 64), 200, np.uint8)]), psf_sigma=1.5)
    assert (result.dtype, (result[..., 3] == 200).all()) == (np.uint8, True)
    assert psnr(result[..., :3], truth) > psnr(blurred, truth) + 3


def test_a_volume_with_photon_noise_keeps_its_light():
    psf = gaussian(1.5, 1.2, 1.2)
    counts, truth = photographed(300 * cell((26, 56, 56), 1), psf, 0)
    result = deeprest.deblur_with_details(counts, psf, output_dtype="float32")
    by_plane = deeprest.deblur(counts, psf_sigma=1.2, preset="fast")
    assert psnr(result.image, truth) > max(psnr(counts, truth) + 4, psnr(by_plane, truth) + 1)
    assert (result.noise.kind, result.image.min() >= 0) == ("poisson", True)
    assert result.image.sum() == pytest.approx(truth.sum(), rel=0.03)
    assert result.model.volume is not None


def test_a_volume_may_lie_along_any_axis():
    stack = samples.noisy(samples.volume(6, 24), 3)
    options = {"psf_sigma": [0.7, 1, 1], "preset": "fast", "sigma": 3}
    moved = deeprest.deblur(np.moveaxis(stack, 0, 2), axes="YXZ", **options)
    np.testing.assert_allclose(
        np.moveaxis(moved, 2, 0), deeprest.deblur(stack, **options), atol=0.01
    )


def test_signed_samples_stay_signed_and_scale_changes_nothing():
    usual = deeprest.deblur(BLURRED + 500, SHAKE, preset="fast") - 500
    moved = deeprest.deblur((BLURRED.astype(float) - 1000) * 1e-9, SHAKE, preset="fast")
    assert psnr(moved * 1e9 + 1000, usual) > 50


def test_holes_stay_and_hot_pixels_do_not_ring():
    damaged = BLURRED.copy()
    damaged[tuple(np.random.default_rng(0).integers(0, 96, (2, 20)))] = 400
    damaged[40:48, 40:48] = np.nan
    details = deeprest.deblur_with_details(damaged, SHAKE, preset="fast")
    result = details.image
    assert [each.code for each in details.noise.removed] == ["outliers_removed"]
    np.testing.assert_array_equal(known := np.isfinite(result), np.isfinite(damaged))
    assert psnr(result[known], TRUTH[known]) > psnr(BLURRED, TRUTH) + 5


def test_tiles_leave_no_seams():
    blurred, truth = blur(samples.grey(72, 300), SHAKE, 2, 0, wrap=False)
    whole = deeprest.deblur(blurred, SHAKE, preset="fast")
    with sizes.using(deblurring_tile=64):
        tiled = deeprest.deblur(blurred, SHAKE, preset="fast")
    assert psnr(tiled, truth) > psnr(whole, truth) - 0.1
    by_column = np.abs(tiled - whole).mean(axis=0)
    assert 0 < by_column[100:200].max() < 1.5


def test_threads_change_nothing_and_progress_only_rises():
    seen = []
    one = deeprest.deblur(
        BLURRED[:48], SHAKE, threads=1, progress=lambda done, _: seen.append(done)
    )
    np.testing.assert_array_equal(deeprest.deblur(BLURRED[:48], SHAKE, threads=3), one)
    assert (np.diff(seen) > -1e-9).all()
    assert seen[-1] == 1


@pytest.mark.parametrize("shape", [(1, 9), (5, 5), (3, 40, 40)])
def test_a_flat_image_stays_flat(shape):
    image = np.full(shape, 7, np.uint16)
    np.testing.assert_array_equal(deeprest.deblur(image, [[1, 2, 1]], preset="fast"), image)

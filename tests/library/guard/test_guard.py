"""What the guard gives back and takes out, through the public functions."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, median_filter

import deeprest
from benchmarks import stars, trust
from benchmarks.simulator import hazards
from deeprest.guard.excess import excess
from deeprest.guard.tails import Tails, gaussian_limit
from tests import samples

ROWS, COLUMNS = np.indices((128, 128))


def rng(seed=0):
    return np.random.default_rng(seed)


def codes(result):
    return {each.code for each in result.notices}


@pytest.mark.parametrize("shape", [(96, 96), (8, 48, 48)], ids=["picture", "stack"])
@pytest.mark.parametrize("photons", [0.02, 0.05, 0.3, 2, 1000])
def test_a_flat_field_comes_back_flat(photons, shape):
    brightest, least = trust.flat_field(photons, shape, seed=1)
    assert brightest < 2
    assert least >= 0


def test_a_molecule_among_sparse_photons_stays_and_is_alone():
    spot = 3 * np.exp(-(np.hypot(ROWS - 60, COLUMNS - 70) ** 2) / 4.5)
    counts = rng().poisson(0.05 + spot).astype(np.float32)
    result, near = deeprest.denoise(counts), np.hypot(ROWS - 60, COLUMNS - 70) < 5
    assert result[near].sum() == pytest.approx(counts[near].sum(), rel=0.2)
    assert result[np.hypot(ROWS - 60, COLUMNS - 70) > 20].max() < 0.15


NOISES = {
    "normal": lambda random, shape: random.normal(size=shape),
    "photons": lambda random, shape: (random.poisson(0.05, shape) - 0.05) / 0.05**0.5,
    "speckle": lambda random, shape: random.exponential(size=shape) - 1,
}


@pytest.mark.parametrize("name", NOISES)
def test_false_alarms_keep_to_their_rate_whatever_the_tail(name):
    def alarm(seed):
        noise = NOISES[name](rng(seed), (1, 128, 128)).astype(np.float32)
        clean, deviations = np.zeros_like(noise), np.ones((1, 16, 16), np.float32)
        tails = Tails.of(noise, clean, deviations, gaussian_limit(noise.size))
        return excess(noise, clean, tails)[0].any()

    # The stated rate gives three of sixty.
    assert sum(map(alarm, range(60))) <= 6


def test_a_long_dark_tail_leaves_no_specks():
    sky = rng().normal(500, 20, (192, 192))
    sky -= (rng(1).random(sky.shape) < 0.015) * rng(2).uniform(60, 140, sky.shape)
    result = deeprest.denoise(sky, outliers="keep")
    assert np.mean(median_filter(result, 5) - result > 20) < 5e-4


@pytest.mark.parametrize("sigma", [0.1, 0.7, 5])
def test_a_lattice_keeps_its_atoms_even_far_below_the_noise(sigma):
    atoms = np.cos(0.8 * ROWS + 0.3 * COLUMNS) + np.cos(0.3 * ROWS - 0.8 * COLUMNS)
    result = deeprest.denoise(samples.noisy(atoms, sigma))
    assert np.sum(result * atoms) / np.sum(atoms**2) > 0.8


def test_a_lattice_is_kept_with_a_warning_that_names_the_remedy():
    image = samples.noisy(100 * hazards.lattice(rng(3), (128, 128))[:, :, 0], 5)
    result = deeprest.denoise_with_details(image)
    assert [(x.code, "stripes=remove" in x) for x in result.notices] == [("pattern_kept", True)]
    np.testing.assert_array_equal(result.image, deeprest.denoise(image, stripes="keep"))


def test_a_ripple_that_jumps_goes_from_a_still_film():
    film = samples.film(8, 128)
    waves = 12 * np.sin(0.2 * ROWS + 0.55 * COLUMNS + rng().uniform(0, 7, (8, 1, 1)))
    result = deeprest.denoise_with_details(samples.noisy(film + waves, 20), axes="TYX")
    without = deeprest.denoise(samples.noisy(film, 20), axes="TYX")
    assert "pattern_removed" in codes(result)
    assert samples.psnr(result.image, film) > samples.psnr(without, film) - 1


def test_a_crystal_that_drifts_with_its_scene_is_no_ripple():
    scene = samples.grey() + 25 * np.sin(2 * np.pi * COLUMNS / 8)
    film = np.array([np.roll(scene, shift, axis=1) for shift in (0, 4, 1, 5, 2, 7, 3, 6)])
    result = deeprest.denoise_with_details(samples.noisy(film, 15), axes="TYX")
    assert "pattern_removed" not in codes(result)
    assert samples.psnr(result.image, film) > 30


def test_stars_in_a_plain_array_keep_their_flux():
    counts, places, _ = stars.star_field(1.3, 300, seed=3, side=384)
    before, after = (stars.photometry(x, places, 3) for x in (counts, deeprest.denoise(counts)))
    assert abs(np.mean(after / before - 1)) < 0.006
    assert np.abs(after / before - 1).max() < 0.08


def test_removing_the_picture_itself_is_reported():
    image = samples.noisy(samples.grey(), 8)
    assert "structure_removed" in codes(deeprest.denoise_with_details(image, strength=3))
    assert not deeprest.denoise_with_details(image).notices


def test_sharpened_stars_have_no_pits_and_a_dark_spot_is_still_sharpened():
    points = np.zeros((128, 128))
    points[20:60:25, 20::30] = np.geomspace(2e3, 5e5, 8).reshape(2, 4)
    sky = gaussian_filter(points, 1) + 200
    sky[108:113, 60:65] = 40
    result = deeprest.deblur(rng().poisson(gaussian_filter(sky, 1.8)).astype(float), psf_sigma=1.8)
    assert result[:70].min() > 150
    assert result[110, 62] < 70


def test_the_fringes_of_structured_illumination_are_no_ripple():
    fringes = np.cos(0.7 * COLUMNS + 0.3 * ROWS + 2 * np.pi / 3 * np.arange(3)[:, None, None])
    truth = (samples.grey() + 50.0) * (1 + 0.5 * fringes)
    result = deeprest.denoise(rng().poisson(truth).astype(np.float32), axes="TYX")
    assert np.sum(result * fringes) == pytest.approx(np.sum(truth * fringes), rel=0.05)


def test_a_sensors_fixed_pattern_does_not_make_a_shaking_crystal_a_ripple():
    atoms = 20 * np.sin(0.9 * COLUMNS + rng().uniform(0, 7, (8, 1, 1)))
    film = samples.noisy(atoms + rng(1).normal(0, 6, ROWS.shape), 12)
    assert np.sum(deeprest.denoise(film, axes="TYX") * atoms) > 0.9 * np.sum(atoms**2)


def test_a_faint_filament_among_sparse_photons_is_not_smeared():
    line = 0.5 * np.exp(-((ROWS - 0.4 * COLUMNS - 35) ** 2) / 4)
    result = deeprest.denoise(rng().poisson(0.1 + line).astype(np.float32))
    assert np.sum((result - 0.1) * line) > 0.55 * np.sum(line**2)


def test_sharpening_a_lattice_has_no_floor_in_its_way():
    truth = 125 + 37 * (np.cos(0.9 * ROWS) + np.cos(0.9 * COLUMNS))
    blurred = samples.noisy(gaussian_filter(truth, 1.5), 2)
    result = deeprest.deblur(blurred, psf_sigma=1.5)
    assert samples.psnr(result, truth) > samples.psnr(blurred, truth) + 10


@pytest.mark.parametrize("shape", [(128, 128), (8, 64, 64)])
def test_rounding_a_field_of_sparse_photons_draws_no_patches(shape):
    counts = np.random.default_rng(0).poisson(0.05, shape).astype(np.uint16)
    result = deeprest.denoise_with_details(counts)
    assert np.count_nonzero(result.image[counts == 0]) < 0.01 * counts.size
    assert result.image.mean() == pytest.approx(counts.mean(), rel=0.05)
    assert "rounding" in [notice.code for notice in result.notices]

"""The transform along bands, directions and time."""

import tracemalloc

import numpy as np
import pytest
from scipy.ndimage import uniform_filter

import deeprest
from benchmarks import series_cases as cases
from benchmarks.films import follow_spots
from deeprest._runtime import sizes
from deeprest.series.spectra import noise_edge, noise_variance
from deeprest.series.traces import shrunk
from tests import samples
from tests.samples import noisy, psnr, saved


def cube(bands=40, side=64):
    """Three materials with smooth spectra."""
    maps, at = samples.unrelated(side)[:3].astype(float), np.linspace(0, 1, bands)
    spectra = np.array([0.2 + 0.5 * at, np.exp(-np.square(4 * at - 1)), 0.3 + 0.3 * np.sin(9 * at)])
    return np.einsum("kn,kyx->nyx", spectra, maps) / 1.5


CUBE = cube()


def bands(image, **options):
    return deeprest.denoise_with_details(image, axes="CYX", **options)


def test_pure_noise_stays_under_its_edge_and_gives_its_variance():
    noise = np.random.default_rng(0).normal(0, 2, (40, 900))
    assert 0.9 < np.linalg.norm(noise, 2) ** 2 / (4 * noise_edge(40, 900)) < 1
    noise[:3] += 50 * np.random.default_rng(1).normal(size=(3, 900))
    assert noise_variance(noise) == pytest.approx(4, rel=0.06)


def test_a_trace_is_smoothed_but_its_step_stays_a_step():
    truth = 12.0 * (np.arange(200) >= 90)
    smooth = shrunk(noisy(np.tile(truth, (50, 1)), 1), 2.0)
    assert np.std(smooth - truth) < 0.6
    assert smooth.mean(axis=0)[89:91] == pytest.approx([0, 12], abs=0.4)


@pytest.mark.parametrize("options", [{}, {"sigma": 20}, {"preset": "fast"}], ids=str)
def test_bands_gain_and_the_report_says_how(options):
    result, alone = (bands(noisy(CUBE, 20), across=x, **options) for x in ("auto", "none"))
    assert psnr(result.image, CUBE) > psnr(alone.image, CUBE) + 4
    assert (result.stack.axes, result.stack.across, result.stack.series) == ("CYX", "C", "C")
    assert (alone.stack, alone.model.series, result.warnings) == (None, (), ())
    assert result.model.series[0].shape in ((2, 40), (3, 40))


def test_bands_may_lie_along_any_axis():
    image = noisy(CUBE, 20)
    last = deeprest.denoise(np.moveaxis(image, 0, 2), channel_axis=-1)
    np.testing.assert_array_equal(np.moveaxis(last, 2, 0), bands(image).image)


@pytest.mark.parametrize("axes", ["CYX", None])
def test_each_band_may_have_its_own_noise(axes):
    sigmas = np.random.default_rng(0).uniform(3, 30, len(CUBE))
    image = noisy(CUBE, sigmas[:, None, None])
    result = deeprest.denoise_with_details(image, axes=axes, noise_map=True)
    assert result.stack.series
    assert ((result.image - CUBE).std(axis=(1, 2)) < 0.75 * sigmas).all()
    assert result.noise_map.mean(axis=(1, 2)) == pytest.approx(sigmas, rel=0.12)
    if axes:
        assert [x.sigma for x in result.noise.channels] == pytest.approx(sigmas, rel=0.12)


def test_bands_of_very_different_scales_and_a_mask_are_served():
    scales, image = np.geomspace(0.01, 100, len(CUBE))[:, None, None], noisy(CUBE, 15)
    image[:, :16] = 0
    result = bands(image * scales)
    assert result.warnings == ()
    assert not result.image[:, :16].any()
    assert (result.image / scales - CUBE)[:, 16:].std(axis=(1, 2)).max() < 7.5


def test_noise_with_a_grain_is_not_taken_for_atoms():
    grain = noisy(np.zeros((40, 65, 65)), 12)
    image = CUBE + grain[:, 1:, 1:] + grain[:, :-1, 1:] + grain[:, 1:, :-1] + grain[:, :-1, :-1]
    result = bands(image)
    assert len(result.model.series[0]) <= 4
    assert psnr(result.image, CUBE) > psnr(image, CUBE) + 10


@pytest.mark.parametrize("radius", [1.0, 2.5])
@pytest.mark.parametrize("length", [12, 40])
@pytest.mark.parametrize("axes", ["CYX", "TYX"])
def test_a_feature_of_one_frame_stays_in_it(axes, length, radius):
    truth = cube(length, 96) if axes == "CYX" else samples.film(length, 96)
    spots = follow_spots(lambda x: deeprest.denoise(x, axes=axes), noisy(truth, 10), 50, radius)
    assert spots.kept > 0.8
    assert spots.leaked < 0.05


def test_unrelated_stains_stay_apart():
    stains = np.array([np.rot90(x, n) for x in samples.unrelated(64) for n in (0, 1)])
    image = noisy(stains, 15)
    np.testing.assert_array_equal(bands(image).image, bands(image, across="none").image)


def test_one_unrelated_band_among_many_is_kept_and_not_spread():
    truth, other = CUBE.copy(), np.rot90(samples.unrelated(64)[3]).astype(float)
    truth[17] = other
    error = bands(noisy(truth, 10)).image - truth
    shares = [np.polyfit(other.ravel(), x.ravel(), 1)[0] for x in error]
    assert np.abs(shares).max() < 0.05
    assert error[17].std() < 10


def test_pure_noise_comes_back_flat():
    result = deeprest.denoise(noisy(np.full((80, 64, 64), 100), 10), axes="TYX")
    assert result.std() < 0.6
    assert np.abs(result - 100).max() < 5


@pytest.mark.parametrize("photons", [0.02, 0.5, 1, 3])
def test_chance_photons_become_no_spots(photons):
    for seed in range(2):
        counts = np.random.default_rng(seed).poisson(photons, (24, 96, 96)).astype(np.uint16)
        result = deeprest.denoise(counts, output_dtype="float32", preset="fast")
        assert uniform_filter(result, (1, 3, 3)).max() < 1.6 * photons


def test_a_moving_scene_is_no_series():
    result = deeprest.denoise_with_details(noisy(samples.film(16, 96, (1, 2)), 20), preset="fast")
    assert (result.stack.across, result.stack.series) == ("Q", "")


@pytest.mark.parametrize("frames", [12, 40])
def test_a_moving_texture_is_not_taken_for_a_still_scenes_noise(frames):
    texture = noisy(np.full((64, 200), 128), 12, seed=1)
    film = noisy(np.array([texture[:, 3 * n :][:, :64] for n in range(frames)]), 20)
    assert deeprest.denoise_with_details(film, sigma=20, preset="fast").stack.series == ""


def test_missing_samples_and_blank_bands_stay():
    image = noisy(CUBE, 20)
    image[3, 10:20, 10:20], image[7], image[9] = np.nan, 0, np.nan
    result = bands(image).image
    np.testing.assert_array_equal(np.isnan(result), np.isnan(image))
    assert not result[7].any()
    assert psnr(result[10:], CUBE[10:]) > psnr(image[10:], CUBE[10:]) + 10


def test_the_model_holds_the_atoms_and_serves_a_small_crop():
    image = noisy(CUBE, 20)
    result = bands(image)
    model = deeprest.Model.from_bytes(result.model.to_bytes())
    np.testing.assert_array_equal(bands(image, model=model).image, result.image)
    crop = np.s_[:, 8:32, 8:32]
    learned = deeprest.learn(image, axes="CYX", iterations=0)
    for stored in model, learned:
        own = bands(noisy(CUBE, 20, 1)[crop], model=stored)
        assert own.stack.series == "C"
        assert psnr(own.image, CUBE[crop]) > psnr(image, CUBE) + 10
    assert bands(image, model=deeprest.learn(image[0])).stack is None


@sizes.using(series_frames=24, series_samples=1 << 17)
def test_windows_and_tiles_leave_no_steps_and_split_alike(tmp_path):
    truth = np.broadcast_to(samples.grey(80, 140), (60, 80, 140))
    file = saved(noisy(truth, 15), "tiff", imagej=True, metadata={"axes": "TYX"})
    image, options = deeprest.read_image(file), {"preset": "fast"}
    whole = deeprest.denoise_with_details(image, threads=1, **options)
    assert whole.stack.series == "T"
    errors = (whole.image - truth).std(axis=(1, 2))
    assert errors.max() < min(15 / 20**0.5, 1.3 * errors.min())
    split = deeprest.split_denoising(image, tmp_path, 3, **options)
    results = [part.with_suffix(".done") for part in split.parts]
    for part, result in zip(split.parts, results, strict=True):
        deeprest.denoise_part(part, result)
    joined = deeprest.join_denoising(image, split.outline, results, **options)
    np.testing.assert_array_equal(joined.image, whole.image)


@sizes.using(series_frames=32, sample_pixels=1 << 16)
def test_a_longer_film_takes_no_more_memory():
    def extra_bytes(frames):
        film = samples.noisy_bytes(samples.film(frames, 64), 15)
        tracemalloc.start()
        result = deeprest.denoise_with_details(film, preset="fast", overwrite=True, threads=1)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.stack.series
        return peak

    assert extra_bytes(392) < 1.1 * extra_bytes(80)


def test_verify_measures_a_series_as_a_series():
    found = bands(noisy(cube(12, 128), 10), verify=True).verification
    assert {spot.frames for spot in found.spots} == {1, 12}
    assert min(spot.kept for spot in found.spots if spot.snr == 6) > 0.7


@samples.needs_data
def test_jasper_reaches_42_decibels():
    image, truth = cases.jasper()
    assert deeprest.psnr(bands(image).image, truth, truth.max()) > 42


@samples.needs_data
def test_cells_that_fire_keep_their_height_and_their_time():
    film, truth = cases.read("calcium_real.tif"), cases.read("calcium_mean.tif")
    result = deeprest.denoise_with_details(film, axes="TYX", output_dtype="float32")
    ours, raw = cases.traces(result.image, truth), cases.traces(film, truth)
    assert result.warnings == ()
    assert ours[1.0].kept > 0.75
    assert ours[1.0].early < 0.1
    assert all(ours[height].error < raw[height].error for height in cases.HEIGHTS)
    assert all(ours[x].correlation > raw[x].correlation - 0.01 for x in cases.HEIGHTS)


@samples.needs_data
def test_diffusion_keeps_its_anisotropy():
    case = cases.Diffusion()
    result = deeprest.denoise(case.noisy, axes="TZYX")
    assert case.anisotropy(result) == pytest.approx(case.anisotropy(case.truth), abs=0.025)
    assert case.error(result) < 0.6 * case.sigma

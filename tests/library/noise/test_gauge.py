"""The gauge, the denoiser that follows it, and the map that it draws."""

import io
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import skimage.data
from PIL import Image
from safetensors.numpy import load_file
from scipy.ndimage import binary_erosion, convolve, gaussian_filter

import deeprest
from benchmarks.simulator import scenes
from deeprest.noise.blockiness import blockiness
from deeprest.noise.gauge import network, reading
from deeprest.noise.gauge.bands import SHARES
from deeprest.noise.gauge.laws import LAWS
from tests import samples

GREY = skimage.data.coins()[24:280, 60:316].astype(float)
denoise = partial(deeprest.denoise_with_details, preset="fast")


def rng():
    return np.random.default_rng(0)


def test_the_weights_are_small():
    assert network.WEIGHTS_FILE.stat().st_size < 1_000_000
    assert all(np.isfinite(each).all() for each in load_file(network.WEIGHTS_FILE).values())


@pytest.mark.parametrize("gap", [1, 2, 4])
def test_the_convolution_is_scipys(gap):
    kernel, grid = (rng().normal(size=x).astype(np.float32) for x in [(3, 3, 2, 1), (5, 7, 2)])
    spread = np.zeros((2 * gap + 1, 2 * gap + 1, 2))
    spread[::gap, ::gap] = kernel[::-1, ::-1, :, 0]
    wanted = sum(convolve(grid[:, :, n], spread[:, :, n], mode="constant") for n in range(2))
    np.testing.assert_allclose(
        network._convolved(kernel, grid, gap)[:, 0], wanted.ravel(), atol=1e-5
    )


def test_a_reading_does_not_depend_on_scale_or_offset():
    plane = samples.noisy(GREY, 10)
    plain, moved = (reading.read_gauge([x]).energies for x in (plane, (plane - 900) / 4096))
    np.testing.assert_allclose(moved * 4096**2, plain, rtol=0.02, atol=0.05)


def test_tiles_join_without_seams():
    plane = samples.noisy(np.zeros((72, 1500)), 1)
    levels = np.sqrt(reading.read_gauge([plane]).energies[0] @ SHARES).mean(axis=0)
    assert levels == pytest.approx(1, abs=0.15)
    # Tiles are 62 or 63 blocks apart, and the steps where they meet are like those elsewhere.
    steps = np.abs(np.diff(levels))
    assert steps[np.r_[55:69, 118:132]].mean() < 1.5 * steps.mean()


def test_the_map_follows_the_level_and_so_does_the_denoiser():
    sigmas = np.linspace(4, 30, 256) * np.ones((256, 1))
    image = GREY + sigmas * rng().normal(size=GREY.shape)
    result = denoise(image, noise_map=True)
    assert result.noise.kind == "varying"
    assert np.median(np.abs(result.noise_map / sigmas - 1)) < 0.12
    best = max(samples.psnr(denoise(image, sigma=x).image, GREY) for x in (15, 19, 23))
    assert samples.psnr(result.image, GREY) > best + 0.3


def test_a_slow_change_across_many_tiles_is_not_white_noise():
    sigmas = np.linspace(5, 15, 4000)
    found = denoise(sigmas * rng().normal(size=(64, 4000)), noise_map=True).noise_map
    assert found.mean(axis=0)[50::100] == pytest.approx(sigmas[50::100], rel=0.12)


def test_the_map_of_photon_noise_is_in_the_samples_units():
    result = denoise(4.0 * rng().poisson(GREY / 4), noise_map=True)
    assert np.median(np.abs(result.noise_map / np.sqrt(4 * GREY) - 1)) < 0.08


def test_a_clean_caption_stays_and_does_not_set_the_level():
    caption = 255 * scenes.lettering(rng(), (96, 256))[:, :, 0]
    noisy = samples.noisy(GREY, 18)
    alone, joined = map(deeprest.denoise, (noisy, np.vstack([noisy, caption])))
    assert samples.psnr(joined[:256], GREY) > samples.psnr(alone, GREY) - 0.4
    assert samples.psnr(joined[264:], caption[8:]) > 45


def test_faint_noise_is_found_beside_the_steps_of_a_tomogram():
    radius = np.hypot(*np.indices((256, 256)) - 128)
    tissue = 1040 + 15 * (gaussian_filter(GREY, 4) > 110)
    truth = gaussian_filter(np.select([radius < 90, radius < 104], [tissue, 2400.0], 20.0), 1)
    noise = gaussian_filter(rng().normal(size=truth.shape), 0.8)
    image, inside = truth + 3 * noise / noise.std(), radius < 80
    result = denoise(image, noise_map=True)
    assert np.median(result.noise_map[inside]) == pytest.approx(3, rel=0.2)
    assert np.std((result.image - truth)[inside]) < 2.2


def test_unrelated_stains_are_never_mixed():
    truth = 250 * scenes.stains(rng(), (192, 192), [])
    truth[:, :, 2] = 20
    image = samples.noisy(truth, 3)
    result = denoise(image)
    assert "unrelated" in result.noise.steps[-1]
    for channel in range(3):
        before, after = (
            samples.psnr(x[:, :, channel], truth[:, :, channel]) for x in (image, result.image)
        )
        assert after > before + 2
    assert np.abs(np.corrcoef(result.image.reshape(-1, 3).T)[2, :2]).max() < 0.1


def test_detail_well_above_the_noise_stays_whatever_the_network_says(monkeypatch):
    def wild(*arguments):
        found = network.run_network(*arguments)
        return replace(found, levels=found.levels + 4, laws=20.0 * (np.array(LAWS) == "other"))

    points = np.zeros((192, 192))
    points[12::32, 12::32] = 1
    stars = gaussian_filter(points, 0.9)
    monkeypatch.setattr(reading, "run_network", wild)
    result = denoise(samples.noisy(50 * stars / stars.max(), 1))
    assert result.image[points > 0].min() > 40


def test_what_the_gauge_doubts_is_left_with_a_warning(monkeypatch):
    def doubting(*arguments):
        found = network.run_network(*arguments)
        return replace(found, spreads=found.spreads + 3)

    monkeypatch.setattr(reading, "run_network", doubting)
    result = denoise(image := samples.noisy(GREY, 15))
    assert result.sigma == pytest.approx(15, rel=0.1)
    assert samples.psnr(result.image, image) > 42
    assert result.notices[0].code == "noise_may_be_detail"


@pytest.mark.parametrize(("looks", "gain"), [(1, 10), (4, 7)])
def test_speckle_is_removed_without_bias_and_bright_points_stay(looks, gain):
    truth = (GREY / 255) ** 2
    truth[40, 200] = 100
    image = truth * rng().gamma(looks, 1 / looks, truth.shape)
    result, rest = deeprest.denoise_with_details(image), truth < 2
    assert result.noise.kind == "speckle"
    before, after = (samples.psnr(x[rest], truth[rest]) for x in (image, result.image))
    assert after > before + gain
    assert result.image[40, 200] > 0.6 * image[40, 200]
    # Away from edges, which any denoising blurs.
    for part in (binary_erosion(x, iterations=3) for x in (GREY < 90, rest & (GREY > 130))):
        assert result.image[part].mean() == pytest.approx(truth[part].mean(), rel=0.15)


def test_the_floor_of_a_magnitude_image_is_removed():
    truth = np.pad(GREY[:160, :160], 48)
    real, imaginary = rng().normal(0, 15, (2, *truth.shape))
    result = denoise(np.hypot(truth + real, imaginary))
    assert result.noise.kind == "magnitude"
    assert result.image[:40].mean() < 5
    assert result.image[truth > 0].mean() == pytest.approx(truth[truth > 0].mean(), rel=0.01)


def test_edges_are_not_taken_for_the_background_of_a_magnitude_image():
    real, imaginary = rng().normal(0, 10, (2, *GREY.shape))
    result = denoise(image := np.hypot(GREY + 30 + real, imaginary), noise="magnitude")
    assert samples.psnr(result.image, GREY + 30) > samples.psnr(image, GREY + 30) + 2


def test_the_darkening_by_a_tone_curve_is_corrected():
    linear = np.full((192, 192, 3), 0.1)
    noise = gaussian_filter(rng().normal(size=linear.shape), (0.7, 0.7, 0.6))
    image = 255 * np.maximum(linear + 0.05 * noise / noise.std(), 0) ** (1 / 2.2)
    truth = 255 * 0.1 ** (1 / 2.2)
    assert image.mean() < truth - 3
    assert denoise(image, noise="camera").image.mean() == pytest.approx(truth, abs=1)


@pytest.mark.parametrize("shift", [0, 3])
def test_noise_that_jpeg_left_in_bursts_is_removed_wherever_the_grid_lies(shift):
    noisy, file = samples.noisy_bytes(GREY, 10), io.BytesIO()
    Image.fromarray(noisy).save(file, "jpeg", quality=70)
    image, truth = (x[shift:, shift:] for x in (np.asarray(Image.open(file)), GREY))
    assert blockiness(noisy.astype(np.float32)) == 0
    assert blockiness(image.astype(np.float32)) > 0.2
    assert samples.psnr(denoise(image).image, truth) > samples.psnr(image, truth) + 1


@pytest.mark.parametrize(("cells", "side"), [(8, 4), (16, 3), (24, 4), (20, 7)])
def test_pixel_art_is_not_taken_for_coarse_noise(cells, side):
    rows, columns = np.indices((cells, cells))
    palette = np.uint8([[0, 0, 255], [255, 0, 0], [255, 255, 0], [0, 255, 0]])
    art = palette[(columns - rows) % 4].repeat(side, 0).repeat(side, 1)
    np.testing.assert_array_equal(deeprest.denoise(art, preset="fast"), art)

"""Slices and frames that help each other."""

import numpy as np
import pytest

import deeprest
from benchmarks.films import follow_spots
from deeprest._runtime import sizes
from tests import samples
from tests.samples import film, noisy, psnr, saved

STILL = film()


def gain(image, truth, **options):
    helped, alone = (deeprest.denoise(image, across=x, **options) for x in ("auto", "none"))
    return psnr(helped, truth) - psnr(alone, truth)


@pytest.mark.parametrize(("preset", "least"), [("fast", 2), ("balanced", 3.5), ("best", 3.5)])
def test_a_still_scene_gains_in_every_preset(preset, least):
    assert gain(noisy(STILL, 25), STILL, preset=preset) > least


def test_a_still_scene_passes_the_average_of_its_frames():
    stack = noisy(STILL, 25)
    assert psnr(deeprest.denoise(stack), STILL) > psnr(stack.mean(axis=0), STILL[0]) + 2


def test_a_volume_gains():
    truth = samples.volume()
    assert gain(noisy(truth, 25), truth, sigma=25) > 2


@pytest.mark.parametrize("speed", [(1, 2), (4, 12)])
def test_motion_is_followed(speed):
    truth = film(8, 128, speed)
    assert gain(noisy(truth, 25), truth, sigma=25) > 1.3


def test_two_frames_help_each_other():
    assert gain(noisy(STILL[:2], 25), STILL[:2]) > 0.8


def test_time_depth_and_channels_work_together():
    one = np.array([samples.volume(4)] * 4)
    truth = np.stack([one, 255 - one[:, :, ::-1]], axis=1)
    stack = noisy(truth, 25)
    result = deeprest.denoise_with_details(stack, axes="TCZYX", sigma=25)
    assert (result.stack.axes, result.stack.across) == ("TCZYX", "TZ")
    one_time = deeprest.denoise(stack[0], axes="CZYX", sigma=25)
    assert psnr(result.image[0], truth[0]) > psnr(one_time, truth[0]) + 0.7


def test_the_paper_and_2d_models_go_plane_by_plane():
    stack = noisy(STILL[:3, :48, :48], 20)
    for options in ({"preset": "paper", "iterations": 2}, {"model": deeprest.learn(stack[0])}):
        result = deeprest.denoise_with_details(stack, sigma=20, **options)
        alone = deeprest.denoise(stack, sigma=20, across="none", **options)
        np.testing.assert_array_equal(result.image, alone)
        assert (result.stack.across, result.model.volume) == ("", None)


def test_differences_give_the_noise_in_a_texture_that_looks_like_it():
    truth = np.array([noisy(np.full((96, 96), 128), 12, seed=1)] * 10)
    stack = noisy(truth + STILL[0] / 2, 10)
    result = deeprest.denoise_with_details(stack)
    assert result.noise.sigma == pytest.approx(10, rel=0.03)
    assert deeprest.estimate_noise(stack) == result.noise
    assert np.std(result.image - truth - STILL[0] / 2) < 5


@pytest.mark.parametrize("radius", [1.0, 2.0])
@pytest.mark.parametrize("speed", [(0, 0), (2, 5)], ids=["still", "moving"])
def test_a_spot_that_lasts_one_frame_stays_in_it(radius, speed):
    stack = noisy(film(9, 128, speed), 12)
    helped, alone = (
        follow_spots(lambda x, across=across: deeprest.denoise(x, across=across), stack, 60, radius)
        for across in ("auto", "none")
    )
    assert helped.kept > 0.8 * alone.kept
    assert helped.leaked < 0.1 * helped.kept


@pytest.mark.parametrize("options", [{}, {"sigma": 4}, {"preset": "fast"}], ids=str)
def test_bleaching_and_flicker_stay(options):
    gains = np.linspace(1, 0.6, 8) * [1, 1.1, 0.95, 1, 0.85, 1.05, 1, 1.1]
    truth = STILL / 8 * gains[:, None, None]
    counts = np.random.default_rng(0).poisson(truth).astype(np.uint16)
    result = deeprest.denoise(counts, **options)
    assert result.mean(axis=(1, 2)) == pytest.approx(counts.mean(axis=(1, 2)), rel=0.002)
    contrasts = [np.polyfit(x.ravel(), y.ravel(), 1)[0] for x, y in zip(truth, result, strict=True)]
    assert contrasts == pytest.approx([1] * 8, abs=0.04)


def test_a_cut_leaves_no_ghost():
    first, second = samples.unrelated(96)[:2].astype(float)
    truth = np.array([first] * 5 + [second] * 5)
    result = deeprest.denoise_with_details(noisy(truth, 25))
    assert "2 runs" in result.stack.description
    for frame, other in ((4, second), (5, first)):
        error = result.image[frame] - truth[frame]
        assert abs(np.polyfit(other.ravel(), error.ravel(), 1)[0]) < 0.02


def test_an_object_that_appears_is_not_seen_early():
    truth = STILL.astype(float)
    truth[4:, 30:60, 30:60] += 25
    error = (deeprest.denoise(noisy(truth, 25)) - truth)[:, 33:57, 33:57].mean(axis=(1, 2))
    assert np.abs(error).max() < 3


@sizes.using(window_frames=(6, 12), window_tile=48)
def test_windows_and_tiles_leave_no_steps():
    truth = np.broadcast_to(np.linspace(100, 120, 96), (30, 96, 96))
    error = deeprest.denoise(
        noisy(truth + 40 * (np.arange(96)[:, None] // 40), 10), sigma=10, axes="ZYX"
    )
    error = error - truth - 40 * (np.arange(96)[:, None] // 40)
    assert error.std(axis=(1, 2)).max() < 1
    jumps = np.abs(np.diff(error, axis=2)).mean(axis=(0, 1))[8:-8]
    assert jumps.max() < 2 * np.median(jumps)


def test_threads_do_not_change_the_result():
    stack = noisy(film(6, 96, (1, 2)), 20)
    one, three = (deeprest.denoise(stack, threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one, three)


def test_missing_samples_and_blank_frames_stay():
    stack = noisy(STILL, 20)
    stack[2, 10:30, 10:30], stack[5], stack[7] = np.nan, 0, np.nan
    result = deeprest.denoise(stack)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(stack))
    assert not result[5].any()
    assert psnr(result[[0, 1, 3, 4, 6]], STILL[0]) > psnr(deeprest.denoise(stack[0]), STILL[0])


def test_slices_far_apart_do_no_harm():
    truth = samples.volume(96)[::12]
    header = {"axes": "ZYX", "spacing": 12.0, "unit": "um"}
    file = saved(noisy(truth, 25), "tiff", imagej=True, resolution=(1, 1), metadata=header)
    image = deeprest.read_image(file)
    assert image.header.layout.slice_gap == 12
    assert gain(image, truth, sigma=25) > -0.05


def test_a_stacks_model_applies_to_stacks_and_to_single_pictures():
    stack = noisy(STILL, 20)
    result = deeprest.denoise_with_details(stack, sigma=20)
    model = deeprest.Model.from_bytes(result.model.to_bytes())
    assert model.volume.transforms[0].patch_depth == 4
    np.testing.assert_array_equal(deeprest.denoise(stack, sigma=20, model=model), result.image)
    own, borrowed = (deeprest.denoise(stack[0], sigma=20, model=x) for x in (None, model))
    assert psnr(borrowed, STILL[0]) > psnr(own, STILL[0]) - 0.1
    assert psnr(deeprest.denoise(stack[:2], model=model), STILL[0]) > psnr(own, STILL[0])
    assert psnr(deeprest.decode(deeprest.encode(stack, model=model)), STILL) > 27


def test_a_3d_model_is_learned_only_from_related_frames():
    stack = noisy(STILL, 20)
    model = deeprest.learn([stack, stack[0]], iterations=3)
    assert (
        psnr(deeprest.denoise(stack, model=model), STILL)
        > psnr(deeprest.denoise(stack), STILL) - 0.2
    )
    assert deeprest.learn(stack, iterations=1, across="none").volume is None
    assert deeprest.learn(samples.unrelated(), iterations=1).volume is None
    assert deeprest.encode_with_details(stack, iterations=1).model.volume is None


def test_the_stored_3d_model_still_opens():
    data = (samples.STORED / "model-v2.safetensors").read_bytes()
    model = deeprest.Model.from_bytes(data)
    assert model.to_bytes() == data
    assert psnr(deeprest.denoise(noisy(STILL, 20), model=model, preset="fast"), STILL) > 32

"""Denoising from coarse to fine."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import deeprest
from benchmarks import soft
from deeprest.denoisers.presets import PRESETS
from deeprest.denoisers.pyramid import Pyramid
from deeprest.denoisers.resampling import doubled, finest_octave, halved
from tests import samples

SOFT = 100 + 400 * gaussian_filter(np.random.default_rng(5).normal(size=(200, 231)), 6)


def at_full_size(noisy, monkeypatch, preset="balanced", **options):
    with monkeypatch.context() as patched:
        patched.setitem(PRESETS, preset, replace(PRESETS[preset], pyramid=False))
        return deeprest.denoise(noisy, preset=preset, **options)


@pytest.mark.parametrize("shape", [(64, 64), (65, 49), (2, 3, 50, 51)])
def test_halving_keeps_a_smooth_surface_and_doubling_brings_it_back(shape):
    rows, columns = np.indices(shape, np.float32)[-2:]
    surface = rows**2 / 50 + columns
    assert doubled(halved(surface), shape).shape == shape
    assert np.abs(finest_octave(surface)[..., 10:-10, 10:-10]).max() < 0.01
    assert np.abs(finest_octave(np.full(shape, 7, np.float32))).max() < 1e-4


def test_halving_leaves_white_noise_white_at_half_its_deviation():
    half = halved(np.random.default_rng(0).normal(size=(600, 600)).astype(np.float32))
    assert half.std() == pytest.approx(0.5, abs=0.01)
    assert abs(np.corrcoef(half[1:].ravel(), half[:-1].ravel())[0, 1]) < 0.02


def test_the_full_size_is_denoised_only_around_detail(execution):
    noisy, seen = samples.noisy(np.zeros((256, 256)), 1).astype(np.float32), []
    noisy[100:108, 96:112:2] += 8

    def flatten(planes, levels, _execution):
        seen.append(np.broadcast_to(levels[0], planes[0].shape))
        return [np.zeros_like(plane) for plane in planes]

    Pyramid(flatten, flatten, False, [1])([noisy], [1.0], execution)
    assert seen[-1][96:112, 92:116].min() == 1
    assert np.mean(seen[-1] > 0) < 0.4


@pytest.mark.parametrize("frames", [1, 6])
@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_a_soft_scene_gains(preset, frames, monkeypatch):
    truth = SOFT if frames == 1 else np.array([SOFT[:100, :120]] * frames)
    noisy = samples.noisy(truth, 25)
    own, plain = deeprest.denoise(noisy, preset=preset), at_full_size(noisy, monkeypatch, preset)
    assert samples.psnr(own, truth) > samples.psnr(plain, truth) + 0.4


def test_a_sharp_star_and_thin_lines_in_a_soft_scene_stay_sharp_and_do_not_ring(monkeypatch):
    truth = SOFT.copy()
    truth[50:52, 60:62] += 4000
    truth[140:152, 100:160:3] += 100
    noisy = samples.noisy(truth, 10)
    own, plain = deeprest.denoise(noisy, sigma=10), at_full_size(noisy, monkeypatch, sigma=10)
    for around in np.s_[30:72, 40:82], np.s_[125:167, 85:175]:
        assert np.std((own - truth)[around]) < 1.05 * np.std((plain - truth)[around])
    assert own[50:52, 60:62] == pytest.approx(truth[50:52, 60:62], rel=0.01)


def test_a_fine_grating_that_leaves_no_trace_at_half_the_size_is_kept():
    grating = np.zeros_like(SOFT)
    grating[80:112, 100:132] = 12 * np.cos(0.85 * np.pi * np.arange(32))
    result = deeprest.denoise(samples.noisy(SOFT + grating, 10), sigma=10)
    assert np.mean((result - SOFT) * grating) / np.mean(grating**2) > 0.8


@samples.needs_data
def test_the_public_soft_scenes_gain_as_much_as_the_best_blur():
    for name in soft.SOFT:
        own, blurred = soft.gains(name)
        assert own > blurred - 0.2, name

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import deeprest
from deeprest._runtime import sizes
from deeprest.denoisers.presets import PRESETS
from deeprest.refinement import steps as running
from deeprest.refinement.aggregation import TAPER
from deeprest.refinement.schedule import Step
from deeprest.refinement.steps import refine
from tests import samples

STEPS = [
    Step(5, 32, 8, 4, 0.5, penalty=0.8, pilot_share=0.7),
    Step(9, 48, 16, 5, 0.2),
    Step(6, 16, 24, 3, 0.0, penalty=1.2, flat=0.5),
]


def plain_step(noisy, pilots, iterates, sigmas, step, shift):
    """One step as the equations have it, in float64."""
    side, size = step.side, step.group

    def patches(plane):
        return sliding_window_view(plane, (side, side))

    guide = patches(step.pilot_share * pilots[0] + (1 - step.pilot_share) * iterates[0])
    taper = 1 - TAPER * ((np.arange(side) - (side - 1) / 2) / (side / 2)) ** 2
    window = np.outer(taper, taper)
    rows, columns = (
        sorted({0, *range(shift % step.spacing, n, step.spacing), n - 1}) for n in guide.shape[:2]
    )
    sums = np.zeros((len(noisy), 3, *noisy[0].shape))
    for row, column in ((row, column) for row in rows for column in columns):
        top, left = max(0, row - step.radius), max(0, column - step.radius)
        near = guide[top : row + step.radius, left : column + step.radius]
        distances = np.square(near - guide[row, column]).sum(axis=(2, 3))
        ys, xs = np.unravel_index(np.argsort(distances, axis=None)[:size], distances.shape)
        ys, xs = ys + top, xs + left
        for total, sigma, *planes in zip(sums, sigmas, noisy, pilots, iterates, strict=True):
            y, x, z = (patches(plane)[ys, xs].reshape(size, -1) for plane in planes)
            t = max(1 - np.sqrt(np.mean((y - z) ** 2)) / sigma, step.noise_to_keep + 1e-6, 0.05)
            ridge = step.penalty * side**2 * (t * sigma) ** 2
            x = x - x.mean(axis=0)
            means = np.outer(x.mean(axis=1), np.ones(side**2))
            x = means if np.square(x - means).sum() < step.flat * ridge else x
            theta = np.eye(size) - ridge * np.linalg.inv(x @ x.T + ridge * np.eye(size))
            estimates = theta @ (z - z.mean(axis=0)) + z.mean(axis=0)
            weights = 1 / (np.square(theta).sum(axis=1) + 1 / size)
            for i, j, estimate, weight in zip(ys, xs, estimates, weights, strict=True):
                parts = [estimate.reshape(side, side), 1, step.noise_to_keep / t]
                total[:, i : i + side, j : j + side] += [weight * window * part for part in parts]
    pilots = sums[:, 0] / sums[:, 1]
    return pilots, pilots + sums[:, 2] / sums[:, 1] * (iterates - pilots)


@sizes.using(refinement_tiles=(16, 16))
def test_the_kernels_equal_the_plain_statement(execution):
    truth = np.moveaxis(samples.colour(70, 45)[:, :, :2], 2, 0) / 255
    sigmas = [0.08, 0.04]
    noisy = np.array([samples.noisy(plane, s, 1) for plane, s in zip(truth, sigmas, strict=True)])
    pilots = samples.noisy(truth, 0.02, 2)
    expected, iterates = pilots.astype(float), noisy.astype(float)
    for number, step in enumerate(STEPS):
        shift = running.grid_shift(number)
        expected, iterates = plain_step(noisy, expected, iterates, sigmas, step, shift)
    refine(list(noisy), list(pilots), sigmas, STEPS, execution)
    # A near tie between two candidates can fall either way, and moves a few pixels a little.
    assert np.abs(pilots - expected).mean() < 2e-6
    assert np.abs(pilots - expected).max() < 1e-3


@pytest.mark.parametrize("name", PRESETS)
def test_schedules_suit_the_kernels(name):
    preset = PRESETS[name]
    for steps in (*map(preset.steps, (0, 1)), *map(preset.halved_steps, (False, True))):
        assert bool(steps) == (name in ("balanced", "best"))
        for step in steps:
            assert step.spacing <= step.side <= 16
            assert step.colours or step is not steps[-1]
            assert step.group % 16 == step.radius % 8 == 0
            assert step.fits((32, 32))
            assert (step.noise_to_keep == 0) == (step is steps[-1])


@pytest.mark.parametrize("name", ["fast", "balanced", "best"])
def test_schedules_for_stacks_suit_the_kernels(name):
    for steps in PRESETS[name].steps_across(1):
        for step in steps:
            assert step.spacing <= step.side <= 16
            assert step.frame_spacing <= step.depth
            assert step.group % 16 == step.radius % 8 == 0
            assert step.fits((32, 32))
            assert (step.noise_to_keep == 0) == (step is steps[-1])


@pytest.mark.parametrize("truth", [samples.grey(), samples.colour()], ids=["grey", "colour"])
def test_slower_presets_are_better(truth):
    fast, balanced, best = (
        np.array(
            [
                samples.psnr(
                    deeprest.denoise(samples.noisy(truth, x), sigma=x, preset=preset), truth
                )
                for x in (10, 25, 60)
            ]
        )
        for preset in ("fast", "balanced", "best")
    )
    assert (balanced > fast + 0.3).all()
    assert (best > balanced - 0.03).all()
    assert best.mean() > balanced.mean() + 0.02


@pytest.mark.parametrize("preset", ["fast", "balanced"])
def test_a_smooth_gradient_shows_no_seams(preset):
    rows, columns = np.mgrid[:400, :600]
    truth = 100 + 0.02 * rows + 0.01 * columns
    error = deeprest.denoise(samples.noisy(truth, 10), sigma=10, preset=preset) - truth
    for axis in (0, 1):
        # A seam is a row or a column across which the picture jumps more than across the others.
        jumps = np.abs(np.diff(error, axis=axis)).mean(axis=1 - axis)[12:-12]
        # Where all jumps are under a two-hundredth of the noise, their ratio says nothing.
        assert jumps.max() < max(1.6 * np.median(jumps), 0.05)


@pytest.mark.parametrize("preset", ["balanced", "best"])
@pytest.mark.parametrize("shape", [(12, 12), (17, 23), (14, 300), (300, 19), (97, 33)])
def test_sizes_around_a_group_and_a_tile(shape, preset):
    image = samples.noisy(np.full(shape, 100), 10)
    assert np.abs(deeprest.denoise(image, sigma=10, preset=preset) - 100).mean() < 2.5


def test_flat_areas_full_of_ties_stay_flat():
    image = np.zeros((150, 150), np.float32)
    image[:40, :40] = samples.noisy(samples.grey(40, 40), 10)
    assert np.abs(deeprest.denoise(image, sigma=10)[90:, 90:]).max() < 1e-3


def test_faint_noise_on_strong_edges_is_not_made_worse():
    truth = np.kron(np.random.default_rng(0).integers(0, 60000, (9, 9)), np.ones((13, 13)))
    denoised = deeprest.denoise(samples.noisy(truth, 2), sigma=2)
    assert np.std(denoised - truth) < 2


@pytest.mark.parametrize("preset", ["balanced", "best"])
@pytest.mark.parametrize("sigma", [0.02, 0.3, 2])
def test_groups_matched_on_another_plane_may_differ_by_far_more_than_the_noise(preset, sigma):
    patchwork = np.kron(np.random.default_rng(0).uniform(-100, 100, (8, 8)), np.ones((12, 12)))
    truth = 128 + patchwork[:, :, None] * (1, 0, -1)
    denoised = deeprest.denoise(samples.noisy(truth, sigma), sigma=sigma, preset=preset)
    assert np.std(denoised - truth) < sigma


@pytest.mark.parametrize("sigma", [1, 10])
def test_noise_far_under_a_16_bit_pictures_detail_is_not_made_worse(sigma):
    truth = samples.grey() * 257.0
    denoised = deeprest.denoise(samples.noisy(truth, sigma), sigma=sigma)
    assert np.std(denoised - truth) < 1.02 * sigma


def test_channels_that_are_not_colours_are_denoised_apart():
    planes = [samples.noisy(x, 20) for x in (samples.grey(64, 64), samples.colour(64, 64)[..., 1])]
    together = deeprest.denoise(np.stack(planes), sigma=20, channel_axis=0)
    np.testing.assert_allclose(together[1], deeprest.denoise(planes[1], sigma=20), atol=0.01)


def test_covered_references_are_passed_over_and_every_pixel_keeps_an_estimate(
    execution, monkeypatch
):
    truth, solved = samples.grey(), []
    noisy = samples.noisy(truth, 20).astype(np.float32)
    combine = running.combine_groups
    monkeypatch.setattr(
        running, "combine_groups", lambda *given: (solved.append(len(given[3])), combine(*given))
    )

    def run(coverage):
        solved.clear()
        pilot = deeprest.denoise(noisy, sigma=20, preset="fast")
        refine([noisy], [pilot], [20.0], [Step(6, 32, 16, 3, 0.0, coverage=coverage)], execution)
        return sum(solved), samples.psnr(pilot, truth)

    (all_groups, full), (groups, thinned) = run(np.inf), run(8)
    assert groups < 0.6 * all_groups
    assert thinned > full - 0.1


def test_a_pilot_skips_patches_but_the_model_that_is_returned_does_not():
    noisy = samples.noisy(samples.grey(), 20)
    result = deeprest.denoise_with_details(noisy, sigma=20)
    assert result.model.passes[0].scheme.stride == 1
    np.testing.assert_array_equal(
        deeprest.denoise(noisy, sigma=20, model=result.model), result.image
    )
    assert not np.array_equal(deeprest.denoise(noisy, sigma=20, stride=1), result.image)


def test_a_step_without_colours_leaves_them_to_the_next(execution):
    noisy = [samples.noisy(samples.grey(48, 48), 20, n).astype(np.float32) for n in range(2)]
    first, last = Step(5, 32, 8, 4, 0.5), Step(6, 16, 8, 3, 0.0)

    def refined(colours):
        pilots = [samples.grey(48, 48).astype(np.float32) for _ in noisy]
        refine(noisy, pilots, [20.0, 20.0], [replace(first, colours=colours), last], execution)
        return pilots

    every, fewer = refined(True), refined(False)
    np.testing.assert_array_equal(every[0], fewer[0])
    assert not np.array_equal(every[1], fewer[1])
    assert samples.psnr(fewer[1], samples.grey(48, 48)) > 28

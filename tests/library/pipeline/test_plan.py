"""Fit, then apply."""

import numpy as np
import pytest

import deeprest
from deeprest.image.regions import Box, Region
from deeprest.image.source import Source
from deeprest.io.image import as_file
from deeprest.pipeline.plan import apply, fit
from deeprest.pipeline.plan_file import plan_from_bytes, plan_to_bytes
from deeprest.pipeline.windows import apply_across
from tests import samples

PHOTONS = np.random.default_rng(0).poisson(samples.colour(160, 160) / 6).astype(np.float32)


class Logged:
    """Samples that can only be sliced, as those of a file that is read on demand."""

    def __init__(self, array):
        self._array, self.read = array, 0

    def __getitem__(self, index):
        self.read += self._array[index].size
        return self._array[index].copy()


def fitted(image, execution, **options):
    source = Source(as_file(image).header.layout, Logged(image))
    (group,) = source.groups()
    return fit(group, deeprest.DenoiseOptions(**options), None, execution)[0], group


@pytest.mark.parametrize(
    ("options", "tolerance"),
    [
        ({"preset": "fast"}, 0),
        ({"preset": "fast", "stride": 3, "filter_size": 2, "keep": 8, "pass_sigmas": [18, 5]}, 0),
        ({"preset": "balanced"}, 0.05),
    ],
    ids=["fast", "strided passes", "balanced"],
)
def test_a_region_reads_only_its_margin_and_equals_the_whole(execution, options, tolerance):
    image = samples.noisy(np.tile(samples.grey(70, 200), 5), 20)
    plan, group = fitted(image, execution, sigma=20, **options)
    whole = deeprest.denoise(image, sigma=20, **options)
    for box in (Box(31, 451, 9, 37), Box(0, 0, 20, 20), Box(50, 977, 20, 23)):
        group.source.samples.read = 0
        part = apply(plan, group, Region(0, box), execution)[:, :, 0]
        np.testing.assert_allclose(part, whole[box.slices], rtol=0, atol=tolerance)
        assert group.source.samples.read <= 70 * (box.width + 2 * plan.margin + 2) < image.size


@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper", "iterations": 2}], ids=["measured", "wrapping"]
)
def test_a_plan_that_needs_the_whole_frame_says_so(execution, options):
    plan, group = fitted(PHOTONS, execution, **options)
    box = Box(40, 50, 10, 10)
    assert plan.margin is None
    part = apply(plan, group, Region(0, box), execution)
    np.testing.assert_array_equal(part, deeprest.denoise(PHOTONS, **options)[box.slices])


def test_a_saved_plan_does_any_frame_alone_and_leaves_its_source_unchanged(execution):
    stack = np.stack([PHOTONS, PHOTONS * 0, PHOTONS[::-1]])
    (group,), before = as_file(stack).source.groups(), stack.copy()
    data = plan_to_bytes(fit(group, deeprest.DenoiseOptions(preset="fast"), None, execution)[0])
    plan, expected = plan_from_bytes(data), deeprest.denoise(stack, preset="fast", across="none")
    assert (len(data) < 200_000, len(plan.noise.chain.links)) == (True, 2)
    for region in reversed(group.source.whole_frames()):
        np.testing.assert_array_equal(apply(plan, group, region, execution), expected[region.frame])
    np.testing.assert_array_equal(stack, before)
    with pytest.raises(deeprest.InvalidModelError, match="not a DeepResT plan"):
        plan_from_bytes(plan.model.to_bytes())


def test_the_prior_is_a_function_of_arrays_and_follows_a_map_of_levels(execution):
    truth = samples.grey(96, 128) / 255
    levels = np.broadcast_to(np.linspace(0.01, 0.16, 128, dtype=np.float32), truth.shape)
    noisy = (truth + levels * np.random.default_rng(0).normal(size=truth.shape)).astype(np.float32)
    prior, before = fitted(noisy, execution, sigma=0.1)[0].prior, noisy.copy()
    by_place, overall = (
        samples.psnr(prior([noisy], [x], execution)[0], truth, 1) for x in (levels, 0.1)
    )
    assert by_place > overall + 1
    np.testing.assert_array_equal(noisy, before)


def test_a_saved_plan_does_a_run_of_frames_too(execution):
    stack, run = samples.noisy(samples.film(5, 64), 20), np.arange(5)[None]
    expected, (group,) = deeprest.denoise(stack), as_file(stack).source.groups()
    plan, _ = fit(group, deeprest.DenoiseOptions(), None, execution, lines=list(run))
    apply_across(plan_from_bytes(plan_to_bytes(plan)), group, run, None, execution)
    np.testing.assert_array_equal(stack, expected)

"""The simulator, and the denoiser's gain on each of its kinds."""

import numpy as np
import pytest
import skimage.data

import deeprest
from benchmarks.simulator.cases import KINDS, simulate

PHOTOGRAPHS = [skimage.data.stereo_motorcycle()[0], skimage.data.gravel()]
SEEDS = range(3_000_000, 3_000_003)


@pytest.mark.parametrize("kind", KINDS)
def test_a_seed_gives_one_case_whose_samples_hold_the_noisy_shot(kind):
    one, again, other = (simulate(kind, seed, (72, 90), PHOTOGRAPHS) for seed in (7, 7, 8))
    np.testing.assert_array_equal(one.samples, again.samples)
    assert not np.array_equal(one.samples, other.samples)
    assert one.shot.truth.shape == one.shot.noisy.shape
    stored = (np.atleast_3d(one.samples).astype(float) - one.offset) / one.peak
    np.testing.assert_allclose(stored, one.shot.noisy, atol=1e-5)


def test_cases_come_at_every_depth():
    types = {
        simulate("white", seed, (32, 32), PHOTOGRAPHS).samples.dtype.name for seed in range(20)
    }
    assert types == {"uint8", "uint16", "float32"}


MISREAD = pytest.mark.xfail(
    reason="The gauge takes a weave that fills the frame for noise.",
    raises=AssertionError,
    strict=True,
)


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=[MISREAD] * (x == "resized")) for x in KINDS]
)
def test_no_kind_is_made_worse_and_noisy_ones_gain(kind):
    gains = []
    for seed in SEEDS:
        case = simulate(kind, seed, (128, 128), PHOTOGRAPHS)
        before, after = map(case.psnr, (case.samples, deeprest.denoise(case.samples, iterations=0)))
        assert after > min(before - 0.3, 45)
        gains.append(after - before)
    assert kind.startswith("clean") or np.mean(gains) > 0.5

"""The chain of noise models, and what it takes to add a link to it."""

from dataclasses import dataclass

import numpy as np

import deeprest
from deeprest.image.sampling import Sample
from deeprest.noise import fitting
from deeprest.noise.chain import Link
from tests import samples


def test_a_chain_is_undone_exactly_if_nothing_was_denoised(execution):
    image = np.random.default_rng(0).poisson(samples.colour(160, 160) / 6).astype(np.float32)
    noise, (planes, *_) = fitting.fit_noise(Sample(image), deeprest.DenoiseOptions(), execution)
    assert [type(x).__name__ for x in noise.chain.links] == ["Stabilisation", "ColourMixing"]
    np.testing.assert_array_equal(noise.prepare(image, execution).planes, planes)
    noise.chain.undo(planes, planes, execution)
    np.testing.assert_allclose(planes, noise.space.to_planes(image, execution), atol=1e-5)


@dataclass(frozen=True)
class Ramp(Link):
    description = "A ramp was removed."

    @classmethod
    def fit(cls, survey, earlier):
        return cls()

    def apply(self, channels):
        return [each - each.mean(axis=0) + each.mean() for each in channels]


def test_a_new_link_needs_only_its_class_and_its_place_in_the_list(monkeypatch):
    image = samples.noisy(np.full((400, 200), 100), 5) + np.arange(200) / 10
    before = deeprest.denoise(image, preset="fast")
    monkeypatch.setattr(fitting, "DEFECTS", (Ramp, *fitting.DEFECTS))
    result = deeprest.denoise_with_details(image, preset="fast")
    assert result.noise.steps == (Ramp.description,)
    assert result.image.std() < before.std() / 2

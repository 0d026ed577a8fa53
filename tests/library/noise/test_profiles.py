"""Models that carry their noise, and noise that the user knows."""

import json

import numpy as np
import pytest
import safetensors.numpy
from scipy.ndimage import gaussian_filter

import deeprest
from deeprest.noise.gauge import reading
from deeprest.transform import model_file
from tests import samples
from tests.samples import noisy, psnr

SCENE = samples.grey(192, 192).astype(float)
GAIN, BIAS, READ = 3.0, 100, 4.0


def exposed(light, seed=0, frames=None):
    """A camera with a bias and read noise."""
    random, shape = np.random.default_rng(seed), (*[frames] * bool(frames), *light.shape)
    counts = GAIN * random.poisson(light / GAIN, shape) + BIAS + random.normal(0, READ, shape)
    return counts.astype(np.float32)


def learned(images, **options):
    model = deeprest.learn(images, keep_noise=True, iterations=2, **options)
    return deeprest.Model.from_bytes(model.to_bytes())


def codes_of(result):
    return [notice.code for notice in result.notices]


@pytest.fixture(scope="module")
def model():
    return learned(exposed(SCENE, frames=8))


@pytest.fixture
def no_gauge(monkeypatch):
    return lambda: monkeypatch.delattr(reading, "run_network")


@pytest.mark.parametrize("apart", [False, True], ids=["a stack", "a file each"])
def test_repeats_give_the_exact_law(apart):
    frames = exposed(noisy(SCENE, 15).clip(0), frames=8)
    result = deeprest.learn_with_details(
        list(frames) if apart else frames, keep_noise=True, iterations=0
    )
    (channel,) = result.noise.channels
    assert result.noise.kind == "poisson"
    assert channel.gain == pytest.approx(GAIN, rel=0.02)
    assert channel.gain * 200 + channel.offset == pytest.approx(GAIN * 100 + READ**2, rel=0.02)
    assert result.model.noise[0].pattern is None


def test_applying_it_measures_nothing_and_does_as_well(model, no_gauge):
    image = exposed(SCENE, 1)
    measured = deeprest.denoise(image)
    no_gauge()
    result = deeprest.denoise_with_details(image, model=model)
    assert psnr(result.image - BIAS, SCENE) > psnr(measured - BIAS, SCENE) - 0.1
    assert (result.warnings, result.noise.kind) == ((), "poisson")
    assert result.noise.sigma == pytest.approx(np.std(image - SCENE), rel=0.03)
    assert result.model.noise == model.noise


def test_small_crops_and_other_brightnesses_are_served(model):
    for light in SCENE[60:88, 60:88], SCENE[100:128, 40:68] * 20, SCENE[:28, :28] / 10:
        image = exposed(light, 2)
        result = deeprest.denoise_with_details(image, model=model)
        assert result.warnings == ()
        assert result.noise.sigma == pytest.approx(np.std(image - light), rel=0.1)
        assert np.std(result.image - BIAS - light) < np.std(image - light)


def test_tiles_that_are_denoised_apart_agree(model):
    image = exposed(SCENE, 3)
    left, right = (deeprest.denoise(x, model=model) for x in (image[:, :144], image[:, 48:]))
    assert np.std(left[:, 80:112] - right[:, 32:64]) < 0.08 * np.std(image - SCENE)


@pytest.mark.parametrize(("sigma", "word"), [(3, "less"), (60, "more")])
def test_other_noise_is_warned_of_and_sigma_overrules(model, sigma, word):
    image = noisy(gaussian_filter(SCENE, 1) + BIAS, sigma)
    notice, *_ = deeprest.denoise_with_details(image, model=model).notices
    assert notice.code == "noise_differs"
    assert word in notice
    assert deeprest.denoise_with_details(image, model=model, sigma=sigma).warnings == ()


def test_a_grey_profile_is_not_forced_on_colours(model):
    result = deeprest.denoise_with_details(noisy(samples.colour(), 10), model=model)
    assert codes_of(result) == ["noise_differs"]
    assert result.noise.sigma == pytest.approx(10, rel=0.1)


@pytest.mark.parametrize("frames", [1, 6])
def test_a_profile_holds_grain_and_colours(frames, no_gauge):
    truth = samples.colour(192, 192)

    def shot(seed):
        grain = gaussian_filter(noisy(np.zeros(truth.shape), 35, seed), (0.8, 0.8, 0.4))
        return (truth + grain).astype(np.float32)

    model, image = learned([shot(n) for n in range(frames)]), shot(9)
    measured = deeprest.denoise(image)
    no_gauge()
    result = deeprest.denoise_with_details(image, model=model)
    assert result.warnings == ()
    assert min(result.noise.correlation) > 0.5
    assert psnr(result.image, truth) > psnr(measured, truth) - 0.2


class TestASensorWithAPattern:
    random = np.random.default_rng(5)
    offsets = random.normal(0, 6, SCENE.shape) + random.normal(0, 6, SCENE.shape[1])
    gains = 1 + random.normal(0, 0.03, SCENE.shape)
    hot = random.random(SCENE.shape) < 0.001

    def shot(self, light, seed, frames=None):
        return exposed(light * self.gains, seed, frames) + self.offsets + 400 * self.hot

    def blank(self, light):
        return self.shot(np.full(SCENE.shape, float(light)), light, 40)

    def test_dark_and_flat_frames_take_it_out(self):
        model, image = learned([self.blank(0), self.blank(2000)]), self.shot(SCENE, 1)
        result = deeprest.denoise_with_details(image, model=model)
        perfect = deeprest.denoise(exposed(SCENE, 1))
        assert codes_of(result) == ["pattern_removed"]
        assert result.noise.channels[0].gain == pytest.approx(GAIN, rel=0.03)
        assert psnr(result.image - BIAS, SCENE) > psnr(perfect - BIAS, SCENE) - 0.3
        kept = deeprest.denoise(image, model=model, outliers="keep")
        assert np.median((kept - BIAS - SCENE)[self.hot]) > 300

    @pytest.mark.parametrize("light", [0, 20000])
    def test_one_kind_of_blank_frame_does_no_harm(self, light):
        pattern = learned(self.blank(light)).noise[0].pattern
        assert pattern.faulty[self.hot].mean() > 0.9 * (light == 0) - 0.01
        assert (
            np.corrcoef(pattern.offsets.ravel(), (self.offsets + light * self.gains).ravel())[0, 1]
            > 0.9
        )

    def test_it_is_not_taken_from_a_crop_or_from_another_sensor(self):
        model = learned([self.blank(0), self.blank(2000)])
        for image in self.shot(SCENE, 1)[:100], exposed(SCENE, 1):
            codes = codes_of(deeprest.denoise_with_details(image, model=model))
            assert "noise_differs" in codes
            assert "pattern_removed" not in codes


@pytest.mark.parametrize("contrast", [1, 0.1])
@pytest.mark.parametrize("side", [32, 96])
def test_a_scene_in_repeats_is_no_pattern(side, contrast):
    for scene in samples.unrelated(side):
        frames = noisy(np.array([contrast * scene] * 10), 5)
        assert learned(frames, layers=1, axes="TYX").noise[0].pattern is None


def test_beads_in_repeats_are_no_pattern():
    beads = np.zeros(SCENE.shape)
    beads[20::50, 30::60] = 1500
    assert learned(exposed(20 + gaussian_filter(beads, 1), frames=10)).noise[0].pattern is None


def test_a_known_gain_is_used_on_any_size(no_gauge):
    known = {"noise_gain": GAIN, "noise_offset": READ**2 - GAIN * BIAS}
    measured = deeprest.denoise(image := exposed(SCENE, 1))
    no_gauge()
    result = deeprest.denoise_with_details(image, **known)
    assert (result.noise.channels[0].gain, result.warnings) == (GAIN, ())
    assert psnr(result.image - BIAS, SCENE) > psnr(measured - BIAS, SCENE) - 0.1
    for crop in np.s_[60:88, 60:88], np.s_[:12, :12]:
        own = deeprest.denoise(image[crop], **known)
        assert np.std(own - SCENE[crop]) < np.std(image[crop] - SCENE[crop])
    assert np.isfinite(deeprest.denoise(image[:5, :1], **known)).all()
    assert "noise_differs" in codes_of(deeprest.denoise_with_details(image, noise_gain=50))


def test_a_known_gain_serves_stacks_colours_and_the_solver():
    known = {"noise_gain": GAIN, "noise_offset": READ**2 - GAIN * BIAS, "preset": "fast"}
    for light, frames in (SCENE[:64, :64], 12), (samples.colour(64, 64).astype(float), None):
        image = exposed(light, 1, frames)
        assert np.std(deeprest.denoise(image, **known) - light) < 0.6 * np.std(image - light)
    image = exposed(gaussian_filter(SCENE[:64, :64], 1))
    for result in (
        deeprest.deblur_with_details(image, psf_sigma=1, **known),
        deeprest.inpaint_with_details(image, np.eye(64), **known),
    ):
        assert result.noise.channels[0].gain == GAIN


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise_gain": 2, "sigma": 3}, "sigma"),
        ({"noise_gain": 2, "noise": "speckle"}, "speckle"),
        ({"noise_gain": -1}, "noise_gain"),
        ({"noise_offset": -4}, "over 0"),
        ({"keep_noise": True}, "keep_noise"),
    ],
    ids=str,
)
def test_options_that_disagree_are_refused(options, cause):
    with pytest.raises(deeprest.InvalidOptionError, match=cause):
        deeprest.denoise(SCENE, **options)


def test_a_profile_changes_no_codes(model):
    image = exposed(SCENE[:40, :40])
    plain = deeprest.Model(model.passes, model.volume)
    for options in {}, {"form": "compact"}:
        ours, theirs = (deeprest.encode(image, model=x, **options) for x in (model, plain))
        np.testing.assert_array_equal(deeprest.decode(ours.to_bytes()), deeprest.decode(theirs))


@pytest.mark.parametrize(
    "change",
    [{"planes": []}, {"brightnesses": [2.0, 1.0]}, {"blockiness": 2.0}, {"law": "white"}],
    ids=str,
)
def test_a_damaged_profile_is_refused(model, change):
    data = model.to_bytes()
    header = json.loads(
        json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])["__metadata__"]["deeprest"]
    )
    header["noise"][0] |= change
    tensors = safetensors.numpy.load(data)
    del tensors["checksum"], header["format"], header["version"]

    class Edited:
        def model_dump(self, mode):
            return header

    with pytest.raises(deeprest.InvalidModelError, match="noise profile"):
        deeprest.Model.from_bytes(model_file.MODEL_FILE.write(Edited(), tensors, 3))


def test_the_stored_model_of_version_3_still_opens():
    data = (samples.STORED / "model-v3.safetensors").read_bytes()
    model = deeprest.Model.from_bytes(data)
    assert model.to_bytes() == data
    assert (model.series[0].shape[1], model.noise[0].pattern.faulty.sum()) == (12, 1)
    image = exposed(SCENE, 1)
    result = deeprest.denoise_with_details(image, model=model)
    assert result.noise.channels[0].gain == pytest.approx(GAIN, rel=0.1)
    assert psnr(result.image - BIAS, SCENE) > psnr(image - BIAS, SCENE) + 4

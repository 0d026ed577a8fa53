import inspect
import sys
import tracemalloc

import numpy as np
import pytest
from numba.core.dispatcher import Dispatcher

import deeprest
from tests import samples

TRUTH = samples.grey()
IMAGE = samples.noisy(TRUTH, 20)
PRESETS = ["fast", "balanced", "best", "paper"]


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("truth", [TRUTH, samples.colour()], ids=["grey", "colour"])
def test_presets_remove_noise_with_no_sigma_given(preset, truth):
    image = samples.noisy(truth, 20)
    result = deeprest.denoise_with_details(image, preset=preset)
    assert result.sigma == pytest.approx(20, rel=0.07)
    assert samples.psnr(result.image, truth) > samples.psnr(image, truth) + 6.5


@pytest.mark.parametrize(
    "options", [{}, {"preset": "paper", "iterations": 5}, {"filter_size": 2, "layers": 2}], ids=str
)
def test_the_number_of_threads_changes_no_byte(options):
    image = samples.noisy(samples.colour(280, 300), 15)
    results = [deeprest.denoise_with_details(image, threads=n, **options) for n in (1, 2, 5)]
    assert len({(each.image.tobytes(), each.model.to_bytes()) for each in results}) == 1


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("u2", 100, 9000),
        (">u2", 16, 2000),
        ("i2", 50, -9000),
        ("i8", 1000, 10**12),
        ("f2", 1 / 255, 0),
        ("f4", 1e-6, 0),
        ("f4", 1e25, -1e27),
        ("f8", 1e-3, 1e9),
    ],
)
def test_any_sample_type_scale_and_offset_give_the_same_picture(dtype, scale, offset):
    result = deeprest.denoise((IMAGE.astype(float) * scale + offset).astype(dtype))
    assert result.dtype == np.dtype(dtype).newbyteorder("=")
    picture = (result.astype(float) - offset) / scale
    expected = samples.psnr(deeprest.denoise(IMAGE), TRUTH)
    assert samples.psnr(picture, TRUTH) == pytest.approx(expected, abs=0.06)


def test_integers_are_clipped_and_floats_are_not():
    edge = np.zeros((40, 40), np.uint8)
    edge[11:23, 14:30] = 255
    floats = deeprest.denoise(edge.astype(float), sigma=30, preset="fast")
    assert floats.min() < -1
    integers = deeprest.denoise(edge, sigma=30, preset="fast")
    np.testing.assert_array_equal(integers, np.rint(floats).clip(0, 255))


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (37, 1), (3, 5, 3), (9, 11)])
def test_tiny_images_lose_the_noise_that_is_given_and_no_other(shape, preset):
    image = samples.noisy(np.full(shape, 100), 10)
    result = deeprest.denoise(image, sigma=10, preset=preset)
    assert result.shape == shape
    assert result.std() <= 0.6 * image.std()
    assert abs(result.mean() - image.mean()) < 2
    # With so few pixels, no noise can be measured, and none may be assumed.
    np.testing.assert_allclose(deeprest.denoise(image, preset=preset), image, rtol=1e-6)


@pytest.mark.parametrize("sigma", [None, 5])
@pytest.mark.parametrize("value", [np.uint8(0), np.uint16(65535), np.float32(0.1), (1e-9, 3, 7)])
def test_constant_images_come_back_unchanged(value, sigma):
    image = np.full((30, 30, 3), value)
    np.testing.assert_array_equal(deeprest.denoise(image, sigma=sigma), image)


def test_a_wild_sample_stays_and_spoils_nothing():
    image = IMAGE.copy()
    image[5, 5] = -3e38
    result = deeprest.denoise(image, sigma=20)
    assert result[5, 5] == image[5, 5]
    assert samples.psnr(result[24:], TRUTH[24:]) > 28.5


def test_channels_may_be_on_any_axis_and_alpha_is_kept():
    image = samples.noisy_bytes(samples.colour(48, 56), 15)
    expected = deeprest.denoise(image)
    first = deeprest.denoise(np.moveaxis(image, 2, 0), channel_axis=0)
    np.testing.assert_array_equal(np.moveaxis(first, 0, 2), expected)
    alpha = np.random.default_rng(0).integers(1, 256, (48, 56), np.uint8)
    np.testing.assert_array_equal(
        deeprest.denoise(np.dstack([image, alpha])), np.dstack([expected, alpha])
    )


def test_zero_thresholds_with_all_maps_give_the_image_back():
    options = {"preset": "paper", "thresholds": 0, "keep": [81, 81], "iterations": 2}
    np.testing.assert_allclose(deeprest.denoise(IMAGE, **options), IMAGE, atol=1e-3)


def test_strength_multiplies_the_noise_level():
    doubled = deeprest.denoise_with_details(IMAGE, sigma=10, strength=2)
    assert doubled.sigma == 20
    np.testing.assert_array_equal(doubled.image, deeprest.denoise(IMAGE, sigma=20))


def test_a_second_pass_helps_in_heavy_noise_and_is_in_the_model():
    image = samples.noisy(TRUTH, 100)
    options = {"sigma": 100, "preset": "paper"}
    single = deeprest.denoise(image, iterations=20, **options)
    stacked = deeprest.denoise_with_details(image, pass_sigmas=[90, 20], iterations=20, **options)
    assert samples.psnr(stacked.image, TRUTH) > samples.psnr(single, TRUTH)
    assert [layer.depth for layer in stacked.model.layers] == [1, 36, 25, 16, 9]
    assert [each.noise_ratio for each in stacked.model.passes] == [0.9, 0.2]
    again = deeprest.denoise(image, model=stacked.model, **options)
    np.testing.assert_array_equal(again, stacked.image)


def test_progress_rises_to_one_and_can_stop_the_work():
    seen = []
    deeprest.denoise(IMAGE, progress=lambda fraction, stage: seen.append((fraction, stage)))
    fractions = [fraction for fraction, _ in seen]
    assert np.diff(fractions).min() > -1e-9
    assert fractions[-1] == pytest.approx(1)
    assert {"learning", "filtering"} <= {stage for _, stage in seen}
    with pytest.raises(deeprest.StoppedError):
        deeprest.denoise(IMAGE, progress=lambda fraction, _: fraction < 0.3)


def test_a_large_image_is_never_held_as_patches():
    image = samples.noisy(np.tile(TRUTH, (16, 16)), 20)
    tracemalloc.start()
    deeprest.denoise(image, sigma=20, preset="fast", threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < image.nbytes * 64 / 8


def test_warming_up_compiles_all_that_any_request_needs():
    def signatures():
        modules = [m for name, m in list(sys.modules.items()) if name.startswith("deeprest.")]
        found = [f for m in modules for f in vars(m).values() if isinstance(f, Dispatcher)]
        return {f: len(f.signatures) for f in found if f.targetoptions.get("nogil")}

    before = signatures()
    assert set(before.values()) == {1}
    frozen = np.asfortranarray(samples.colour(20, 1))
    frozen.flags.writeable = False
    for preset in PRESETS:
        deeprest.denoise(frozen, preset=preset, sigma=5, iterations=1)
        deeprest.denoise(IMAGE[:40], preset=preset, stride=2, filter_size=2, iterations=1)
    assert signatures() == before


def test_the_signature_lists_every_option():
    parameters = inspect.signature(deeprest.denoise).parameters
    for name in deeprest.DenoiseOptions.model_fields:
        assert parameters[name].kind is inspect.Parameter.KEYWORD_ONLY
        assert f"\n{name}: " in deeprest.denoise.__doc__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigmma": 3}, "'sigma'"),
        ({"thread": 1}, "'threads'"),
        ({"model_id": "a"}, "Model.load"),
        ({"reference": 0}, "compare"),
        ({"sigma": -1}, "sigma:.* 0"),
        ({"sigma": float("nan")}, "finite"),
        ({"sigma": "2,5"}, "comma"),
        ({"sigma": 300}, "uint8"),
        ({"preset": "quick"}, "'fast'"),
        ({"layers": 17}, "layers"),
        ({"stride": 9}, "stride.*patch"),
        ({"keep": [40, 41]}, "layer 3.* 41"),
        ({"keep": 60, "filter_size": 5}, "1024"),
        ({"layers": 3, "thresholds": [1, 2]}, "2 .* 3 layers"),
        ({"thresholds": 1, "pass_sigmas": 2}, "pass_sigmas.*thresholds"),
        ({"channel_axis": 0}, "axis 0"),
        ({"threads": 0}, "threads"),
    ],
    ids=str,
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(deeprest.InvalidOptionError, match=message):
        deeprest.denoise(TRUTH, **options)


@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.zeros(5), "2 axes"),
        (np.zeros((0, 4)), "no pixels"),
        (np.zeros((8, 8, 2)), "channel_axis"),
        (np.zeros((4, 4), "datetime64[s]"), "datetime64"),
        ([[1, 2], [3]], "array"),
    ],
)
def test_bad_arrays_name_the_cause(image, message):
    with pytest.raises(deeprest.DeepRestError, match=message):
        deeprest.denoise(image)

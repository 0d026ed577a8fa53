import tracemalloc

import numpy as np
import pytest

import deeprest
from tests import samples
from tests.samples import opened, psnr, saved

TRUTH = np.stack([samples.grey(200, 200)[8 * n :][:64, 16 * n :][:, :72] for n in range(6)])
NOISY = samples.noisy_bytes(TRUTH, 15)
# Time, channel, height, width: three dyes, each with its own noise.
DYES = np.stack([TRUTH * 8.0, TRUTH[::-1] * 2.0, 255.0 - TRUTH], axis=1) + 500
DYES_FILE = saved(
    (DYES + np.random.default_rng(0).normal(size=DYES.shape) * [[[100]], [[30]], [[8]]]).astype(
        "u2"
    ),
    "tiff",
    imagej=True,
    metadata={"axes": "TCYX"},
)


def test_plane_by_plane_a_stack_has_one_transform_and_says_what_it_guessed():
    result = deeprest.denoise_with_details(NOISY, sigma=15, across="none")
    assert result.notices[0].code == "axes_guessed"
    for frame, denoised in zip(NOISY, result.image, strict=True):
        alone = deeprest.denoise(frame, sigma=15, model=result.model)
        assert psnr(denoised + 0.01, alone) > 50
    assert psnr(result.image, TRUTH) > psnr(NOISY, TRUTH) + 5


def test_frames_too_small_alone_share_a_noise_model():
    counts = 5.0 * np.random.default_rng(0).poisson(np.tile(TRUTH[:, :32, :40], (10, 1, 1)) / 5)
    found = deeprest.estimate_noise(counts)
    assert found.kind == "poisson"
    assert found.channels[0].gain == pytest.approx(5, rel=0.15)
    means = deeprest.denoise(counts, preset="fast").mean(axis=(1, 2))
    assert means == pytest.approx(counts.mean(axis=(1, 2)), rel=0.003)


def test_three_slices_are_not_colours():
    stack = NOISY[:3].copy()
    stack[1] = 0
    image = deeprest.read_image(saved(stack, "tiff", photometric="minisblack", metadata=None))
    result = deeprest.denoise_with_details(image)
    assert result.model.channels == 1
    assert not result.image[1].any()
    assert psnr(result.image[::2], TRUTH[:3:2]) > psnr(stack[::2], TRUTH[:3:2]) + 5


def test_each_channel_of_a_hyperstack_has_its_own_noise_and_transform():
    result = deeprest.denoise_with_details(deeprest.read_image(DYES_FILE), preset="fast")
    assert [each.sigma for each in result.noise.channels] == pytest.approx([100, 30, 8], rel=0.1)
    assert result.model.channels == 3
    errors = (opened(deeprest.write_image(result.file)) - DYES).std(axis=(0, 2, 3))
    assert (errors < np.array([100, 30, 8]) * 0.65).all()


def test_a_frame_far_brighter_than_those_sampled_keeps_its_values():
    stack = np.tile(samples.noisy(samples.grey(300, 340), 10), (40, 1, 1))
    stack[::13] *= np.float32([[[30]], [[300]], [[3]], [[1]]])
    result = deeprest.denoise(stack, preset="fast", iterations=0, layers=1)
    assert result.max(axis=(1, 2)) == pytest.approx(stack.max(axis=(1, 2)), rel=0.15)


@pytest.mark.parametrize("shape", [(40, 40, 2), (40, 40, 5), (6, 40, 40, 2)])
def test_ambiguous_axes_are_asked_about(shape):
    with pytest.raises(deeprest.InvalidOptionError, match="give channel_axis"):
        deeprest.denoise(np.zeros(shape))


def test_the_channel_axis_of_a_stack_may_be_anywhere():
    last = np.stack([NOISY, NOISY[::-1]], axis=-1)
    expected = deeprest.denoise(last, channel_axis=-1, preset="fast")
    moved = deeprest.denoise(np.moveaxis(last, -1, 1), channel_axis=1, preset="fast")
    np.testing.assert_array_equal(np.moveaxis(moved, 1, -1), expected)


def test_more_planes_take_no_more_memory():
    def extra_bytes(frames):
        stack = samples.noisy_bytes(samples.film(frames, 128), 15)
        tracemalloc.start()
        quick = {"preset": "fast", "layers": 1, "iterations": 0}
        deeprest.denoise_with_details(stack, axes="ZYX", overwrite=True, **quick)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert extra_bytes(164) < 1.1 * extra_bytes(44)


def test_the_input_is_overwritten_only_when_allowed():
    stack = NOISY.copy()
    deeprest.denoise(stack, preset="fast")
    np.testing.assert_array_equal(stack, NOISY)
    assert deeprest.denoise_with_details(stack, preset="fast", overwrite=True).image is stack


def test_too_many_planes_are_refused():
    with pytest.raises(deeprest.TooLargeError, match="100,000"):
        deeprest.denoise(np.zeros((100_001, 2, 2), np.uint8))


def test_a_model_is_learned_from_stacks():
    model = deeprest.learn([deeprest.read_image(DYES_FILE)] * 2, iterations=2)
    assert model.channels == 3
    assert deeprest.learn([NOISY, NOISY[0]], iterations=2).channels == 1


@pytest.mark.parametrize("embed", [True, False])
@pytest.mark.parametrize(
    "options", [{"form": "compact", "target_psnr": 70}, {"layers": 2}], ids=str
)
def test_codes_of_a_hyperstack_decode_to_one(options, embed):
    image = deeprest.read_image(DYES_FILE)
    encoded = deeprest.encode_with_details(image, embed_model=embed, **options)
    data = encoded.codes.to_bytes()
    assert deeprest.inspect_codes(data).image.layout == image.header.layout
    decoded = deeprest.decode_file(data, model=None if embed else encoded.model)
    assert decoded.header.metadata == image.header.metadata
    assert psnr(decoded.pixels, image.pixels, 65535) == pytest.approx(encoded.quality.psnr)
    if "form" in options:
        assert 70 <= encoded.quality.psnr < 70.3
    else:
        assert psnr(decoded.pixels, DYES) > psnr(image.pixels, DYES) + 4
        means = encoded.codes.patch_means(channel=2, frame=4)
        assert means.mean() == pytest.approx(DYES[4, 2].mean(), rel=0.01)


def test_a_damaged_bundle_is_refused():
    data = deeprest.encode(NOISY, form="compact").to_bytes()
    for damaged in (data[:-9], data[:200] + b"x" + data[201:]):
        with pytest.raises(deeprest.InvalidCodesError, match="damaged"):
            deeprest.decode(damaged)
    with pytest.raises(deeprest.TooLargeError):
        deeprest.decode(data, max_pixels=NOISY.size - 1)


def test_a_stack_can_be_encoded_in_several_passes():
    truth = np.stack([samples.grey(48, 48)] * 2)
    codes = deeprest.encode(samples.noisy(truth, 20), pass_sigmas=[18, 6], iterations=2)
    assert samples.psnr(deeprest.decode(codes), truth) > 27

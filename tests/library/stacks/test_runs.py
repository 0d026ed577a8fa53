"""Deciding from the pixels which frames belong together, and naming axes."""

import numpy as np
import pytest

import deeprest
from tests import samples
from tests.samples import film, noisy, psnr, saved

STILL = film()


def one_at_a_time(stack):
    return np.array([deeprest.denoise(page) for page in stack])


def test_unrelated_pages_come_out_as_if_sent_alone_whatever_the_header_says():
    pages = [noisy(x, 6 * n, n) for n, x in enumerate(samples.unrelated(), start=1)]
    file = saved(np.array(pages), "tiff", imagej=True, metadata={"axes": "ZYX"})
    result = deeprest.denoise_with_details(deeprest.read_image(file))
    assert (result.stack.axes, result.stack.across) == ("ZYX", "")
    assert "unrelated" in result.stack.description
    np.testing.assert_array_equal(result.image, one_at_a_time(pages))


@pytest.mark.parametrize("scenes", [(0, 0), (0, 1), (0, 1, 3)], ids=str)
def test_detectors_that_take_turns_are_kept_apart(scenes):
    truth = samples.unrelated(96)[list(scenes) * 4]
    stack = noisy(truth, np.tile([8, 24, 14][: len(scenes)], 4)[:, None, None])
    result = deeprest.denoise_with_details(stack)
    assert result.notices[-1].code == "frames_alternate"
    assert str(len(scenes)) in result.warnings[-1]
    for page, alone, own in zip(result.image, one_at_a_time(stack), truth, strict=True):
        assert psnr(page, own) > psnr(alone, own) + 0.5


def test_copies_of_one_frame_cannot_help_each_other():
    stack = np.array([noisy(STILL[0], 20)] * 5)
    result = deeprest.denoise_with_details(stack)
    assert result.stack.across == ""
    assert "noise in common" in result.stack.description
    assert psnr(result.image, STILL[0]) > psnr(deeprest.denoise(stack[0]), STILL[0]) - 0.2


def test_a_film_that_shows_each_frame_twice_is_no_worse_than_its_frames_alone():
    truth = film(4, 96, (1, 3))
    stack = noisy(truth, 20)
    result = deeprest.denoise(stack.repeat(2, axis=0))[::2]
    assert psnr(result, truth) > psnr(one_at_a_time(stack), truth) - 0.2


def test_frames_of_very_few_photons_are_still_one_run():
    counts = np.random.default_rng(0).poisson(film(12) / 200).astype(np.uint8)
    stack = deeprest.denoise_with_details(counts, preset="fast").stack
    assert stack.description.startswith("Neighbours among the 12 pages helped each other.")


def test_the_letter_i_keeps_like_pictures_apart():
    stack = noisy(STILL[:3], 20)
    result = deeprest.denoise_with_details(stack, axes="IYX")
    assert (result.stack.across, result.warnings) == ("", ())
    np.testing.assert_array_equal(result.image, one_at_a_time(stack))


def test_the_stack_may_lie_along_any_axis():
    stack = noisy(STILL[:3], 20)
    expected = deeprest.denoise(stack, axes="zyx", preset="fast")
    moved = deeprest.denoise(np.moveaxis(stack, 0, 2), axes="YXZ", preset="fast")
    np.testing.assert_array_equal(np.moveaxis(moved, 2, 0), expected)


def test_a_single_picture_has_no_report():
    assert deeprest.denoise_with_details(noisy(STILL[0], 20), preset="fast").stack is None


def test_axes_name_the_pages_of_a_file_that_does_not():
    plain = saved(noisy(STILL[:4], 20), "tiff", photometric="minisblack", metadata=None)
    assert deeprest.inspect_image(plain, axes="TYX").layout.axes == "TYX"
    ignored = deeprest.inspect_image(saved(STILL[0]), axes="TYX")
    assert ignored.notices[0].code == "axes_ignored"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": "TZYX"}, "4 letters"),
        ({"axes": "ABC"}, "Give T, Z"),
        ({"axes": "ZZX"}, "Y and X are needed"),
        ({"axes": "ZYX", "channel_axis": 0}, "disagrees"),
        ({"across": "yes"}, "across"),
    ],
    ids=str,
)
def test_bad_axes_are_refused(options, cause):
    with pytest.raises(deeprest.InvalidOptionError, match=cause):
        deeprest.denoise(STILL, **options)

"""Inpainting, deblurring and mosaics split and stream, as denoising does."""

import tracemalloc

import numpy as np
import pytest
from astropy.io import fits

import deeprest
from deeprest import hosting
from deeprest._runtime import sizes
from tests import samples
from tests.instruments import dng_file, fits_file
from tests.library.engine.test_plan import assert_same

TRUTH = samples.grey(150, 290)
SCATTERED = np.random.default_rng(0).random(TRUTH.shape) < 0.6
SCRATCHES = np.zeros(TRUTH.shape, bool)
SCRATCHES[70:73], SCRATCHES[:, 200] = True, True


def mosaic(*shape):
    light = np.tile([[1, 0.6], [0.6, 0.3]], (110, 110)) * (samples.grey(220, 220) * 4.0 + 20)
    counts = np.random.default_rng(0).poisson(light[: shape[-2], : shape[-1]], shape)
    unit = fits.PrimaryHDU(counts.astype(np.uint16), fits.Header({"BAYERPAT": "RGGB"}))
    return deeprest.read_image(fits_file(unit))


def raw():
    return deeprest.read_image(dng_file(samples.colour(200, 240)))


DENOISE, INPAINT, DEBLUR = hosting.DenoiseOptions, hosting.InpaintOptions, hosting.DeblurOptions
CASES = {
    "scattered holes": (lambda: TRUTH, INPAINT, SCATTERED, {}),
    "scattered holes in noise": (lambda: samples.noisy(TRUTH, 25), INPAINT, SCATTERED, {}),
    "scratches in noise": (lambda: samples.noisy_bytes(TRUTH, 25), INPAINT, SCRATCHES, {}),
    "NaN": (lambda: np.where(SCRATCHES, np.nan, [TRUTH, TRUTH]), INPAINT, None, {}),
    "a blurred picture": (lambda: samples.noisy(TRUTH, 2), DEBLUR, None, {"psf_sigma": 1}),
    "a blurred volume": (
        lambda: samples.noisy(samples.volume(40, 24), 2),
        DEBLUR,
        None,
        {"psf_sigma": [0.5, 1, 1]},
    ),
    "a raw file": (raw, DENOISE, None, {}),
    "a mosaic": (lambda: mosaic(220, 220), DENOISE, None, {}),
    "a cube of mosaics": (lambda: mosaic(2, 100, 100), DENOISE, None, {}),
    "small mosaics": (lambda: mosaic(2, 80, 80), DENOISE, None, {"across": "none"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_bytes_are_the_same_whole_and_in_parts(small_tiles, tmp_path, case):
    make, kind, companion, own = CASES[case]
    options, image = kind.parse({"preset": "fast", "noise_map": True, **own}), make()
    work = hosting.Restoration.of(image, options, companion)
    before, expected = work.image.pixels.copy(), work.run()
    assert hosting.can_split(work.image.header, options)
    split = hosting.split_restoration(work, tmp_path, 3)
    results = [part.with_suffix(".done") for part in split.parts]
    assert len(results) > 1
    for part, result in reversed(list(zip(split.parts, results, strict=True))):
        hosting.denoise_part(part, result, threads=1)
    joined = hosting.join_restoration(work, split.outline, results)
    assert_same(joined, expected)
    assert [x.code for x in joined.notices] == [x.code for x in expected.notices]
    np.testing.assert_array_equal(work.image.pixels, before)


@pytest.mark.parametrize("task", ["inpaint", "deblur"])
@sizes.using(sample_pixels=1 << 15)
def test_memory_does_not_grow_with_a_stack_on_disk(small_tiles, tmp_path, task):
    def restored(image):
        if task == "inpaint":
            return deeprest.inpaint(image, SCRATCHES[60:124, :64], preset="fast", iterations=0)
        return deeprest.deblur(image, psf_sigma=1, preset="fast", iterations=0)

    peaks = []
    for frames in (2, 10, 70):
        np.save(path := tmp_path / "input.npy", np.tile(TRUTH[:64, :64] * 1.0, (frames, 1, 1)))
        tracemalloc.start()
        result = restored(deeprest.read_image(path, scratch=tmp_path))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        if frames == 2:
            np.testing.assert_array_equal(result, restored(np.load(path)))
    assert peaks[2] - peaks[1] < 60 * 64 * 64 * 8 / 2


def test_tiles_agree_about_a_hole_that_is_larger_than_they_are():
    ramp = np.add.outer(np.arange(256.0), np.arange(256.0))
    hole = np.pad(np.ones((200, 200), bool), 28)
    whole = deeprest.inpaint_with_details(ramp, hole, preset="fast")
    with sizes.using(inpainting_tile=64):
        tiled = deeprest.inpaint_with_details(ramp, hole, preset="fast")
    for axis in (0, 1):
        ours, untiled = (np.abs(np.diff(x.image, axis=axis)).max() for x in (tiled, whole))
        assert ours < 1.25 * untiled
    assert [x.code for x in tiled.notices] == ["large_hole"]


def test_the_tiles_of_a_volume_leave_no_steps():
    truth = np.broadcast_to(np.linspace(100, 140, 40)[:, None, None], (40, 24, 24))
    noisy, options = samples.noisy(truth, 1), {"psf_sigma": [0.5, 1, 1], "preset": "fast"}
    whole = deeprest.deblur(noisy, **options)
    with sizes.using(volume_tile=(8, 96)):
        tiled = deeprest.deblur(noisy, **options)
    assert 0 < np.abs(tiled - whole).mean(axis=(1, 2)).max() < 0.2

"""Fit, then apply: to tiles and windows, and in parts that any process may do."""

import numpy as np
import pytest

import deeprest
from benchmarks.simulator.cases import KINDS, simulate
from deeprest.engine.denoising import fit_denoising
from deeprest.image.sampling import sample_of
from deeprest.io.image import as_file
from tests import samples

PHOTONS = np.random.default_rng(0).poisson(samples.colour(200, 300) / 6).astype(np.float32)


def in_parts(image, folder, count, **options):
    """The parts are done last first, and each on another number of threads."""
    split = deeprest.split_denoising(image, folder, count, **options)
    results = [part.with_suffix(".done") for part in split.parts]
    for number in reversed(range(len(results))):
        deeprest.denoise_part(split.parts[number], results[number], threads=1 + number % 2)
    return deeprest.join_denoising(image, split.outline, results, **options), len(results)


def assert_same(result, expected):
    assert result.image.tobytes() == expected.image.tobytes()
    np.testing.assert_array_equal(result.noise_map, expected.noise_map)
    assert result.model.to_bytes() == expected.model.to_bytes()
    assert (result.warnings, result.sigma) == (expected.warnings, expected.sigma)
    assert (result.stack, result.noise.description) == (expected.stack, expected.noise.description)


def with_holes():
    image = PHOTONS.copy()
    image[90:110, 80:220] = np.nan
    return image


def with_alpha():
    image = np.dstack([samples.noisy_bytes(samples.colour(200, 300), 15), np.full((200, 300), 255)])
    image[:120, :130, 3] = 0
    return image.astype(np.uint8)


CASES = {
    "tiles": (PHOTONS, {"noise_map": True}),
    "holes": (with_holes(), {"preset": "fast", "noise_map": True}),
    "alpha": (with_alpha(), {"preset": "fast", "output_dtype": "float32"}),
    "passes": (PHOTONS, {"preset": "fast", "stride": 3, "pass_sigmas": [5, 2]}),
    "planes": (np.stack([PHOTONS[:99, :, 0], PHOTONS[:99, :, 0] * 0] * 3), {"across": "none"}),
    "channels": (np.moveaxis(PHOTONS, 2, 0), {"axes": "CYX", "preset": "fast"}),
    "windows": (samples.noisy_bytes(samples.film(14, 100), 20), {"axes": "ZYX", "noise_map": True}),
    "turned": (samples.noisy(samples.film(14, 100), 20).T, {"axes": "YXZ", "preset": "fast"}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_bytes_are_the_same_however_an_image_is_split(small_tiles, tmp_path, case):
    image, options = CASES[case]
    before, expected = image.copy(), deeprest.denoise_with_details(image, **options)
    for count in (2, 100):
        result, parts = in_parts(image, tmp_path, count, **options)
        assert 2 <= parts <= count
        assert_same(result, expected)
    np.testing.assert_array_equal(image, before)
    assert_same(deeprest.denoise_with_details(before, overwrite=True, **options), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_noise_survives_the_passage_through_a_part(tmp_path, kind):
    image = simulate(kind, 3, (128, 128), [samples.colour(300, 300) / 255]).samples
    expected = deeprest.denoise_with_details(image, preset="fast")
    assert_same(in_parts(image, tmp_path, 1, preset="fast")[0], expected)


@pytest.mark.parametrize("options", [{"sigma": 20}, {}], ids=["given", "measured"])
def test_tiles_lose_nothing_and_leave_no_seams(request, options):
    truth = np.vstack([samples.grey(150, 300), np.tile(np.linspace(90, 130, 300), (150, 1))])
    noisy = samples.noisy(truth, 20)
    whole = deeprest.denoise(noisy, **options)
    request.getfixturevalue("small_tiles")
    tiled = deeprest.denoise(noisy, **options)
    assert not np.array_equal(tiled, whole)
    assert samples.psnr(tiled, truth) > samples.psnr(whole, truth) - 0.1
    for axis in (0, 1):
        jumps = np.abs(np.diff((tiled - truth)[170:-8, 8:-8], axis=axis)).mean(axis=1 - axis)
        assert jumps.max() < 0.4


def test_wrong_or_damaged_parts_are_refused(small_tiles, tmp_path):
    split = deeprest.split_denoising(PHOTONS, tmp_path, 2, preset="fast")
    deeprest.denoise_part(split.parts[0], result := tmp_path / "result")
    with pytest.raises(deeprest.InvalidModelError, match="outline"):
        deeprest.join_denoising(PHOTONS, split.outline, [result], preset="fast")
    split.parts[1].write_bytes(split.parts[1].read_bytes()[:-100])
    with pytest.raises(deeprest.InvalidModelError, match=r"part1.*damaged"):
        deeprest.denoise_part(split.parts[1], result)


def test_the_denoiser_is_a_function_of_arrays_and_follows_a_map_of_levels(execution):
    truth = samples.grey(96, 128) / 255
    levels = np.broadcast_to(np.linspace(0.01, 0.16, 128, dtype=np.float32), truth.shape)
    noisy = (truth + levels * np.random.default_rng(0).normal(size=truth.shape)).astype(np.float32)
    (group,), before = as_file(noisy).source.groups(), noisy.copy()
    options = deeprest.DenoiseOptions(sigma=0.1)
    denoiser = fit_denoising(group, sample_of(group), options, None, None, execution)[0].denoiser
    by_place, overall = (
        samples.psnr(denoiser([noisy], [x], execution)[0], truth, 1) for x in (levels, 0.1)
    )
    assert by_place > overall + 1
    np.testing.assert_array_equal(noisy, before)

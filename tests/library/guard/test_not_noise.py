"""Data that looks like noise and is none, and noise that looks like data."""

import numpy as np
import pytest
from astropy.io import fits

import deeprest
from benchmarks import trust
from benchmarks.simulator import hazards
from benchmarks.simulator.shot import Shot
from tests import samples
from tests.instruments import dicom_file, fits_file
from tests.told import told

GREY, COLOUR = samples.grey().astype(float), samples.colour(144, 144).astype(float)
ROWS, COLUMNS = np.indices(GREY.shape)
LABELS = np.uint16(np.rint(1000 * hazards.objects(np.random.default_rng(0), GREY.shape)[:, :, 0]))


def rng(seed=0):
    return np.random.default_rng(seed)


def codes(result):
    return {each.code for each in result.notices}


def gain(result, given, truth):
    return samples.psnr(result, truth) - samples.psnr(given, truth)


def under(pattern):
    rows, columns = np.indices(COLOUR.shape[:2])
    return COLOUR[rows, columns, pattern[rows % len(pattern), columns % len(pattern)]]


SITES = {
    "Bayer": under(hazards.BAYER),
    "X-Trans": under(hazards.X_TRANS),
    "interlaced": np.where(ROWS % 2, np.roll(GREY, 6, axis=1), GREY),
}


@pytest.mark.parametrize("name", SITES)
def test_sites_that_differ_regularly_are_denoised_as_if_sigma_were_given(name):
    image = samples.noisy(truth := SITES[name], 8)
    result = deeprest.denoise_with_details(image)
    assert codes(result) == {"pattern_kept"}
    assert gain(result.image, deeprest.denoise(image, sigma=8), truth) > -0.5


@pytest.mark.parametrize(
    ("card", "pattern"), [("COLORTYP", hazards.BAYER), ("BAYERPAT", hazards.X_TRANS)]
)
def test_fits_names_a_mosaic_in_other_ways_and_from_any_corner(card, pattern):
    actual = np.roll(pattern[::-1], 1, axis=1)
    image = samples.noisy(truth := under(actual), 10, seed=1)

    def result(named):
        header = fits.Header({card: "".join("RGB"[colour] for colour in named.flat)})
        file = deeprest.read_image(fits_file(fits.PrimaryHDU(image, header)))
        return deeprest.denoise_with_details(file)

    shifted = result(pattern)
    assert not shifted.notices
    np.testing.assert_allclose(shifted.image, result(actual).image, atol=2)
    assert gain(shifted.image, image, truth) > 6


def test_a_channel_of_labels_comes_back_exactly_beside_a_noisy_one():
    noisy = samples.noisy_bytes(GREY, 10)
    result = deeprest.denoise(np.array([noisy, LABELS]), axes="CYX")
    np.testing.assert_array_equal(result[1], LABELS)
    assert gain(result[0], noisy, GREY) > 3


def test_a_segmentation_is_left_as_it_is_even_with_sigma():
    ragged = np.uint8(samples.noisy(GREY, 20) // 64 % 4)
    file = deeprest.read_image(dicom_file(ragged, Modality="SEG"))
    assert [each.code for each in file.header.notices] == ["labels"]
    np.testing.assert_array_equal(deeprest.denoise(file, sigma=1), ragged)


ABSENT = {
    "outside a mask": np.hypot(ROWS - 64, COLUMNS - 60) > 50,
    "small holes": np.kron(rng().random((64, 64)) < 0.03, np.ones((2, 2))) > 0,
    "thin lines": (ROWS % 23 == 5) | (COLUMNS == 40),
    "a chunk": (ROWS // 32 == 1) & (COLUMNS // 64 == 1),
}


@pytest.mark.parametrize("name", ABSENT)
@pytest.mark.parametrize("options", [{}, {"sigma": 10}, {"output_dtype": "float32"}], ids=str)
def test_zeros_that_mean_no_data_stay_zero(name, options):
    absent, truth = ABSENT[name], GREY + 50
    image = np.uint16(np.rint(samples.noisy(truth, 10)) * ~absent)
    result = deeprest.denoise(image, **options)
    assert not result[absent].any()
    assert gain(result[~absent], image[~absent], truth[~absent]) > 3


@pytest.mark.parametrize(
    ("dtype", "mark", "gap"),
    [("u4", 2**32 - 1, 10), ("u2", 65535, 10), ("f4", 9.97e36, 10), ("f8", -1e30, 0)],
)
@pytest.mark.parametrize("options", [{}, {"sigma": 10, "output_dtype": "float32"}], ids=str)
def test_a_fill_value_that_no_header_names_is_missing(dtype, mark, gap, options):
    absent, truth = (ROWS >= 60) & (60 + gap > ROWS) | (rng().random(GREY.shape) < 0.03), GREY + 50
    image = np.where(absent, mark, samples.noisy(truth, 10).astype("f8")).astype(dtype)
    result = deeprest.denoise_with_details(image, **options)
    np.testing.assert_array_equal(result.image[absent], image[absent].astype(result.image.dtype))
    assert gain(result.image[~absent], image[~absent], truth[~absent]) > 3
    assert "no_data_assumed" in told(result.warnings)
    assert deeprest.estimate_noise(image).sigma == pytest.approx(10, rel=0.2)


def test_saturation_and_salt_are_no_fill_value():
    dim = samples.noisy(GREY + 50, 10)
    star = 1e6 * np.exp(-(np.hypot(ROWS - 64, COLUMNS - 64) ** 2) / 8)
    for image in (
        np.minimum(dim + star, 65535),
        np.where(rng().random(dim.shape) < 0.1, 65535, dim),
    ):
        assert "no_data_assumed" not in told(
            deeprest.denoise_with_details(np.uint16(image)).warnings
        )


def test_an_unwritten_chunk_among_sparse_photons_stays_zero_and_the_rest_is_flat():
    counts = np.float32(rng().poisson(0.5, GREY.shape) * ~ABSENT["a chunk"])
    result = deeprest.denoise(counts)
    assert not result[ABSENT["a chunk"]].any()
    assert result[80:].min() > 0.3


def test_phase_is_denoised_across_its_wraps_and_left_where_it_is_random():
    truth, inside = 70.0 * COLUMNS + 0.4 * ROWS**2, ROWS < 90
    stored = np.where(inside, samples.noisy(truth, 100), rng().uniform(0, 4096, truth.shape))
    stored = np.uint16(np.rint(stored) % 4096)
    file = dicom_file(stored, bits=12, Modality="MR", ImageType=["ORIGINAL", "PRIMARY", "P"])
    result = deeprest.denoise_with_details(deeprest.read_image(file), noise_map=True)

    def apart(first, second):
        return (first.astype(float) - second + 2048) % 4096 - 2048

    assert codes(result) == {"phase"}
    assert apart(result.image, truth)[:86].std() < 35
    assert np.abs(apart(result.image, stored)).max() < 4096 * 41 / 360
    assert np.median(result.noise_map[:80]) == pytest.approx(100, rel=0.25)


def test_noise_is_bounded_by_what_changes_in_time():
    anatomy = rng().normal(700, 60, (10, 10))
    series = samples.noisy(np.broadcast_to(anatomy, (24, 8, 10, 10)), 20)
    series += rng(1).normal(0, 40, (8, 10, 10)).astype(np.float32)
    assert deeprest.estimate_noise(series, axes="TZYX").sigma == pytest.approx(20, rel=0.15)


def test_photons_are_not_taken_for_dead_or_hot_pixels():
    counts = np.uint16(rng().poisson(1 + samples.film(8, 64) / 128))
    result = deeprest.denoise_with_details(counts, axes="TYX", output_dtype="float32")
    assert not result.noise.removed
    assert result.image.mean() == pytest.approx(counts.mean(), rel=0.003)


def test_cosmic_rays_go_and_are_reported():
    counts = np.float32(rng().poisson(10 + GREY / 10))
    counts[[5, 70, 127], [90, 12, 40]] = 2000
    result = deeprest.denoise_with_details(counts)
    assert result.image.max() < 50
    assert "outliers_removed" in codes(result)


def test_reflectors_in_speckle_stay_and_are_reported():
    image = np.float32((GREY + 10) * rng().gamma(3, 1 / 3, GREY.shape))
    image[[5, 70], [90, 12]] = 9000
    result = deeprest.denoise_with_details(image)
    assert result.image[[5, 70], [90, 12]].min() > 8000
    assert "points_kept" in codes(result)


def test_a_render_loses_its_noise_and_its_fireflies():
    shot = hazards.render(rng(1), np.float32(COLOUR / 255))
    result = deeprest.denoise(hazards.fireflies(rng(2), shot).noisy)
    assert gain(result, shot.noisy, shot.truth) > 4


def test_lines_that_are_copies_do_not_hide_the_noise():
    shot = hazards.smearing(rng(4), Shot(GREY, samples.noisy(GREY, 12), "white"))
    result = deeprest.denoise_with_details(shot.noisy, noise_map=True)
    assert gain(result.image, shot.noisy, shot.truth) > 4
    assert np.median(result.noise_map) == pytest.approx(12, rel=0.15)


@samples.needs_data
@pytest.mark.parametrize("check", trust.CHECKS, ids=lambda check: check.__name__)
def test_the_invariants_hold_on_the_public_files(check):
    assert not [figure for figure in check() if not figure.holds]


def test_amplified_photons_keep_their_light():
    counts = samples.noisy(30.0 * rng().poisson(0.03, (6, 64, 64)), 2)
    assert deeprest.denoise(counts).mean() == pytest.approx(counts.mean(), rel=0.02)

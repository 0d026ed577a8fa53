"""The controls that an editor has: amount and the strength in colour."""

import numpy as np
import pytest
from astropy.io import fits

import deeprest
from benchmarks import grain, mosaics
from tests import instruments, samples

PHOTOGRAPH = samples.colour(128, 128)
NOISY = samples.noisy(PHOTOGRAPH, 15)


def _mosaic():
    counts = mosaics.exposed(mosaics.sensor_light(PHOTOGRAPH), mosaics.BAYER, 300)
    unit = fits.PrimaryHDU(counts, fits.Header({"BAYERPAT": "RGGB"}))
    return deeprest.read_image(instruments.fits_file(unit))


@pytest.mark.parametrize(
    "make",
    [
        lambda: NOISY,
        lambda: samples.noisy_bytes(samples.grey(), 15),
        lambda: samples.noisy(samples.film(5, 48), 15),
        lambda: deeprest.read_image(instruments.dng_file(PHOTOGRAPH)),
        _mosaic,
    ],
    ids=["floats", "bytes", "stack", "raw", "mosaic"],
)
def test_amount_blends_the_input_back(make):
    image = make()
    given = np.array(getattr(image, "pixels", image), float)
    whole, part, none = (
        deeprest.denoise(image, preset="fast", amount=x, output_dtype="same") for x in (1, 0.6, 0)
    )
    np.testing.assert_array_equal(none, given)
    np.testing.assert_allclose(
        part, given + 0.6 * (whole - given), atol=1e-3 if part.dtype.kind == "f" else 1
    )


def test_amount_keeps_a_sky_from_banding():
    sky = np.broadcast_to(np.linspace(100, 104, 512), (512, 512))
    scan = samples.noisy_bytes(sky, 4)
    errors = [
        np.std(deeprest.denoise(scan, sigma=4, amount=x).mean(axis=0) - sky[0]) for x in (1, 0.8)
    ]
    assert errors[1] < errors[0] / 2


@pytest.mark.parametrize("options", [{}, {"sigma": 15}, {"noise": "camera"}, {"preset": "fast"}])
def test_chroma_strength_sets_colour_apart_from_brightness(options):
    def errors(chroma):
        error = deeprest.denoise(NOISY, chroma_strength=chroma, **options) - PHOTOGRAPH
        return error.mean(axis=2).std(), (error[:, :, 0] - error[:, :, 2]).std()

    off, low, usual = map(errors, (0, 0.4, 1))
    assert off[1] == pytest.approx(15 * 2**0.5, rel=0.1)
    assert off[1] >= 0.99 * low[1] > 1.5 * usual[1]
    assert low[0] < 0.7 * 15 / 3**0.5 + 0.25 * usual[0]


def test_chroma_strength_changes_nothing_in_grey():
    grey = samples.noisy(samples.grey(64, 64), 15)
    np.testing.assert_array_equal(deeprest.denoise(grey, chroma_strength=3), deeprest.denoise(grey))


def test_grain_that_is_clipped_at_white_goes_as_it_does_elsewhere():
    sky, below = grain.shares_removed(*grain.film_scan(samples.grey(320, 256), 0.8, 0.05, 1.0))
    assert sky > max(below, 0.7)

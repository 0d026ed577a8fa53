"""FITS files, read back with astropy."""

import gzip
import io
from pathlib import Path

import astropy
import numpy as np
import pytest
from astropy.io import fits

import deeprest
from benchmarks import mosaics, stars
from tests import samples
from tests.instruments import PUBLIC, counts, fits_file, gain
from tests.told import told

TRUTH = samples.grey(96, 112)
BAYER = fits.Header({"BAYERPAT": "RGGB"})
SHIPPED = Path(astropy.__file__).parent
NAMES = ("m13_rice", "m13_hcomp", "compressed_with_nan", "comp", "double_ext", "scale", "blank")
NAMES += (
    "test0",
    "o4sp040b0_raw",
    "checksum",
    "arange",
    "1904-66_AZP",
    "j94f05bgq_flt",
    "dist_lookup",
)
PATHS = [*(next(SHIPPED.rglob(f"{name}.fits*")) for name in NAMES), *PUBLIC.glob("*.fits")]


def denoised(data, **options):
    return deeprest.write_image(
        deeprest.denoise(deeprest.read_image(data), preset="fast", **options)
    )


def cards_of(unit):
    changing = "HISTORY", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX", ""
    return [
        (x.keyword, str(x.value), x.comment) for x in unit.header.cards if x.keyword not in changing
    ]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.name)
def test_a_public_file_is_written_back_whole(path):
    written = io.BytesIO(deeprest.write_image(deeprest.read_image(path)))
    with fits.open(path) as before, fits.open(written) as after:
        for old, new in zip(before, after, strict=True):
            if isinstance(old, fits.CompImageHDU):
                structural = {"SIMPLE", "XTENSION", "EXTEND", "PCOUNT", "GCOUNT"}
                assert {x[:2] for x in cards_of(old) if x[0] not in structural} <= {
                    x[:2] for x in cards_of(new)
                }
            else:
                assert cards_of(new) == cards_of(old)
            np.testing.assert_array_equal(new.data, old.data)
        after.verify("exception")
        assert any("DeepResT" in str(unit.header.get("HISTORY")) for unit in after)


@pytest.mark.parametrize("packing", [bytes, gzip.compress])
def test_only_the_science_images_change(packing):
    header = fits.Header({"CTYPE1": "RA---TAN", "CRVAL1": 250.4, "DATAMAX": 9e9})
    given = [counts(TRUTH, seed=seed) for seed in range(2)]
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5, 2.5])])
    data = fits_file(
        fits.PrimaryHDU(),
        fits.ImageHDU(given[0], header, "SCI"),
        fits.ImageHDU(given[0], name="DQ"),
        fits.CompImageHDU(given[1], header, "SCI"),
        table,
        checksum=True,
    )
    assert "2 (DQ)" in told(deeprest.inspect_image(data).warnings)["pictures_unchanged"]
    result = denoised(packing(data))
    assert result == denoised(packing(data))
    with fits.open(io.BytesIO(result), checksum=True) as units:
        units.verify("exception")
        for unit, before in zip((units[1], units[3]), given, strict=True):
            assert unit.data.dtype == np.uint16
            assert gain(unit.data, before, TRUTH) > 3
            assert (unit.header["CRVAL1"], unit.header["DATAMAX"]) == (250.4, unit.data.max())
        assert units[1].verify_checksum() == 1
        np.testing.assert_array_equal(units[2].data, given[0])
        assert units[4].data["flux"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize("dtype", ["same", "float32"])
def test_scaled_integers_keep_their_units_and_their_blanks(dtype):
    stored = counts(TRUTH, dtype=np.int16)
    stored[20:30, 40:60] = -32768
    unit = fits.PrimaryHDU(stored)
    unit.header.update(BSCALE=0.25, BZERO=1000, BLANK=-32768)
    data = fits_file(unit)
    before, after = (
        fits.getdata(io.BytesIO(x)) for x in (data, denoised(data, output_dtype=dtype))
    )
    np.testing.assert_array_equal(np.isnan(after), stored == -32768)
    assert np.nanmean(after) == pytest.approx(np.nanmean(before), abs=0.5)
    assert np.nanstd(after - TRUTH * 2.5) < 0.7 * np.nanstd(before - TRUTH * 2.5)


def test_unsigned_samples_become_plain_floats():
    result = denoised(fits_file(fits.PrimaryHDU(given := counts(TRUTH))), output_dtype="float32")
    assert fits.getheader(io.BytesIO(result))["BITPIX"] == -32
    assert gain(fits.getdata(io.BytesIO(result)), given, TRUTH) > 3


@pytest.mark.parametrize("width", [1.3, 3])
def test_stars_keep_their_flux(width):
    given, places, ratios = stars.star_field(width, sky=300, seed=7, side=512)
    result = fits.getdata(io.BytesIO(denoised(fits_file(fits.PrimaryHDU(given)))))
    before, after = (stars.photometry(x, places, stars.aperture(width)) for x in (given, result))
    # In a fainter star, the input's own noise is too near 1% of the flux.
    assert np.abs(after / before - 1)[ratios > 200].max() < 0.01
    assert np.mean(after / before) == pytest.approx(1, abs=0.01)
    assert result[:30].std() < given[:30].std() / 3


@pytest.mark.parametrize("stated", ["RGGB", "GBRG"])
def test_a_bayer_mosaic_stays_one_whichever_row_it_is_said_to_start_in(stated):
    light = mosaics.sensor_light(samples.colour(192, 192))
    truth, given = (mosaics.exposed(light, mosaics.BAYER, electrons) for electrons in (None, 200))
    data = fits_file(fits.PrimaryHDU(given, fits.Header({"BAYERPAT": stated})))
    result = fits.getdata(io.BytesIO(denoised(data)))
    assert samples.psnr(result, truth) > samples.psnr(given, truth) + 6
    assert result[::2, ::2].mean() == pytest.approx(given[::2, ::2].mean(), rel=1e-3)


def exposures(count, height, width):
    """A mosaic without noise, and exposures of it in noise that is weaker than its colours."""
    light = mosaics.sensor_light(samples.colour(height, width))
    taken = [mosaics.exposed(light, mosaics.BAYER, 1500, seed) for seed in range(count)]
    return mosaics.exposed(light, mosaics.BAYER, None), np.array(taken)


@pytest.mark.parametrize("shape", [(1, 128, 128), (5, 129, 127), (1, 64, 64), (5, 41, 40)])
def test_a_cube_of_mosaics_of_any_size_is_improved_and_its_noise_is_measured(shape):
    truth, given = exposures(*shape)
    image = deeprest.read_image(fits_file(fits.PrimaryHDU(given, BAYER)))
    result = deeprest.denoise_with_details(image, noise_map=True)
    assert samples.psnr(result.image[0], truth) > samples.psnr(given[0], truth) + 1.5
    sigma = np.std(given - truth.astype(float))
    for found in (deeprest.estimate_noise(image).sigma, result.sigma, result.noise_map.mean()):
        assert found == pytest.approx(sigma, rel=0.3)
    assert not result.warnings


def test_each_mosaic_of_a_file_is_denoised_as_one_beside_a_grey_image():
    truth, given = exposures(2, 128, 128)
    units = [fits.ImageHDU(each, BAYER, name="SCI") for each in given]
    data = fits_file(fits.PrimaryHDU(counts(TRUTH)), *units)
    assert deeprest.can_split(deeprest.inspect_image(data))
    grey, *results = (unit.data for unit in fits.open(io.BytesIO(denoised(data))))
    assert np.array_equal(
        grey, fits.getdata(io.BytesIO(denoised(fits_file(fits.PrimaryHDU(counts(TRUTH))))))
    )
    for result, noisy in zip(results, given, strict=True):
        assert samples.psnr(result, truth) > samples.psnr(noisy, truth) + 1.5


@pytest.mark.parametrize("size", [(1, 9), (3, 3), (30, 30)])
def test_a_mosaic_that_is_too_small_to_measure_is_left_as_it_is(size):
    given = exposures(1, 32, 32)[1][0, : size[0], : size[1]]
    image = deeprest.read_image(fits_file(fits.PrimaryHDU(given, BAYER)))
    result = deeprest.denoise_with_details(image)
    assert np.array_equal(result.image, given)
    assert result.notices[0].code == "no_noise"


def test_a_file_of_tables_is_refused_by_name():
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5])])
    with pytest.raises(deeprest.UnsupportedImageError, match="FITS"):
        deeprest.inspect_image(fits_file(fits.PrimaryHDU(), table))


@pytest.mark.parametrize(
    "names", [("SCI", "SCI_ERR"), ("SCI", "SCI_MASK"), ("", "HITS"), ("", "RA")]
)
def test_a_map_beside_an_image_is_not_taken_for_one(names):
    units = (fits.ImageHDU(counts(TRUTH), name=name) for name in names)
    assert not deeprest.inspect_image(fits_file(fits.PrimaryHDU(), *units)).others


def test_a_tab_in_a_header_does_no_harm():
    data = fits_file(fits.PrimaryHDU(counts(TRUTH), fits.Header({"OBJECT": "M_13"})))
    assert fits.getheader(io.BytesIO(denoised(data.replace(b"M_13", b"M\t13"))))["OBJECT"] == "M 13"

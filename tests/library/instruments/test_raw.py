"""Camera raw files, which are simulated but for one."""

import io

import numpy as np
import pytest
import rawpy
import skimage.data
import tifffile
from PIL import Image, ImageCms
from PIL.ExifTags import IFD, Base

import deeprest
from benchmarks import mosaics
from deeprest.io.instruments import raw
from deeprest.io.metadata import parsed_exif
from deeprest.noise.colour_filters import ColourFilters
from tests import samples
from tests.instruments import PUBLIC, dng_file
from tests.told import told

PHOTOGRAPH = samples.colour(160, 200)


@pytest.mark.parametrize(
    ("pattern", "photograph"),
    [
        (mosaics.BAYER, PHOTOGRAPH),
        (mosaics.X_TRANS, np.pad(skimage.data.astronaut(), ((0, 5), (0, 8), (0, 0)), "edge")),
    ],
    ids=["Bayer", "X-Trans"],
)
def test_denoising_the_counts_beats_denoising_the_developed_picture(pattern, photograph):
    image, truth = (deeprest.read_image(dng_file(photograph, x, pattern)) for x in (150, None))
    result = deeprest.denoise_with_details(image, noise_map=True)
    developed_first = deeprest.denoise(image.pixels)
    assert (
        samples.psnr(result.image, truth.pixels) > samples.psnr(developed_first, truth.pixels) + 0.3
    )
    assert "before they were demosaiced" in result.noise.steps[0]
    assert result.noise_map.shape == result.image.shape == photograph.shape
    assert result.noise.sigma == pytest.approx(np.std(image.pixels - 1.0 * truth.pixels), rel=0.3)


def test_the_same_file_gives_the_same_bytes():
    first, second = (
        deeprest.denoise(deeprest.read_image(dng_file(PHOTOGRAPH)), preset="fast", threads=n)
        for n in (1, 2)
    )
    assert deeprest.write_image(first) == deeprest.write_image(second)


def test_a_mosaics_noise_curve_is_measured():
    counts = mosaics.exposed(mosaics.sensor_light(skimage.data.coffee()), mosaics.BAYER, 1000)
    curve = ColourFilters(mosaics.BAYER).noise_curve(counts.astype(np.float32))
    assert curve.slope == pytest.approx((mosaics.WHITE - mosaics.BLACK) / 1000, rel=0.15)


def test_the_picture_is_upright_and_has_the_cameras_white_balance():
    data = dng_file(PHOTOGRAPH, None, mosaics.BAYER, (274, "H", 1, 6))
    assert deeprest.inspect_image(data).layout.shape == (200, 160, 3)
    with tifffile.TiffFile(io.BytesIO(deeprest.write_image(deeprest.read_image(data)))) as tiff:
        tags, pixels = tiff.pages.first.tags, tiff.asarray()
        assert (tags.valueof("Make"), tags.valueof("Orientation", 1)) == ("Simulated", 1)
    assert pixels.dtype == np.uint16
    means = pixels.mean(axis=(0, 1)) / PHOTOGRAPH.mean(axis=(0, 1))
    assert np.ptp(means) < 0.1 * means.mean()
    assert np.corrcoef(pixels.ravel(), np.rot90(PHOTOGRAPH, -1).ravel())[0, 1] > 0.98


def test_saturated_highlights_stay_white():
    light = 4 * mosaics.sensor_light(PHOTOGRAPH)
    light[40:100, 40:100] = 2
    image = deeprest.read_image(
        mosaics.dng(mosaics.exposed(light, mosaics.BAYER, 100), mosaics.BAYER)
    )
    assert deeprest.denoise(image, preset="fast")[50:90, 50:90].min() > 64500


def test_a_file_with_every_colour_at_each_pixel_is_denoised_as_a_picture():
    image, truth = (deeprest.read_image(dng_file(PHOTOGRAPH, x, None)) for x in (150, None))
    assert (
        samples.psnr(deeprest.denoise(image), truth.pixels)
        > samples.psnr(image.pixels, truth.pixels) + 5
    )


def test_a_picture_that_was_changed_or_has_a_sigma_is_not_replaced_by_its_counts():
    image = deeprest.read_image(dng_file(PHOTOGRAPH))
    assert (
        deeprest.denoise_with_details(image, sigma=2000, preset="fast").notices[-1].code
        == "mosaic_not_used"
    )
    image.pixels[:80] = 0
    assert deeprest.denoise(image, preset="fast")[:60].max() < 500


@pytest.mark.parametrize("kind", ["preview", "cr3"])
def test_exif_is_found_where_a_file_is_no_tiff(kind):
    first, details = Image.Exif(), Image.Exif()
    first[Base.Model], first[Base.Orientation], details[Base.ISOSpeedRatings] = "X", 6, 6400
    start = b"\0\0\0\x18ftypcrx CMT1" + first.tobytes()[6:] + b"CMT2" + details.tobytes()[6:]
    first[IFD.Exif] = dict(details)
    preview = samples.saved(PHOTOGRAPH, "jpeg", exif=first)
    file, preview = (b"FUJIFILMCCD", preview) if kind == "preview" else (start, b"")
    found = parsed_exif(raw._exif(io.BytesIO(file), preview))
    assert (found[Base.Model], found.get(Base.Orientation)) == ("X", None)
    assert found.get_ifd(IFD.Exif)[Base.ISOSpeedRatings] == 6400


@samples.needs_data
def test_a_real_file_is_developed_as_libraw_does_and_keeps_its_exif():
    image = deeprest.read_image(PUBLIC / "colorchart.dng")
    with rawpy.imread(str(PUBLIC / "colorchart.dng")) as given:
        options = {"use_camera_wb": True, "no_auto_bright": True, "adjust_maximum_thr": 0}
        expected = given.postprocess(gamma=(2.4, 12.92), output_bps=16, **options)
    with tifffile.TiffFile(io.BytesIO(deeprest.write_image(image))) as tiff:
        np.testing.assert_array_equal(tiff.asarray(), expected)
        assert tiff.pages.first.tags.valueof("Model") == "Canon EOS Kiss X4"
        assert "ExposureTime" in tiff.pages.first.tags.valueof("ExifTag")


def test_it_can_be_had_as_a_jpeg(tmp_path):
    image = deeprest.read_image(dng_file(PHOTOGRAPH, None))
    assert any("8 of" in text for text in deeprest.save_image(image, tmp_path / "a.jpg"))
    assert samples.psnr(samples.opened((tmp_path / "a.jpg").read_bytes()), image.pixels / 257) > 35


def test_highlights_are_white_where_the_sensor_saturates_below_its_stated_white():
    light = mosaics.sensor_light(samples.colour(128, 128))
    light[32:96, 32:96] = 9
    counts = mosaics.exposed(light, mosaics.BAYER, 3000)
    counts = counts.clip(0, mosaics.BLACK + (mosaics.WHITE - mosaics.BLACK) * 4 // 5)
    counts[5, 5:120:2] = mosaics.WHITE
    image = deeprest.read_image(mosaics.dng(counts, mosaics.BAYER))
    for picture in (image.pixels, deeprest.denoise(image, preset="fast")):
        assert picture[48:80, 48:80].min() > 65_200


def test_a_white_balance_is_called_the_cameras_only_if_it_is():
    data = dng_file(samples.colour(128, 128))
    assert "camera's" in told(deeprest.read_image(data).header.warnings)["raw_developed"]
    # The tag AsShotNeutral gets another number.
    without = deeprest.read_image(data.replace(b"\x28\xc6\x05\0", b"\x2b\xc6\x05\0", 1))
    assert "daylight" in told(without.header.warnings)["raw_developed"]


def test_the_result_says_that_it_is_srgb():
    image = deeprest.read_image(dng_file(samples.colour(128, 128)))
    with tifffile.TiffFile(io.BytesIO(deeprest.write_image(image))) as tiff:
        profile = io.BytesIO(tiff.pages.first.tags["InterColorProfile"].value)
    assert "sRGB" in ImageCms.getProfileDescription(profile)


def test_a_gopro_file_is_named_and_not_called_damaged():
    with tifffile.TiffFile(file := io.BytesIO(dng_file(samples.colour(64, 64))), mode="r+") as tiff:
        tiff.pages.first.tags["Compression"].overwrite(9)
    with pytest.raises(deeprest.UnsupportedImageError, match="GoPro"):
        deeprest.inspect_image(file.getvalue())


@samples.needs_data
def test_a_stub_of_a_raw_file_is_refused():
    with pytest.raises(deeprest.InvalidImageError, match="short"):
        deeprest.read_image(samples.DATA / "files/cut_short.rw2")


@samples.needs_data
@pytest.mark.parametrize(
    ("name", "iso", "date"),
    [("nikon_d1.nef", 200, "2000:11:19 13:01:50"), ("canon_s40.crw", 50, "2021:03:26 21:16:32")],
)
def test_the_iso_and_the_date_are_kept(name, iso, date):
    written = deeprest.write_image(deeprest.read_image(samples.DATA / "files" / name))
    with tifffile.TiffFile(io.BytesIO(written)) as tiff:
        shot = tiff.pages.first.tags["ExifTag"].value
    assert (shot["ISOSpeedRatings"], shot["DateTimeOriginal"]) == (iso, date)

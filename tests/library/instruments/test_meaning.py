"""A file is read as its makers meant, and a conversion says what it cannot carry."""

import io
import shutil
import subprocess

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from PIL import Image

import deeprest
from tests import samples
from tests.instruments import (
    counts,
    dicom_file,
    dicom_series,
    files_of,
    fits_file,
    gain,
    nifti_file,
    zipped,
)
from tests.system.tools import need

FILES = samples.DATA / "files"


def denoised(data, **options):
    result = deeprest.denoise(deeprest.read_image(data), preset="fast", **options)
    return deeprest.write_image(result)


def series_of(*files):
    return {pydicom.dcmread(io.BytesIO(each)).SeriesInstanceUID for each in files}


def losses(data, name="nifti"):
    return " ".join(deeprest.choose_format(deeprest.inspect_image(data), name)[1])


def test_a_series_stays_one_and_each_run_has_its_own():
    files = {f"{n}.dcm": dicom_file(counts(samples.volume(3, 32), seed=n)) for n in range(3)}
    runs = [
        series_of(*results)
        for strength in (1, 2)
        for results in (
            files_of(denoised(zipped(files), strength=strength)).values(),
            [denoised(each, strength=strength) for each in files.values()],
        )
    ]
    assert [len(each) for each in runs] == [1] * 4
    assert len(set.union(*runs, series_of(*files.values()))) == 5


@samples.needs_data
def test_dcm2niix_finds_the_diffusion_directions_of_an_enhanced_series(tmp_path):
    need("dcm2niix")
    shutil.unpack_archive(FILES / "enhanced_series.zip", tmp_path / "given")
    result = deeprest.denoise(deeprest.read_image(tmp_path / "given"), preset="fast")
    deeprest.save_image(result, tmp_path / "clean")
    for name in ("given", "clean"):
        arguments = ["dcm2niix", "-f", name, "-o", tmp_path, tmp_path / name]
        subprocess.run(arguments, check=True, capture_output=True)
    shapes = {x.stem: nibabel.load(x).shape for x in tmp_path.glob("*.nii")}
    assert shapes == {"given": shapes["given"], "clean": shapes["given"]}
    for ending in ("bvec", "bval"):
        assert len({x.read_text() for x in tmp_path.glob(f"*.{ending}")}) == 1
        assert (tmp_path / f"clean.{ending}").exists()


def test_a_dose_keeps_its_units_and_its_planes():
    stored = np.full((3, 8, 8), 62_702, np.uint16)
    data = dicom_file(stored, DoseGridScaling="2e-5", GridFrameOffsetVector=[0, 5, 10])
    image = deeprest.read_image(data)
    converted = nibabel.Nifti1Image.from_bytes(deeprest.write_image(image, "nifti"))
    assert converted.get_fdata().max() == pytest.approx(1.25404)
    assert converted.header.get_zooms()[2] == 5
    assert "2e-05" in losses(data, "tiff")
    assert (pydicom.dcmread(io.BytesIO(deeprest.write_image(image))).pixel_array == stored).all()


def test_a_conversion_names_what_a_plain_grid_misstates():
    def series(position):
        planes = enumerate(counts(samples.volume(5, 16)))
        facing = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [1, 1]}
        return zipped(
            {f"{n}": dicom_file(x, ImagePositionPatient=position(n), **facing) for n, x in planes}
        )

    assert "1 to 7 mm" in losses(uneven := series(lambda n: [0, 0, n * n]))
    assert "by up to 4 mm" in losses(series(lambda n: [0, n, 3 * n]))
    assert " mm" not in losses(zipped(dicom_series(counts(samples.volume(5, 16)))))
    assert not losses(uneven, "dicom")
    mosaic = dicom_file(np.ones((8, 8), np.uint16), ImageType=["ORIGINAL", "PRIMARY", "MOSAIC"])
    assert "Siemens mosaic" in losses(mosaic)


@pytest.mark.parametrize("implicit", [True, False])
def test_dicom_needs_no_preamble_whatever_it_starts_with(implicit):
    whole = dicom_file(pixels := counts(samples.grey(16, 16)))
    dataset = pydicom.dcmread(io.BytesIO(whole))
    del dataset.ImageType
    pydicom.dcmwrite(file := io.BytesIO(), pydicom.Dataset(dict(dataset)), implicit_vr=implicit)
    assert b"DICM" not in file.getvalue()
    # The second and third have their meta information, with and without its length.
    for data in (file.getvalue(), whole[132:], whole[144:]):
        assert (deeprest.read_image(data).pixels == pixels).all()


@pytest.mark.parametrize("axis", [1, 2])
def test_a_single_slice_is_a_picture_whichever_way_it_faces(axis):
    noisy = counts(truth := samples.grey(128, 128))
    image = deeprest.read_image(nifti_file(np.expand_dims(noisy, axis)))
    result = deeprest.denoise(image)
    assert result.shape == image.pixels.shape
    assert (result.squeeze() == deeprest.denoise(noisy)).all()
    assert gain(result.squeeze(), noisy, truth) > 3
    assert deeprest.Previews(image).info.width == 128
    assert deeprest.Crop(0, 0, 16, 16).image(image).pixels.squeeze().shape == (16, 16)
    converted = deeprest.read_image(deeprest.write_image(image, "mrc"))
    assert np.array_equal(converted.pixels, image.pixels)


@pytest.mark.parametrize("order", ["BOTTOM-UP", "TOP-DOWN", None])
def test_the_order_of_a_fits_files_rows_is_obeyed(order):
    stored = counts(samples.grey(24, 16))
    unit = fits.PrimaryHDU(stored, fits.Header({"ROWORDER": order} if order else {}))
    image = deeprest.read_image(fits_file(unit))
    assert (image.pixels == stored).all()
    for each in (image, deeprest.decode_file(deeprest.encode(image, sigma=0.01))):
        shown = each.pixels[::-1] if order == "BOTTOM-UP" else each.pixels
        picture = Image.open(io.BytesIO(deeprest.write_image(each, "png")))
        assert (np.asarray(picture) == shown).all()
        assert not picture.getexif()
        assert (tifffile.imread(io.BytesIO(deeprest.write_image(each, "tiff"))) == shown).all()
        data, header = fits.getdata(io.BytesIO(deeprest.write_image(each, "fits")), header=True)
        assert (data == each.pixels).all()
        assert (header.get("ROWORDER") == "BOTTOM-UP") == (order == "BOTTOM-UP")
    assert deeprest.choose_format(image.header) == ("fits", ())


def test_a_picture_that_becomes_fits_says_where_its_top_is():
    picture = deeprest.read_image(samples.saved(counts(samples.grey(24, 16))))
    assert fits.getval(io.BytesIO(deeprest.write_image(picture, "fits")), "ROWORDER") == "TOP-DOWN"


def test_a_picture_that_8_bits_turn_black_says_so():
    dim = counts(samples.grey(64, 64))
    dim[3, 3] = 65535
    for pixels, count in ((dim, 1), (dim // 4 + 30_000, 1), (dim.clip(0, 4000) * 16, 0)):
        image = deeprest.read_image(samples.saved(pixels))
        assert len(deeprest.with_bits(image, image.header, 8).header.warnings) == count


def test_a_hole_may_fill_higher_than_what_is_left():
    rows, columns = np.mgrid[-48:48, -48:48]
    peak = np.rint(1100 * np.exp(-(rows**2 + columns**2) / 60)).astype(np.uint16)
    hole = peak > 1015
    assert 1023 < deeprest.inpaint(peak * ~hole, hole).max() < 1150


def test_the_kind_of_noise_that_is_named_is_used_on_a_mosaic():
    light = np.tile([[1, 0.6], [0.6, 0.3]], (96, 96)) * (samples.grey(192, 192) * 4.0 + 20)
    noisy = np.random.default_rng(0).poisson(light).astype(np.uint16)
    image = deeprest.read_image(
        fits_file(fits.PrimaryHDU(noisy, fits.Header({"BAYERPAT": "RGGB"})))
    )
    results = {
        kind: deeprest.denoise_with_details(image, noise=kind, preset="fast")
        for kind in ("poisson", "white", "speckle")
    }
    for kind, result in results.items():
        assert result.noise.kind == deeprest.estimate_noise(image, noise=kind).kind == kind
    assert len({each.image.tobytes() for each in results.values()}) == 3


def test_a_clipped_image_is_not_called_small():
    noisy = samples.noisy_bytes(samples.grey(160, 160), 10)
    noisy[20:] = 255
    for pixels, small in ((noisy, False), (noisy[:20], True)):
        (notice,) = deeprest.denoise_with_details(pixels, noise="poisson").notices
        assert (notice.code, "90×90" in notice.message) == ("noise_not_measured", small)


def test_a_mask_that_was_drawn_on_a_conversion_lies_as_it_is_shown():
    stored = counts(samples.grey(32, 32))
    stored[3:6, 10:15] = 0
    image = deeprest.read_image(
        fits_file(fits.PrimaryHDU(stored, fits.Header({"ROWORDER": "BOTTOM-UP"})))
    )
    converted = deeprest.read_image(deeprest.write_image(image, "png"))
    mask = deeprest.read_companion(samples.saved(converted.pixels == 0))
    result = deeprest.inpaint_with_details(image, mask, preset="fast")
    assert (result.image.min() > 0, result.notices[0].code) == (True, "mask_orientation")


def test_runs_with_different_blurs_are_different_series():
    image = deeprest.read_image(dicom_file(counts(samples.grey(32, 32))))
    results = (deeprest.deblur(image, np.ones((n, n)), preset="fast") for n in (3, 5))
    assert len(series_of(*map(deeprest.write_image, results))) == 2

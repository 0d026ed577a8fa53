"""DICOM files, read back with pydicom. GDCM and Pillow decode the originals."""

import io

import numpy as np
import pydicom
import pytest
from pydicom.pixels import apply_color_lut, apply_rescale, pixel_array

import deeprest
from tests import samples
from tests.instruments import (
    PATIENT,
    PUBLIC,
    PYDICOM,
    counts,
    dicom_file,
    dicom_series,
    files_of,
    gain,
    zipped,
)
from tests.told import told

TRUTH, VOLUME = samples.grey(96, 112), samples.volume(8, 48)
PATTERNS = "CT_*", "MR_small*", "SC_rgb*", "SC_jpeg*", "SC_ybr*", "examples_*", "rtdose*", "JPEGLS*"
PATTERNS += "JPEG2000", "693*", "GDCM*", "J2K*", "ExplVR_BigEnd", "image_dfl"
PATHS = sorted(
    [*(x for each in PATTERNS for x in PYDICOM.glob(f"{each}.dcm")), *PUBLIC.glob("*.dcm")]
)
CHANGING = {
    *("SOPInstanceUID", "SeriesInstanceUID", "ImageType", "DerivationDescription", "PixelData"),
    *("SourceImageSequence", "IconImageSequence", "SmallestImagePixelValue", "PlanarConfiguration"),
    *("LargestImagePixelValue", "PhotometricInterpretation", "LossyImageCompression"),
    *("PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence"),
}


def parsed(data):
    return pydicom.dcmread(io.BytesIO(data))


def denoised(data, **options):
    return deeprest.write_image(
        deeprest.denoise(deeprest.read_image(data), preset="fast", **options)
    )


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("path", PATHS, ids=lambda path: path.name)
def test_a_public_file_is_written_back_as_a_derived_image(path):
    before, after = pydicom.dcmread(path), parsed(deeprest.write_image(deeprest.read_image(path)))
    assert after.ImageType[0] == "DERIVED"
    assert after.SOPInstanceUID == after.file_meta.MediaStorageSOPInstanceUID
    assert after.SOPInstanceUID.is_valid
    assert after.SeriesInstanceUID != before.get("SeriesInstanceUID")
    assert after.SourceImageSequence[0].ReferencedSOPInstanceUID == before.SOPInstanceUID
    if before.PhotometricInterpretation == "PALETTE COLOR":
        np.testing.assert_array_equal(
            after.pixel_array, apply_color_lut(before.pixel_array, before) >> 8
        )
        return
    for element in before:
        if element.keyword not in CHANGING and element.tag.element and element.tag.group != 0xFFFC:
            assert after[element.tag].value == element.value, element
    # Lossy decoders may round and interpolate colours differently.
    error = np.abs(after.pixel_array - before.pixel_array.astype(float))
    assert error.mean() <= (1.5 if after.get("LossyImageCompression") == "01" else 0)


def test_twelve_bit_jpeg_is_read():
    pixels = deeprest.read_image(PYDICOM / "JPGExtended.dcm").pixels
    assert (
        np.corrcoef(pixels.ravel(), pydicom.dcmread(PYDICOM / "JPEG2000.dcm").pixel_array.ravel())[
            0, 1
        ]
        > 0.9
    )


def test_padding_stays_and_does_not_darken_its_edge():
    given = counts(TRUTH, dtype=np.int16)
    given[:, :20], given[:10, :20] = -2000, -1990

    def pad(dataset):
        dataset.add_new("PixelPaddingValue", "SS", -2000)
        dataset.add_new("PixelPaddingRangeLimit", "SS", -1900)

    result = parsed(denoised(dicom_file(given, change=pad, RescaleSlope=1, RescaleIntercept=-1024)))
    np.testing.assert_array_equal(result.pixel_array[:, :20], given[:, :20])
    assert gain(result.pixel_array[:, 20:24], given[:, 20:24], TRUTH[:, 20:24]) > 3
    assert result.RescaleIntercept == -1024


def test_monochrome1_keeps_its_values_and_looks_the_same_as_a_png():
    data = dicom_file(given := counts(TRUTH), "MONOCHROME1", 12)
    result = parsed(denoised(data))
    assert (result.PhotometricInterpretation, result.BitsStored) == ("MONOCHROME1", 12)
    assert gain(result.pixel_array, given, TRUTH) > 3
    shown = samples.opened(deeprest.write_image(deeprest.read_image(data), "png"))
    np.testing.assert_allclose(shown / 65535, 1 - given / 4095, atol=1e-4)


def test_an_overlay_in_the_unused_bits_stays():
    given, marks = counts(TRUTH), np.eye(*TRUTH.shape, dtype=np.uint16)

    def draw(dataset):
        dataset.PixelData = (given | marks << 13).tobytes()
        dataset.add_new((0x6000, 0x0100), "US", 16)
        dataset.add_new((0x6000, 0x0102), "US", 13)

    result = parsed(denoised(dicom_file(given, bits=12, change=draw)))
    np.testing.assert_array_equal(pixel_array(result, correct_unused_bits=False) >> 12, marks * 2)
    assert gain(result.pixel_array, given, TRUTH) > 3


def test_a_series_is_one_volume_in_the_order_of_its_positions(tmp_path, small_tiles):
    files = dicom_series(given := counts(VOLUME))
    data = zipped(files | {"README": "notes", "__MACOSX/._IM0": "litter"})
    image = deeprest.read_image(data)
    np.testing.assert_array_equal(image.pixels, given)
    assert (image.header.layout.axes, image.header.layout.spacing) == (
        "ZYX",
        {"Z": 2500, "Y": 500, "X": 750},
    )
    (notice,) = image.header.notices
    assert (notice.code, "1" in notice.message.split()) == ("pictures_left_out", True)

    result = deeprest.denoise(image, preset="fast")
    deeprest.save_image(result, tmp_path / "clean")
    written = files_of(tmp_path / "clean")
    assert written == files_of(deeprest.write_image(result))
    assert written.keys() == files.keys()
    for plane, (name, source) in zip(result, files.items(), strict=True):
        own = parsed(written[name])
        np.testing.assert_array_equal(own.pixel_array, plane)
        assert own.SourceImageSequence[0].ReferencedSOPInstanceUID == parsed(source).SOPInstanceUID
    assert len({parsed(each).SeriesInstanceUID for each in written.values()}) == 1
    assert len({parsed(each).SOPInstanceUID for each in written.values()}) == len(files)
    on_disk = deeprest.read_image(tmp_path / "clean", scratch=tmp_path)
    np.testing.assert_array_equal(on_disk.pixels, result)


def test_slices_with_scales_of_their_own_are_denoised_in_physical_units():
    given, slopes = counts(VOLUME), [1, 0.25, 2, 0.5] * 2
    stored = np.rint(given / np.reshape(slopes, (-1, 1, 1))).astype(np.uint16)
    files = dicom_series(stored, lambda n: {"RescaleSlope": slopes[n], "RescaleIntercept": 0})
    written = files_of(denoised(zipped(files)))
    result = [apply_rescale((x := parsed(written[name])).pixel_array, x) for name in files]
    assert gain(np.array(result), given, VOLUME) > 6


def test_repeats_and_other_series_are_told_apart():
    given = counts(VOLUME)
    later = dicom_series(given + 1, lambda _: {"AcquisitionNumber": 2})
    files = dicom_series(given, lambda _: {"AcquisitionNumber": 1}) | {
        f"{x}b": y for x, y in later.items()
    }
    image = deeprest.read_image(zipped(files | {"a": dicom_file(counts(TRUTH))}))
    assert image.header.layout.axes == "TZYX"
    np.testing.assert_array_equal(image.pixels, [given, given + 1])
    assert [each.shape for each in image.others] == [TRUTH.shape]


def test_slices_sent_one_by_one_meet_in_one_new_series():
    first, second = (parsed(denoised(x)) for x in dicom_series(counts(VOLUME[:2])).values())
    assert first.SeriesInstanceUID == second.SeriesInstanceUID != "1.2.3.4"


def test_floats_come_as_a_tiff_with_a_warning_of_the_scaling():
    image = deeprest.read_image(dicom_file(counts(TRUTH), RescaleSlope=2, RescaleIntercept=-1024))
    result = deeprest.denoise_with_details(image, output_dtype="float32", preset="fast")
    name, warnings = deeprest.choose_format(result.file.header)
    assert name == "ome-tiff"
    assert "2 * sample - 1024" in told(warnings)["metadata_left_out"]


def test_a_series_is_not_squeezed_into_one_file(tmp_path):
    image = deeprest.read_image(zipped(dicom_series(counts(VOLUME))))
    with pytest.raises(deeprest.InvalidOptionError, match="many"):
        deeprest.save_image(image, tmp_path / "one.dcm")


def test_no_error_or_log_quotes_the_file(caplog):
    data = dicom_file(counts(TRUTH), RescaleSlope="1.000000000000", RescaleIntercept=0)
    spoilt = data.replace(b"1.000000000000", PATIENT[:14].encode())
    for source in (spoilt, zipped({f"{PATIENT}.dcm": spoilt}), zipped({f"../{PATIENT}": data})):
        with pytest.raises(deeprest.InvalidImageError, match="damaged") as caught:
            deeprest.read_image(source)
        assert PATIENT[:8] not in str(caught.value) + caplog.text


def test_rounding_does_not_tell_places_or_directions_apart():
    files = {
        str(number): dicom_file(
            plane,
            ImageOrientationPatient=[1, 0, 0, 0, 0.995 + (-1) ** number * 1e-6, 0.09987],
            ImagePositionPatient=[0, 0, 2 * (number % 4) + number // 4 * 0.002],
            InstanceNumber=number,
        )
        for number, plane in enumerate(counts(VOLUME))
    }
    layout = deeprest.inspect_image(zipped(files)).layout
    assert (layout.axes, layout.stack_shape) == ("TZYX", (2, 4))
    assert layout.spacing["Z"] == pytest.approx(1990, abs=1)


def test_an_enhanced_file_may_state_its_geometry_for_each_frame():
    def item(**attributes):
        (dataset := pydicom.Dataset()).update(attributes)
        return [dataset]

    groups = [
        item(
            PixelMeasuresSequence=item(PixelSpacing=[0.5, 0.5]),
            PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, 3 * (number % 4)]),
        )[0]
        for number in range(8)
    ]
    image = deeprest.read_image(dicom_file(counts(VOLUME), PerFrameFunctionalGroupsSequence=groups))
    assert image.header.layout.spacing == {"Z": 3000, "Y": 500, "X": 500}
    assert image.pixels.shape == (2, 4, 48, 48)
    np.testing.assert_array_equal(parsed(deeprest.write_image(image)).pixel_array, counts(VOLUME))


def test_samples_in_the_high_bits_are_not_misread():
    def shift(dataset):
        dataset.PixelData, dataset.HighBit = (counts(TRUTH) << 4).tobytes(), 15

    with pytest.raises(deeprest.UnsupportedImageError, match="high bits"):
        deeprest.read_image(dicom_file(counts(TRUTH), bits=12, change=shift))

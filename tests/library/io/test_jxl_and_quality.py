"""JPEG XL, against libjxl's own commands, and the quality of the lossy formats."""

import io
import subprocess

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageCms

import deeprest
from tests import samples
from tests.system.tools import need
from tests.told import told

COLOUR = samples.colour(48, 64)
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">caf\xc3\xa9</x:xmpmeta>'
_SRGB = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
# With red and blue exchanged, so that a reader that ignores it is plainly wrong.
SWAPPED = _SRGB.replace(b"rXYZ", b"....").replace(b"bXYZ", b"rXYZ").replace(b"....", b"bXYZ")


def _converted(program, data, folder, names, *flags):
    need(program)
    given, made = (folder / name for name in names.split())
    given.write_bytes(data)
    subprocess.run([program, given, made, *flags], check=True, capture_output=True)
    return made.read_bytes()


def _as_shown(pixels, profile):
    own, usual = (ImageCms.ImageCmsProfile(io.BytesIO(x)) for x in (profile, _SRGB))
    return np.asarray(ImageCms.profileToProfile(Image.fromarray(pixels), own, usual))


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("channels", [0, [0, 1], [0, 1, 2], [0, 1, 2, 0]])
def test_samples_are_kept_exactly(dtype, channels):
    pixels = np.ascontiguousarray(
        COLOUR[:, :, channels].astype(dtype) * (257 if dtype == "u2" else 1)
    )
    image = deeprest.read_image(bytes(imagecodecs.jpegxl_encode(pixels, lossless=True)))
    np.testing.assert_array_equal(image.pixels, pixels)
    file = io.BytesIO()
    assert deeprest.save_image(image, file) == ()
    np.testing.assert_array_equal(imagecodecs.jpegxl_decode(file.getvalue()), pixels)


@pytest.mark.parametrize("flags", [["-d", "0"], ["-d", "0.5"]], ids=["lossless", "lossy"])
def test_cjxls_colours_are_read_as_they_are_meant(flags, tmp_path):
    data = _converted(
        "cjxl", samples.saved(COLOUR, icc_profile=SWAPPED), tmp_path, "a.png a.jxl", *flags
    )
    image = deeprest.read_image(data)
    shown = _as_shown(image.pixels, image.header.metadata.icc_profile)
    assert np.abs(shown - 1.0 * COLOUR[:, :, ::-1]).mean() < 4


def test_a_recompressed_jpeg_keeps_its_metadata_there_and_back(tmp_path):
    (exif := samples.oriented(6))[271] = "Maker"
    jpeg = samples.saved(COLOUR, "jpeg", exif=exif, xmp=XMP, icc_profile=SWAPPED)
    first = deeprest.read_image(_converted("cjxl", jpeg, tmp_path, "a.jpg a.jxl"))
    again = deeprest.read_image(written := deeprest.write_image(first))
    for metadata in (first.header.metadata, again.header.metadata):
        assert (metadata.orientation, metadata.xmp, b"Maker" in metadata.exif) == (6, XMP, True)
    with Image.open(io.BytesIO(_converted("djxl", written, tmp_path, "b.jxl b.png"))) as seen:
        shown = _as_shown(np.asarray(seen), seen.info["icc_profile"])
    assert samples.psnr(shown, np.rot90(COLOUR, -1)[:, :, ::-1]) > 28


def test_ten_bits_floats_and_animations_are_read():
    deep = deeprest.read_image(
        bytes(imagecodecs.jpegxl_encode(COLOUR * np.uint16(4), bitspersample=10))
    )
    assert (deep.header.metadata.max_sample, deep.pixels.max()) == (1023, 4 * int(COLOUR.max()))
    for pixels in (np.float32(COLOUR / 255), np.float16(COLOUR / 255), np.array([COLOUR, ~COLOUR])):
        image = deeprest.read_image(bytes(imagecodecs.jpegxl_encode(pixels)))
        np.testing.assert_array_equal(
            deeprest.read_image(deeprest.write_image(image)).pixels, pixels
        )


@pytest.mark.parametrize("length", [3, 12, 400])
def test_one_that_is_cut_short_is_refused(length):
    with pytest.raises(deeprest.InvalidImageError, match="JPEG XL"):
        deeprest.read_image(bytes(imagecodecs.jpegxl_encode(COLOUR))[:length])


@pytest.mark.parametrize("name", ["jpeg", "avif", "webp", "jxl"])
def test_a_lower_quality_gives_a_smaller_file_and_says_so(name):
    photograph = samples.colour(128, 128)
    files = [deeprest.write_image(photograph, name, output_quality=x) for x in (30, 80, None)]
    errors = [np.abs(deeprest.read_image(x).pixels - 1.0 * photograph).mean() for x in files]
    assert len(files[0]) < len(files[1]) < len(files[2])
    assert 8 > errors[0] > errors[1] > errors[2]
    assert (
        "30"
        in told(deeprest.save_image(photograph, io.BytesIO(), name, output_quality=30))["lossy"]
    )


def test_a_lossy_webp_keeps_its_alpha():
    pixels = COLOUR[:, :, [0, 1, 2, 0]]
    again = samples.opened(deeprest.write_image(pixels, "webp", output_quality=60))
    np.testing.assert_array_equal(again[:, :, 3], pixels[:, :, 3])


def test_a_quality_is_checked_and_does_nothing_to_a_lossless_format():
    assert "quality_ignored" in told(deeprest.save_image(COLOUR, io.BytesIO(), output_quality=9))
    with pytest.raises(deeprest.InvalidOptionError, match="output_quality"):
        deeprest.write_image(COLOUR, "jpeg", output_quality=0)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        (b"8BPS\0\1", "PSD.*TIFF"),
        (b"v/1\x01", "EXR.*oiiotool"),
        (b"XISF0100", "XISF.*FITS"),
        (b"\0\0\0\x20ftypmp42", "video.*ffmpeg"),
        (b"\0\0\0\x08wide", "video.*ffmpeg"),
        (b"G@\x11" + bytes(185) + b"G", "video.*ffmpeg"),
        (b"OggS" + bytes(24) + b"\x80theora", "video.*ffmpeg"),
    ],
)
def test_a_format_that_is_not_read_is_named_with_a_way_to_convert_it(start, words):
    with pytest.raises(deeprest.UnsupportedImageError, match=words):
        deeprest.inspect_image(start + bytes(100))

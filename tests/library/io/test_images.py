import gzip
import io
import struct
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms

import deeprest
from tests import samples
from tests.instruments import zipped
from tests.samples import opened, saved

GREY, COLOUR = samples.grey(24, 32), samples.colour(24, 32)
DEEP = GREY.astype(np.uint16) * 251
FILES = {
    "grey png": saved(GREY),
    "16-bit png": saved(DEEP),
    "rgb png": saved(COLOUR),
    "rgba png": saved(np.dstack([COLOUR, GREY])),
    "16-bit tiff": saved(DEEP, "tiff", byteorder=">", compression="lzw"),
    "rgb tiff": saved(COLOUR, "tiff", tile=(16, 16)),
    "float tiff": saved(samples.noisy(GREY, 90), "tiff"),
    "npy": saved(np.asfortranarray(COLOUR / 7), "npy"),
}
JPEG = saved(COLOUR, "jpeg")


@pytest.mark.parametrize("data", FILES.values(), ids=FILES)
def test_samples_survive_reading_and_writing(data):
    image = deeprest.read_image(data)
    written = deeprest.write_image(image)
    assert deeprest.inspect_image(written).format == image.header.format
    np.testing.assert_array_equal(image.pixels, opened(data), strict=True)
    np.testing.assert_array_equal(opened(written), opened(data), strict=True)


@pytest.mark.parametrize("source", ["jpeg", "png"])
@pytest.mark.parametrize("target", ["jpeg", "png", "tiff"])
def test_orientation_profile_and_resolution_are_carried(source, target):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    data = saved(COLOUR, source, exif=samples.oriented(6), icc_profile=profile, dpi=(300, 150))
    with Image.open(io.BytesIO(deeprest.write_image(deeprest.read_image(data), target))) as back:
        assert back.getexif()[274] == 6
        assert back.info["icc_profile"] == profile
        assert [float(x) for x in back.info["dpi"]] == pytest.approx([300, 150], abs=0.05)


@pytest.mark.parametrize(("name", "target"), [("16-bit png", "jpeg"), ("float tiff", "png")])
def test_a_format_that_cannot_hold_the_samples_is_refused(name, target):
    with pytest.raises(deeprest.InvalidOptionError, match=target):
        deeprest.write_image(deeprest.read_image(FILES[name]), target)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "empty"),
        (b"photos/noisy.png", "@"),
        (b"%PDF-1.7\n", "PDF"),
        (b'<?xml version="1.0"?>\n<svg>', "SVG"),
        (gzip.compress(b"text"), "gzip"),
        (zipped({"a.png": b""}), "ZIP"),
        (bytes(range(200)), "not an image"),
        (saved(np.array([[{}]]), "npy", allow_pickle=True), "object"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_refused_by_name(data, message):
    with pytest.raises(deeprest.UnsupportedImageError, match=message):
        deeprest.inspect_image(data)


@pytest.mark.parametrize("data", [*FILES.values(), JPEG], ids=[*FILES, "jpeg"])
def test_a_file_cut_short_is_called_damaged(data):
    with pytest.raises(deeprest.InvalidImageError, match="damaged"):
        deeprest.read_image(data[: len(data) * 4 // 5])


@pytest.mark.parametrize("target", ["png", "tiff", "jpeg"])
def test_senseless_metadata_spoils_no_file(target):
    metadata = deeprest.Metadata(resolution=(1e-300, 2**32 - 0.1, "inch"), png_chunks=b"junk")
    header = deeprest.ImageHeader("png", deeprest.Layout.of(GREY.shape, GREY.dtype), metadata)
    assert (
        opened(deeprest.write_image(deeprest.ImageFile(header, GREY), target)).shape == GREY.shape
    )


def test_a_huge_image_is_refused_from_its_header():
    data = FILES["grey png"]
    header = b"IHDR" + struct.pack(">II", 90_000, 90_000) + data[24:29]
    data = data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]
    with pytest.raises(deeprest.TooLargeError, match="90000×90000"):
        deeprest.read_image(data, max_pixels=10**8)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("data", [*FILES.values(), JPEG], ids=[*FILES, "jpeg"])
@given(position=st.integers(0, 300), value=st.integers(0, 255))
def test_a_damaged_header_never_raises_a_stranger_error(data, position, value):
    damaged = data[:position] + bytes([value]) + data[position + 1 :]
    try:
        image = deeprest.read_image(damaged, max_pixels=10**6)
    except deeprest.DeepRestError:
        return
    assert deeprest.read_image(deeprest.write_image(image)).pixels.shape == image.pixels.shape


@samples.needs_data
def test_pngsuite_reads_as_pillow_shows_it():
    paths = sorted((samples.DATA / "formats/pngsuite").glob("*.png"))
    assert len(paths) == 161
    for path in paths:
        image = deeprest.read_image(path)
        if image.pixels.dtype == np.uint8:
            with Image.open(path) as other:
                expected = np.asarray(other.convert("RGBA"))[:, :, :3]
            assert (image.picture == expected).all(), path.name

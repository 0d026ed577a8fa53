"""Metadata is carried over, or a warning names it."""

import io
import struct

import imagecodecs
import numpy as np
import png
import pytest
import tifffile
from PIL import Image
from PIL.TiffImagePlugin import IFDRational

import deeprest
from deeprest.io.png_chunks import chunk
from deeprest.io.tiff.exif import read_block
from tests import samples
from tests.samples import DATA, needs_data, saved
from tests.told import told

GREY, COLOUR = samples.grey(32, 48), samples.colour(32, 48)
LEFT_OUT = "metadata_left_out"
TAGS = [
    (50844, "d", 92, tuple(np.linspace(0, 1, 92))),  # a satellite's RPC
    (65009, "d", 1, 0.168),
    (65015, "i", 2, (-1, 7)),
    (65027, "B", 9, b"\0\1binary\0"),
    (286, 5, 1, (3, 7)),
    (34118, "s", 0, "Pixel Size = 5.8 nm"),
]


def again(data, name=None):
    """The file as it is written, and its warnings by their codes."""
    image = deeprest.read_image(data)
    warnings = deeprest.save_image(image, file := io.BytesIO(), name)
    return file.getvalue(), told([*image.header.warnings, *warnings])


def values(source, codes):
    with tifffile.TiffFile(io.BytesIO(source)) as tiff:
        return [[repr(page.aspage().tags.valueof(code)) for code in codes] for page in tiff.pages]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "lzw", "byteorder": ">"},
        {"tile": (16, 16), "compression": "zlib", "bigtiff": True},
    ],
    ids=["plain", "compressed", "tiled"],
)
def test_every_tag_is_carried_over_also_by_codes(options):
    data, codes = (
        saved(GREY, "tiff", extratags=TAGS, software="Scope 3", **options),
        [305, *(x[0] for x in TAGS)],
    )
    written, warnings = again(data)
    assert (values(written, codes), warnings) == (values(data, codes), {})
    decoded = deeprest.decode(deeprest.encode(deeprest.read_image(data), form="compact").to_bytes())
    assert values(deeprest.write_image(decoded), codes) == values(data, codes)
    assert all(str(tag[0]) in again(data, "png")[1][LEFT_OUT] for tag in TAGS)


@pytest.mark.parametrize("text", [None, "ImageJ=1.54f\nimages=3\nframes=3\n"])
def test_each_page_keeps_its_own_tags(text):
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        for n in range(3):
            tags = [(65000, "d", 1, n / 8), (274, "H", 1, 3), (315, "s", 0, f"shift {n}")]
            writer.write(GREY + n, extratags=tags, metadata=None, description=None if n else text)
    written, warnings = again(file.getvalue())
    assert (values(written, [65000, 274, 315]), warnings) == (
        values(file.getvalue(), [65000, 274, 315]),
        {},
    )
    np.testing.assert_array_equal(samples.opened(written), [GREY, GREY + 1, GREY + 2])
    # With that count, ImageJ would take the pages' directories for samples.
    assert b"images=" not in written


def with_a_pointer(pixels, **options):
    """Olympus's tag gives the place of a block, and that the place of the calibration."""
    data = saved(pixels, "tiff", extratags=[(33560, "I", 1, 8)], metadata=None, **options)
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        place = tiff.pages.first.tags[33560].offset + 8
    block = struct.pack("<4s6x5h6x32sHhhI", b"SIS0", 0, 0, 1, 0, 99, b"", 1, 1, 0, len(data) + 68)
    block += struct.pack("<10xhdd8xd2x34s32s", -9, 2.5, 2.5, 1000, b"", b"")
    return data[:place] + struct.pack("<I", len(data)) + data[place + 4 :] + block


@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "lzw", "predictor": True, "rowsperstrip": 8}, {"compression": "jpeg"}],
    ids=str,
)
def test_a_tag_that_points_into_the_file_stays_true(options):
    data = with_a_pointer(COLOUR, **options)
    result = deeprest.denoise(deeprest.read_image(data), sigma=9)
    written = deeprest.write_image(result)
    assert "2.5e-09" in values(written, [33560])[0][0]
    np.testing.assert_array_equal(imagecodecs.tiff_decode(written), result)
    assert deeprest.inspect_image(data).warnings == ()


def test_tags_that_cannot_be_carried_are_named():
    written, warnings = again(with_a_pointer(GREY, tile=(16, 16), compression="lzw"))
    assert (values(written, [33560]), "33560 (OlympusSIS)" in warnings[LEFT_OUT]) == (
        [["None"]],
        True,
    )
    written, warnings = again(saved(GREY, "tiff", extratags=[(37724, 7, 6, b"layers")]))
    assert (b"layers" in written, "37724" in warnings[LEFT_OUT]) == (False, True)


@needs_data
@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("zeiss_sem", [34118]),
        ("gatan", [65003, 65009, 65010, 65027]),
        ("olympus_sis", [33560, 34665]),
    ],
)
def test_electron_microscopes_keep_their_calibration(name, codes):
    data = (DATA / f"failing/{name}.tif").read_bytes()
    written, warnings = again(data)
    assert values(written, codes) == values(data, codes)
    assert "None" not in values(written, codes)[-1]
    assert not {LEFT_OUT, "pictures_left_out"} & warnings.keys()


@pytest.mark.parametrize(("density", "unit"), [(3.5, 5), (1.25e9, 3)], ids=["µm", "picometres"])
def test_any_resolution_is_kept(density, unit):
    data = saved(GREY, "tiff", resolution=(density, density / 2), resolutionunit=unit)
    assert values(again(data)[0], [282, 283, 296]) == values(data, [282, 283, 296])


def test_an_instruments_noisy_overviews_are_not_kept_in_silence():
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        writer.write(GREY, extratags=[(34682, "s", 0, "[Beam]\nHV=5000")], metadata=None)
        writer.write(GREY[::2, ::2], subfiletype=1, metadata=None)
    written, warnings = again(file.getvalue())
    assert values(written, [34682]) == values(file.getvalue(), [34682])[:1]
    assert "pictures_left_out" in warnings


@pytest.mark.parametrize("order", ["<", ">"])
def test_exif_keeps_its_types_and_accents_through_tiff(order):
    exif = Image.Exif()
    exif.endian = order
    details = {
        42036: "Zoë".encode(),
        37379: IFDRational(-3, 2),
        37510: b"ASCII\0\0\0hi",
        40965: {1: "R98"},
    }
    exif.update({305: "Camera 2", 40091: "title".encode("utf-16-le"), 34665: details})
    jpeg = saved(COLOUR, "jpeg", exif=exif)
    tiff = again(again(jpeg, "tiff")[0])[0]
    original, kept = (read_block(deeprest.inspect_image(x).metadata.exif) for x in (jpeg, tiff))
    assert kept.children == original.children
    with Image.open(io.BytesIO(tiff)) as image:
        found = image.getexif()
        assert (found[305], found[40091], found.get_ifd(34665)[37379]) == (
            "Camera 2",
            exif[40091],
            -1.5,
        )
        assert found.get_ifd(40965) == {1: "R98"}


def test_a_jpeg_keeps_the_shape_of_its_pixels():
    plain = saved(COLOUR, "jpeg")
    with Image.open(io.BytesIO(again(plain[:14] + b"\0\2\0\1" + plain[18:])[0])) as image:
        assert (image.info["jfif_unit"], image.info["jfif_density"]) == (0, (2, 1))


VIDEO = b"\0\0\0\x18ftypmp42" + bytes(range(256)) + b"\xff\xd9" * 4
GOOGLE = "http://ns.google.com/photos/1.0"


def motion_photo(*items):
    entries = "".join(
        f'<rdf:li><Container:Item Item:Semantic="{kind}" Item:Length="{length}"/></rdf:li>'
        for kind, length in [("Primary", 0), *items, ("MotionPhoto", len(VIDEO))]
    )
    return (
        '<rdf:RDF xmlns:rdf="urn:rdf"><rdf:Description xmlns:x="urn:x" x:Rating="5" '
        f'xmlns:GCamera="{GOOGLE}/camera/" xmlns:Container="{GOOGLE}/container/" '
        f'xmlns:Item="{GOOGLE}/container/item/" GCamera:MotionPhoto="1"><Container:Directory>'
        f"<rdf:Seq>{entries}</rdf:Seq></Container:Directory></rdf:Description></rdf:RDF>"
    ).encode()


def xmp_of(data):
    with Image.open(io.BytesIO(data)) as image:
        return image.info["xmp"]


@pytest.mark.parametrize("progressive", [False, True])
def test_a_motion_photo_keeps_its_video(progressive):
    written, _ = again(saved(COLOUR, "jpeg", xmp=motion_photo(), progressive=progressive) + VIDEO)
    assert written.endswith(b"\xff\xd9" + VIDEO)
    assert xmp_of(written) == motion_photo()


def test_a_motion_photo_with_a_gain_map_claims_only_its_video():
    xmp = motion_photo(("GainMap", 700))
    data = saved(COLOUR, "mpo", save_all=True, append_images=[Image.fromarray(GREY)], xmp=xmp)
    written, warnings = again(data + VIDEO)
    assert (written.count(b"\xff\xd8\xff"), written.endswith(VIDEO)) == (1, True)
    assert (b"GainMap" in written, b'Semantic="MotionPhoto"' in written) == (False, True)
    assert "pictures_left_out" in warnings


def test_where_the_video_cannot_go_it_is_not_claimed():
    data = saved(COLOUR, "jpeg", xmp=motion_photo()) + VIDEO
    written, warnings = again(data, "png")
    encoded = deeprest.encode_with_details(deeprest.read_image(data), form="compact")
    for result in (written, deeprest.write_image(deeprest.decode(encoded.codes), "jpeg")):
        assert (b"MotionPhoto" in result, b'Rating="5"' in xmp_of(result)) == (False, True)
    assert "video" in warnings[LEFT_OUT]
    assert "video" in told(encoded.warnings)[LEFT_OUT]


def test_a_makers_segment_is_kept_and_a_signature_is_not():
    thermal, signature = b"\xff\xe1\0\x0aFLIR\0cal", b"\xff\xeb\0\x0cJPjumdc2pa"
    data = saved(COLOUR, "jpeg", extra=thermal + signature)
    written, warnings = again(data)
    assert (thermal in written, signature in written, "Credentials" in warnings[LEFT_OUT]) == (
        True,
        False,
        True,
    )
    assert "segments" in again(data, "png")[1][LEFT_OUT]


def test_png_chunks_are_kept_unless_they_depend_on_the_pixels():
    kept = {b"sCAL": b"\x010.5\x000.5", b"oFFs": bytes(9), b"vpAg": b"page", b"bKGD": b"\0\7"}
    plain = saved(GREY)
    extra = b"".join(chunk(*each) for each in (kept | {b"dSIG": b"signed"}).items())
    written, warnings = again(data := plain[:33] + extra + plain[33:])
    found = dict(png.Reader(bytes=written).chunks())
    assert (kept.items() <= found.items(), b"dSIG" in found, "dSIG" in warnings[LEFT_OUT]) == (
        True,
        False,
        True,
    )
    assert LEFT_OUT in again(plain + b"more")[1]
    assert "Only PNG" in again(data, "tiff")[1][LEFT_OUT]

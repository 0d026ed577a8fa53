import io
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image
from PIL.ExifTags import IFD

import deeprest
from tests import samples
from tests.samples import saved

GREY, COLOUR = samples.grey(32, 48), samples.colour(32, 48)
DEEP = GREY.astype(np.uint16) * 251
STACK = np.arange(24, dtype=np.uint16).reshape(2, 4, 3, 1, 1) + DEEP
GREEN = np.outer([0, 257, 0], range(256)).astype(np.uint16)


def several(*writes, **options):
    file = io.BytesIO()
    with tifffile.TiffWriter(file, **options) as writer:
        for pixels, own in writes:
            writer.write(pixels, **own)
    return file.getvalue()


def imagej(pixels, axes, **options):
    metadata = {
        "axes": axes,
        "unit": "um",
        "spacing": 0.5,
        "Info": "notes",
        "LUTs": [GREEN.astype("u1")],
    }
    return saved(pixels, "tiff", imagej=True, resolution=(4, 4), metadata=metadata, **options)


FILES = {
    **{
        name: saved(DEEP, "tiff", compression=name)
        for name in ("lzw", "zlib", "packbits", "zstd", "lzma")
    },
    "jpeg": saved(GREY, "tiff", compression="jpeg"),
    "bigtiff": saved(COLOUR, "tiff", bigtiff=True, byteorder=">"),
    "planar": saved(np.moveaxis(COLOUR, 2, 0), "tiff", photometric="rgb", planarconfig="separate"),
    "min-is-white": saved(DEEP, "tiff", photometric="miniswhite"),
    "signed min-is-white": saved(GREY.view(np.int8), "tiff", photometric="miniswhite"),
    "1 bit": saved(GREY > 99, "tiff"),
    "4 bits": saved(GREY >> 4, "tiff", bitspersample=4, photometric="miniswhite"),
    "12 bits": saved(DEEP >> 4, "tiff", bitspersample=12),
    "half floats": saved(GREY.astype(np.float16), "tiff"),
    "cmyk": saved(np.dstack([COLOUR, GREY]), "tiff", photometric="separated"),
    "premultiplied": saved(np.dstack([COLOUR // 2, GREY | 128]), "tiff", extrasamples=[1]),
    "rgb and a mask": saved(np.dstack([COLOUR, GREY]), "tiff", extrasamples=[0]),
    "three dyes": saved(COLOUR, "tiff", photometric="minisblack", planarconfig="contig"),
    "colour table": saved(GREY, "tiff", colormap=GREEN),
    "imagej colour table": saved(DEEP, "tiff", imagej=True, colormap=GREEN),
    "hyperstack": imagej(STACK, "TZCYX"),
    "big-endian hyperstack": imagej(STACK, "TZCYX", byteorder=">"),
    "one directory": imagej(STACK, "TZCYX", truncate=True),
    "colour stack": imagej(np.stack([COLOUR] * 3), "ZYXS"),
    "ome": saved(STACK, "tiff", ome=True, metadata={"axes": "CTZYX", "PhysicalSizeX": 0.1}),
    "ome series": several((STACK[0], {"metadata": {"axes": "ZCYX"}}), (COLOUR, {}), ome=True),
    "shaped": saved(STACK, "tiff", photometric="minisblack", metadata={"note": "kept"}),
    "volume": saved(STACK[0, 0], "tiff", photometric="minisblack", volumetric=True),
    "mixed pages": several(*[(each, {"metadata": None}) for each in (GREY, COLOUR, ~GREY, DEEP)]),
    "geotiff": saved(DEEP, "tiff", extratags=[(33550, "d", 3, (30.0, 30.0, 0.0))]),
}


def contents(data):
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        first = tiff.pages.first
        return {
            "series": [(each.axes, each.dtype, each.asarray().tolist()) for each in tiff.series],
            "samples": (first.photometric, first.extrasamples, first.bitspersample),
            "resolution": first.resolution,
            "tags": [repr(first.tags.valueof(code)) for code in (320, 33550)],
            "imagej": repr(tiff.imagej_metadata),
            "ome": tiff.ome_metadata,
            "note": (tiff.shaped_metadata or [{}])[0].get("note"),
        }


@pytest.mark.parametrize("data", FILES.values(), ids=FILES)
def test_a_tiff_is_written_again_as_it_was(data):
    written = deeprest.write_image(deeprest.read_image(data))
    assert contents(written) == contents(data)
    assert imagecodecs.tiff_decode(written).size


@pytest.mark.parametrize("name", [name for name in FILES if name != "1 bit"])
def test_codes_keep_all_that_a_tiff_says(name):
    image = deeprest.read_image(FILES[name])
    codes = deeprest.encode(image, thresholds=0, layers=1, iterations=0, patch_size=2, stride=2)
    assert contents(deeprest.write_image(deeprest.decode_file(codes.to_bytes()))) == contents(
        FILES[name]
    )


def test_pages_of_unlike_kinds_keep_their_order_and_are_all_denoised():
    truths = GREY, COLOUR, ~GREY
    data = several(*[(samples.noisy_bytes(each, 20), {"metadata": None}) for each in truths])
    written = deeprest.write_image(deeprest.denoise_with_details(deeprest.read_image(data)).file)
    for number, truth in enumerate(truths):
        assert samples.psnr(imagecodecs.tiff_decode(written, index=number), truth) > 26


def test_each_page_keeps_its_own_colour_table():
    tables = GREEN, np.roll(GREEN, 1, axis=0)
    data = several(*[(GREY, {"colormap": each, "metadata": None}) for each in tables])
    with tifffile.TiffFile(io.BytesIO(deeprest.write_image(deeprest.read_image(data)))) as tiff:
        np.testing.assert_array_equal([page.colormap for page in tiff.pages], tables)


def test_frames_written_one_by_one_are_a_stack():
    data = several(*[(GREY + number, {}) for number in range(5)])
    assert deeprest.inspect_image(data).layout.shape == (5, *GREY.shape)


def test_one_file_of_several_in_an_ome_set_keeps_its_channels_apart():
    planes = "".join(
        f'<TiffData FirstT="{t}" FirstC="{c}" IFD="{c}">'
        f'<UUID FileName="{t}.tif">urn:{t}</UUID></TiffData>'
        for t in range(3)
        for c in range(2)
    )
    sizes = 'SizeC="2" SizeT="3" SizeZ="1" SizeX="48" SizeY="32" DimensionOrder="XYCZT"'
    image = f"<Image><Pixels {sizes}>{planes}</Pixels></Image>"
    xml = f'<?xml version="1.0"?><OME UUID="urn:1">{image}</OME>'
    header = deeprest.inspect_image(saved(STACK[0, 0, :2], "tiff", description=xml, metadata=None))
    assert (header.layout.channels, header.layout.frames, header.warnings) == (2, 1, ())


def test_an_instruments_file_changes_only_in_its_samples():
    private = [(34682, "s", 0, "[Beam]\nHV=5000", True)]
    data = saved(samples.noisy_bytes(GREY, 20), "tiff", extratags=private) + b"a trailing index"
    result = deeprest.denoise_with_details(deeprest.read_image(data))
    expected = data.replace(samples.noisy_bytes(GREY, 20).tobytes(), result.image.tobytes())
    assert deeprest.write_image(result.file) == expected != data


def test_a_latin_1_unit_stays_as_imagej_wrote_it():
    data = saved(GREY, "tiff", description=b"ImageJ=1.53\nunit=\xb5m\n", metadata=None)
    assert b"unit=\xb5m\n" in deeprest.write_image(deeprest.read_image(data))


def test_min_is_white_looks_the_same_as_png():
    image = deeprest.read_image(FILES["min-is-white"])
    np.testing.assert_array_equal(samples.opened(deeprest.write_image(image, "png")), ~DEEP)


def test_a_palette_of_unrelated_colours_is_expanded():
    palette = Image.fromarray(COLOUR).quantize(200)
    palette.save(file := io.BytesIO(), "tiff")
    image = deeprest.read_image(file.getvalue())
    np.testing.assert_array_equal(image.pixels, palette.convert("RGB"))


def test_one_bit_is_left_as_it_is():
    result = deeprest.denoise_with_details(deeprest.read_image(FILES["1 bit"]), sigma=1)
    assert contents(deeprest.write_image(result.file)) == contents(FILES["1 bit"])
    assert result.notices[0].code == "bilevel"


def test_premultiplied_colour_stays_under_its_alpha():
    alpha = np.where(np.indices(GREY.shape)[1] % 8, 255, 20).astype(np.uint8)
    pixels = np.dstack([np.minimum(COLOUR, alpha[..., None]), alpha])
    result = deeprest.denoise(
        deeprest.read_image(saved(pixels, "tiff", extrasamples=[1])), sigma=60
    )
    assert (result <= alpha[..., None]).all()


def test_exif_passes_through_tiff():
    exif = Image.Exif()
    exif.update({271: "Maker", 274: 8, IFD.Exif: {34855: 6400}, IFD.GPSInfo: {1: "N"}})
    tiff = deeprest.write_image(deeprest.read_image(saved(COLOUR, "jpeg", exif=exif)), "tiff")
    again = deeprest.read_image(tiff)
    for data in (tiff, deeprest.write_image(again), deeprest.write_image(again, "png")):
        with Image.open(io.BytesIO(data)) as image:
            found = image.getexif()
            assert (found[271], found[274]) == ("Maker", 8)
            assert (found.get_ifd(IFD.Exif)[34855], found.get_ifd(IFD.GPSInfo)[1]) == (6400, "N")


def test_a_pyramid_is_reduced_to_its_base_with_a_warning():
    data = several((DEEP, {"subifds": 1}), (DEEP[::2, ::2], {"subfiletype": 1}), ome=True)
    image = deeprest.read_image(data)
    np.testing.assert_array_equal(image.pixels, DEEP)
    assert image.header.notices[0].code == "pictures_left_out"


@pytest.mark.parametrize(
    "data",
    [
        several((COLOUR, {"subifds": 1, "subfiletype": 1}), (DEEP, {})),
        several((COLOUR, {"subifds": 1}), (DEEP, {"photometric": "cfa"})),
        several((COLOUR, {}), (DEEP, {"photometric": "cfa"})),
        b"II*\0\x10\0\0\0CR\x02\0" + FILES["lzw"],
    ],
    ids=["NEF", "ARW", "second page", "CR2"],
)
def test_camera_raw_yields_no_thumbnail(data):
    with pytest.raises(deeprest.InvalidImageError, match="camera raw"):
        deeprest.read_image(data)


def test_endless_pages_are_refused_before_they_are_read():
    entries = [(256, 1), (257, 1), (258, 8), (262, 1), (273, 0), (279, 1)]
    page = struct.pack("<H", 6) + b"".join(struct.pack("<HHII", c, 3, 1, v) for c, v in entries)
    pages = (page + struct.pack("<I", 8 + (n + 1) * (len(page) + 4)) for n in range(100_005))
    with pytest.raises(deeprest.TooLargeError, match="100,000"):
        deeprest.inspect_image(b"II*\0\x08\0\0\0" + b"".join(pages) + page + bytes(4))


def test_fractions_keep_their_count():
    data = saved(COLOUR, "tiff", extratags=[(318, 5, 2, (3127, 10000, 329, 1000))], byteorder=">")
    with tifffile.TiffFile(io.BytesIO(deeprest.write_image(deeprest.read_image(data)))) as tiff:
        assert tiff.pages.first.tags[318].value == (3127, 10000, 329, 1000)


@pytest.mark.parametrize(
    ("shape", "axes", "given", "found", "warned"),
    [
        ((32, 48, 2), None, None, 2, True),
        ((32, 48, 5), "YXC", None, 2, False),
        ((6, 32, 48, 2), None, None, 3, True),
        ((32, 48, 20), None, -1, 2, False),
        ((40, 48, 20), None, None, None, True),
        ((2, 32, 48), None, 0, 0, False),
    ],
)
def test_the_channels_of_an_array_saved_by_tifffile_are_found(shape, axes, given, found, warned):
    data = saved(np.resize(DEEP, shape), "tiff", metadata={"axes": axes} if axes else {})
    image = deeprest.read_image(data, channel_axis=given)
    assert (image.header.layout.channel_axis, bool(image.header.warnings)) == (found, warned)
    assert contents(deeprest.write_image(image)) == contents(data)


@pytest.mark.parametrize("field", ["description", "metadata"])
def test_each_page_keeps_its_description(field):
    notes = [
        {"description": f"t={n}", "metadata": None} if field == "description" else {field: {"t": n}}
        for n in range(3)
    ]
    data = several(*[(GREY, each) for each in notes])
    files = (
        tifffile.TiffFile(io.BytesIO(x))
        for x in (data, deeprest.write_image(deeprest.read_image(data)))
    )
    before, after = ([page.description for page in each.pages] for each in files)
    assert before == after


@pytest.mark.parametrize(("value", "tag"), [(-9999, "-9999"), (np.finfo("f4").min, None)])
def test_no_data_stays_no_data(value, tag):
    pixels = samples.noisy(GREY, 15)
    pixels[:8] = value
    image = deeprest.read_image(saved(pixels, "tiff", extratags=[(42113, "s", 0, tag)] * bool(tag)))
    compact = deeprest.encode_with_details(image, form="compact", target_psnr=70).codes
    for result in (deeprest.denoise(image), deeprest.decode(compact)):
        assert (result[:8] == value).all()
        assert samples.psnr(result[8:], GREY[8:]) > 23


def test_a_palette_with_alpha_becomes_rgba():
    palette = Image.fromarray(COLOUR).quantize(100).convert("PA")
    palette.putalpha(Image.fromarray(GREY))
    palette.save(file := io.BytesIO(), "tiff")
    np.testing.assert_array_equal(
        deeprest.read_image(file.getvalue()).pixels, palette.convert("RGBA")
    )

"""The formats of photographs and animations."""

import io
import sys

import imagecodecs
import numpy as np
import pillow_heif
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageSequence, PngImagePlugin

import deeprest
from tests import readers, samples
from tests.samples import opened, saved
from tests.told import told

GREY, COLOUR = samples.grey(24, 32), samples.colour(24, 32)
RGBA, DEEP = np.dstack([COLOUR, GREY]), COLOUR.astype(np.uint16) * 251
FRAMES = [COLOUR, COLOUR[::-1], COLOUR[::-1], ~COLOUR]


def pillow(image, kind, **options):
    image.save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def animation(kind, frames, **options):
    first, *rest = map(Image.fromarray, frames)
    durations = [50 * (n + 1) for n in range(len(frames))]
    return pillow(first, kind, save_all=True, append_images=rest, duration=durations, **options)


def heic(pixels, mode="RGB", **options):
    pillow_heif.from_bytes(mode, (32, 24), pixels.tobytes()).save(file := io.BytesIO(), **options)
    return file.getvalue()


def text(pixels):
    return " ".join(map(str, pixels.ravel())).encode()


# Each file, the samples in it, and the format that it comes back in.
EXACT = {
    "webp": (saved(RGBA, "webp", lossless=True, exact=True), RGBA, "webp"),
    "10-bit avif": (imagecodecs.avif_encode(DEEP >> 6, 100, bitspersample=10), DEEP >> 6, "avif"),
    "jp2": (saved(RGBA, "jpeg2000"), RGBA, "png"),
    "16-bit colour jp2": (imagecodecs.jpeg2k_encode(DEEP, codecformat="jp2"), DEEP, "png"),
    "12-bit j2k": (
        imagecodecs.jpeg2k_encode(DEEP[..., 0] >> 4, codecformat="j2k", bitspersample=12),
        DEEP[..., 0] >> 4,
        "tiff",
    ),
    "signed jp2": (
        imagecodecs.jpeg2k_encode(GREY.astype("i2") - 99),
        GREY.astype("i2") - 99,
        "tiff",
    ),
    "bmp": (saved(COLOUR, "bmp"), COLOUR, "png"),
    "grey bmp": (saved(GREY, "bmp"), GREY, "png"),
    "16-bit ppm": (b"P6 32\n# a note\n24 65535\n" + DEEP.astype(">u2").tobytes(), DEEP, "png"),
    "text pgm": (b"P2\r\n32 24\r\n4095\r\n" + text(DEEP[..., 0] >> 4), DEEP[..., 0] >> 4, "tiff"),
    "pbm": (saved(GREY > 40, "ppm"), (GREY > 40) * np.uint8(255), "png"),
    "text pbm": (b"P1 32 24\n" + text(GREY & 1), (~GREY & 1) * 255, "png"),
    "16-bit rgba png": (
        imagecodecs.png_encode(RGBA * np.uint16(251)),
        RGBA * np.uint16(251),
        "png",
    ),
    "16-bit apng": (
        imagecodecs.apng_encode(np.stack([DEEP, ~DEEP])),
        np.stack([DEEP, ~DEEP]),
        "png",
    ),
}
OTHERS = {
    "gif": animation("gif", FRAMES[::3]),
    "animated webp": animation("webp", FRAMES[::3]),
    "avif": saved(RGBA, "avif"),
    "heic": heic(COLOUR),
}


@pytest.mark.parametrize(("data", "pixels", "default"), EXACT.values(), ids=EXACT)
def test_samples_are_read_and_written_exactly(data, pixels, default):
    image = deeprest.read_image(bytes(data))
    again = deeprest.read_image(deeprest.write_image(image))
    assert again.header.format == default
    np.testing.assert_array_equal(image.pixels, pixels, strict=True)
    np.testing.assert_array_equal(again.pixels, pixels, strict=True)


@pytest.mark.parametrize("source", ["png", "webp", "gif", "avif"])
@pytest.mark.parametrize("target", [None, "png", "webp", "avif"])
def test_an_animation_keeps_its_frames_and_timing(source, target):
    data = animation(source, [COLOUR, COLOUR[::-1], ~COLOUR], loop=0)
    result = deeprest.denoise_with_details(deeprest.read_image(data), sigma=2, preset="fast")
    written = deeprest.write_image(result.file, target)
    with Image.open(io.BytesIO(written)) as image:
        frames = [(np.asarray(f), f.info["duration"]) for f in ImageSequence.Iterator(image)]
        assert image.info.get("loop", 0) == 0
    assert [duration for _, duration in frames] == [50, 100, 150]
    assert np.abs(np.array([pixels for pixels, _ in frames], int) - result.image).max() <= 3


def test_like_frames_stay_apart_and_a_gif_plays_as_often():
    gif = deeprest.read_image(animation("gif", FRAMES[::3], loop=2))
    image = deeprest.ImageFile(gif.header, np.stack([COLOUR, COLOUR]))
    with Image.open(io.BytesIO(deeprest.write_image(image))) as written:
        assert (written.n_frames, written.info["loop"]) == (2, 3)


@pytest.mark.parametrize("target", ["png", "webp", "avif", "tiff"])
def test_palette_transparency_comes_back_as_the_same_alpha(target):
    palette = Image.fromarray(COLOUR).quantize(16)
    data = pillow(palette, "png", transparency=bytes(range(0, 256, 16)))
    result = deeprest.denoise_with_details(deeprest.read_image(data), sigma=10)
    expected = np.asarray(Image.open(io.BytesIO(data)).convert("RGBA"))[..., 3]
    written = readers.frames_of(deeprest.write_image(result.file, target))[0]
    np.testing.assert_array_equal(np.rint(written[..., 3] * 255), expected)


def display_p3():
    """sRGB's profile with P3's primaries."""
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    primaries = {b"rXYZ": (0.5151, 0.2412, -0.0011), b"gXYZ": (0.292, 0.6922, 0.0419)}
    primaries[b"bXYZ"] = (0.1571, 0.0666, 0.7841)
    for tag, xyz in primaries.items():
        start = int.from_bytes(profile[profile.index(tag) + 4 :][:4]) + 8
        values = (np.array(xyz) * 65536).astype(">i4").tobytes()
        profile = profile[:start] + values + profile[start + 12 :]
    return profile


@pytest.mark.parametrize("source", ["jpeg", "png", "webp", "avif", "tiff"])
@pytest.mark.parametrize("target", ["jpeg", "png", "webp", "avif", "tiff"])
def test_a_display_p3_photograph_keeps_its_colours_and_its_way_up(source, target):
    exif, profile = Image.Exif(), display_p3()
    exif.update({274: 6, 272: "Phone"})
    photograph = Image.fromarray(samples.noisy_bytes(samples.colour(48, 64), 8))
    data = pillow(photograph, source, exif=exif, icc_profile=profile)
    result = deeprest.denoise_with_details(deeprest.read_image(data), preset="fast")
    written = deeprest.write_image(result.file, target)
    assert readers.shown(written)[:2] == ((48, 64), profile)
    with Image.open(io.BytesIO(written)) as image:
        assert image.getexif()[272] == "Phone"
        means = np.mean(image, axis=(0, 1))
    assert means == pytest.approx(np.mean(photograph, axis=(0, 1)), abs=1.5)


@pytest.mark.parametrize("pixels", [COLOUR, DEEP >> 6], ids=["8 bits", "10 bits"])
def test_a_colour_space_named_by_code_passes_between_avif_and_png(pixels):
    bits = 8 if pixels.dtype == np.uint8 else 10
    data = imagecodecs.avif_encode(pixels, 100, bitspersample=bits, primaries=12, transfer=13)
    image = deeprest.read_image(bytes(data))
    assert b"cICP\x0c\x0d" in deeprest.write_image(image, "png")
    assert b"nclx\0\x0c\0\x0d" in deeprest.write_image(image)


def test_ten_bits_are_scaled_for_png_with_a_warning():
    image = deeprest.read_image(bytes(EXACT["10-bit avif"][0]))
    assert "1023" in told(deeprest.choose_format(image.header, "png")[1])["samples_converted"]
    written = readers.frames_of(deeprest.write_image(image, "png"))[0]
    np.testing.assert_allclose(written, image.pixels / 1023, atol=1e-5)


def test_cmyk_stays_cmyk():
    data = pillow(Image.fromarray(COLOUR).convert("CMYK"), "jpeg", quality=95)
    image = deeprest.read_image(data)
    for target in ("jpeg", "tiff"):
        with Image.open(io.BytesIO(deeprest.write_image(image, target))) as written:
            assert written.mode == "CMYK"
            assert samples.psnr(np.asarray(written.convert("RGB")), COLOUR) > 35
    with pytest.raises(deeprest.InvalidOptionError, match=r"CMYK.*jpeg.*tiff"):
        deeprest.write_image(image, "png")


def test_text_and_xmp_are_kept():
    info = PngImagePlugin.PngInfo()
    info.add_itxt("Title", "細胞")
    info.add_itxt("XML:com.adobe.xmp", "<x:rating>5</x:rating>")
    image = deeprest.read_image(saved(COLOUR, pnginfo=info))
    assert Image.open(io.BytesIO(deeprest.write_image(image))).info["Title"] == "細胞"
    for target in ("png", "jpeg", "webp", "avif", "tiff"):
        written = Image.open(io.BytesIO(deeprest.write_image(image, target)))
        assert written.info["xmp"] == b"<x:rating>5</x:rating>"


def test_heic_keeps_its_depth_and_is_not_turned_twice():
    data = heic(DEEP, "RGB;16", quality=-1, chroma=444, exif=samples.oriented(6).tobytes())
    written = deeprest.write_image(deeprest.read_image(data))
    assert readers.shown(written)[0] == (24, 32)
    np.testing.assert_allclose(
        readers.frames_of(written)[0], np.rot90(DEEP, -1) / 65535, atol=0.005
    )


def test_without_the_extra_heic_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    with pytest.raises(deeprest.UnsupportedImageError, match=r"HEIC.*pip install pillow-heif"):
        deeprest.inspect_image(OTHERS["heic"])


def test_grey_as_webp_carries_a_warning():
    image = deeprest.read_image(saved(GREY))
    assert "samples_converted" in told(deeprest.choose_format(image.header, " WebP ")[1])
    np.testing.assert_array_equal(opened(deeprest.write_image(image, "webp"))[..., 1], GREY)


ALL = {**{name: bytes(each[0]) for name, each in EXACT.items()}, **OTHERS}


@pytest.mark.parametrize("data", ALL.values(), ids=ALL)
def test_a_file_cut_short_is_called_damaged(data):
    with pytest.raises(deeprest.InvalidImageError, match="damaged"):
        deeprest.read_image(data[: len(data) * 4 // 5])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("data", ALL.values(), ids=ALL)
@given(position=st.integers(0, 300), value=st.integers(0, 255))
def test_a_damaged_header_never_raises_a_stranger_error(data, position, value):
    try:
        damaged = data[:position] + bytes([value]) + data[position + 1 :]
        image = deeprest.read_image(damaged, max_pixels=10**5)
    except deeprest.DeepRestError:
        return
    assert image.pixels.shape == image.header.layout.shape


def test_a_gif_that_turns_transparent_later_has_alpha():
    holed = np.dstack([COLOUR, np.where(GREY > 40, 255, 0).astype(np.uint8)])
    opaque, later = saved(COLOUR, "gif"), pillow(Image.fromarray(holed), "gif")
    flags = later[10]
    palette, rest = later[13 : 13 + (6 << (flags & 7))], later[13 + (6 << (flags & 7)) :]
    # The second picture joins the first, which is cleared, with its palette as a local one.
    second = rest[:17] + bytes([rest[17] | 128 | flags & 7]) + palette + rest[18:]
    start = 13 + (6 << (opaque[10] & 7))
    image = deeprest.read_image(opaque[:start] + b"!\xf9\4\x08\5\0\0\0" + opaque[start:-1] + second)
    assert (image.pixels[0, ..., 3] == 255).all()
    np.testing.assert_array_equal(image.pixels[1, ..., 3], holed[..., 3])


@pytest.mark.parametrize("count", [1, 2])
def test_an_apngs_stand_in_picture_is_not_a_frame(count):
    image = deeprest.read_image(animation("png", [~COLOUR, *FRAMES[:count]], default_image=True))
    np.testing.assert_array_equal(image.pixels, np.squeeze(FRAMES[:count]))


def test_webp_keeps_like_frames_and_an_opaque_alpha():
    header = deeprest.inspect_image(animation("png", [RGBA, ~RGBA]))
    frames = np.stack([np.dstack([COLOUR, GREY | 255])] * 2)
    with Image.open(
        io.BytesIO(deeprest.write_image(deeprest.ImageFile(header, frames), "webp"))
    ) as image:
        assert (image.n_frames, image.mode) == (2, "RGBA")


def test_a_jpegs_comment_and_iptc_are_kept():
    iptc = b"Photoshop 3.0\08BIM\4\4\0\0\0\0\0\x08\x1c\2\x78\0\3cap"
    data = saved(
        COLOUR, "jpeg", comment="a note", extra=b"\xff\xed" + (len(iptc) + 2).to_bytes(2) + iptc
    )
    with Image.open(io.BytesIO(deeprest.write_image(deeprest.read_image(data)))) as image:
        assert (image.info["comment"], image.info["photoshop"][0x404][-3:]) == (b"a note", b"cap")

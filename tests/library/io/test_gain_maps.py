"""An HDR photograph stays one, or a warning says that it does not."""

import io
import struct

import imagecodecs
import numpy as np
import pytest

import deeprest
from deeprest import hosting
from tests import samples
from tests.told import told

LIGHT = (samples.noisy_bytes(samples.colour(96, 128), 6) / 255) ** 2.2 * 4
ULTRA_HDR = bytes(imagecodecs.ultrahdr_encode(np.dstack([LIGHT, np.ones((96, 128))]).astype("f2")))


def _pictures(data):
    """The further pictures and the length of the first, as the multi-picture index gives them."""
    index = data.index(b"MPF\0MM") + 4
    (_, length, _), *rest = struct.iter_unpack(">3I4x", data[index + 50 :][:32])
    return [data[index + offset :][:size] for _, size, offset in rest], length


def _denoised(data, name=None):
    result = deeprest.denoise(deeprest.read_image(data), sigma=4, preset="fast")
    warnings = deeprest.save_image(result, file := io.BytesIO(), name)
    return file.getvalue(), told(warnings)


def test_googles_own_decoder_finds_the_hdr_again():
    written, warnings = _denoised(ULTRA_HDR)
    before, after = (
        imagecodecs.ultrahdr_decode(x)[:, :, :3].astype(float) for x in (ULTRA_HDR, written)
    )
    assert after.max() > 3
    assert after.mean() == pytest.approx(before.mean(), rel=0.02)
    assert warnings.keys() - {"sigma_far_from_noise"} == {"lossy"}


@samples.needs_data
def test_an_iphones_gain_map_and_makers_note_are_kept():
    data = (samples.DATA / "files/gain_map.jpg").read_bytes()
    written, warnings = _denoised(data)
    (gain_map,), length = _pictures(written)
    assert [gain_map] == _pictures(data)[0]
    assert written[length:] == gain_map
    assert (
        deeprest.inspect_image(written).metadata.exif == deeprest.inspect_image(data).metadata.exif
    )
    assert "pictures_left_out" not in warnings


def test_xmp_still_finds_the_gain_map_and_a_video_after_it():
    gain_map = _pictures(ULTRA_HDR)[0][0]
    google = "http://ns.google.com/photos/1.0/container/"
    items = [("Primary", 0), ("GainMap", len(gain_map)), ("MotionPhoto", 5)]
    listed = "".join(f'<r:li><c:Item i:Semantic="{x}" i:Length="{n}"/></r:li>' for x, n in items)
    xmp = (
        f'<r:RDF xmlns:r="r" xmlns:c="{google}" xmlns:i="{google}item/" h:Version="1.0" '
        f'xmlns:h="http://ns.adobe.com/hdr-gain-map/1.0/"><c:Directory>{listed}</c:Directory></r:RDF>'
    ).encode()
    data = samples.saved(samples.colour(), "jpeg", xmp=xmp) + gain_map + b"video"
    written, _ = _denoised(data)
    assert written.endswith(gain_map + b"video")
    assert deeprest.inspect_image(written).metadata.xmp == xmp
    assert _pictures(written)[0] == [gain_map]
    assert b"hdr-gain-map/1.0/Version" not in (plain := _denoised(data, "png")[0])
    assert b"GainMap" not in plain


def test_another_format_a_crop_and_codes_say_that_hdr_is_lost():
    image = deeprest.read_image(ULTRA_HDR)
    assert "hdr_lost" in _denoised(ULTRA_HDR, "png")[1]
    assert "hdr_lost" in told(deeprest.encode_with_details(image, preset="fast").warnings)
    crop = hosting.Crop(0, 0, 32, 32).image(image)
    assert "hdr_lost" in told(crop.header.warnings)
    assert deeprest.write_image(crop).count(b"\xff\xd8\xff") == 1

"""The ways in which a GeoTIFF marks its holes."""

import io

import imagecodecs
import numpy as np
import pytest
import tifffile

import deeprest
from tests import samples
from tests.samples import DATA, needs_data, saved

NOISY = samples.noisy(samples.grey(48, 40), 10)
LEAST = float(np.finfo(np.float32).min)


def tiled(tiles, dtype, mark, **options):
    tags = [(42113, "s", 0, mark)] * bool(mark)
    file = io.BytesIO()
    tifffile.imwrite(
        file, iter(tiles), shape=NOISY.shape, dtype=dtype, tile=(32, 32), extratags=tags, **options
    )
    return file.getvalue()


def tiles_of(array):
    return [np.pad(array, (0, 32))[y : y + 32, x : x + 32] for y in (0, 32) for x in (0, 32)]


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize(
    ("dtype", "mark", "value"),
    [
        ("f4", repr(LEAST), LEAST),
        ("f4", "-3.40282346638529e+38", LEAST),
        ("f4", "-9999.5", -9999.5),
        ("f8", "nan", np.nan),
        ("i2", "-32768", -32768),
        ("i2", "-9999.0", -9999),
    ],
)
def test_a_tile_that_was_never_written_is_no_data(dtype, mark, value, compression):
    tiles = tiles_of(NOISY.astype(dtype))
    data = tiled([tiles[0], None, *tiles[2:]], dtype, mark, compression=compression)
    result = samples.opened(deeprest.write_image(deeprest.denoise(deeprest.read_image(data))))
    np.testing.assert_array_equal(result[:32, 32:], np.array(value, dtype))
    assert samples.psnr(result[32:], samples.grey(48, 40)[32:]) > 28


@pytest.mark.parametrize("packing", [None, "deflate", "zstd"])
def test_what_a_lerc_mask_leaves_out_is_nan(packing):
    valid = np.indices(NOISY.shape).sum(axis=0) < 70
    pairs = zip(tiles_of(NOISY), tiles_of(valid), strict=True)
    tiles = [
        bytes(imagecodecs.lerc_encode(x.copy(), masks=m.copy(), compression=packing))
        for x, m in pairs
    ]
    image = deeprest.read_image(tiled(tiles, "f4", None, compression="lerc"))
    np.testing.assert_array_equal(image.pixels, np.where(valid, NOISY, np.nan))


def test_no_result_lands_on_the_no_data_value():
    pixels = np.random.default_rng(0).choice(np.array([-1, 1], np.int16), (40, 40))
    image = deeprest.read_image(saved(pixels, "tiff", extratags=[(42113, "s", 0, "0")]))
    assert (deeprest.denoise(pixels, sigma=1) == 0).any()
    assert (deeprest.denoise(image, sigma=1) != 0).all()


@needs_data
@pytest.mark.parametrize(("name", "holes"), [("lerc", 400), ("sparse", 1024)])
def test_public_files_keep_their_holes(name, holes):
    result = deeprest.denoise(deeprest.read_image(DATA / f"failing/no_data_{name}.tif"))
    assert np.count_nonzero(~(samples.opened(deeprest.write_image(result)) > LEAST)) == holes


def test_a_mask_page_is_obeyed_and_written_again():
    valid = np.indices(NOISY.shape)[1] > 15
    with tifffile.TiffWriter(file := io.BytesIO()) as writer:
        writer.write(NOISY * valid, metadata=None)
        writer.write(valid, photometric="mask", subfiletype=4, metadata=None, compression="zlib")
    result = deeprest.denoise(image := deeprest.read_image(file.getvalue()))
    file = io.BytesIO()
    assert deeprest.save_image(result, file) == ()
    assert not result[~valid].any()
    with tifffile.TiffFile(io.BytesIO(file.getvalue())) as tiff:
        assert tiff.pages[1].is_mask
        np.testing.assert_array_equal(tiff.pages[1].asarray(), valid)
    assert "mask" in deeprest.save_image(result, io.BytesIO(), "npy")[0]
    assert deeprest.encode_with_details(image).notices[0].code == "metadata_left_out"


def test_a_lerc_mask_may_stand_for_alpha():
    colour, valid = samples.colour(32, 32), np.indices((32, 32))[0] > 9
    tile = bytes(imagecodecs.lerc_encode(colour, masks=valid))
    options = {"tile": (32, 32), "compression": "lerc", "photometric": "rgb", "extrasamples": [2]}
    tifffile.imwrite(file := io.BytesIO(), iter([tile]), shape=(32, 32, 4), dtype="u1", **options)
    expected = np.dstack([colour, np.full((32, 32), 255)]) * valid[:, :, None]
    np.testing.assert_array_equal(deeprest.read_image(file.getvalue()).pixels, expected)

"""Samples that stay on disk give the same files as samples in memory."""

import gc
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import deeprest
from deeprest._runtime import sizes
from deeprest.image import disk
from tests import samples
from tests.samples import saved

GREY = samples.noisy_bytes(samples.grey(210, 250), 15).astype(np.uint16) * 16
COLOUR = samples.noisy_bytes(samples.colour(210, 250), 15)
FILM = samples.noisy(samples.film(6, 70), 15)
PALETTE = np.random.default_rng(0).integers(0, 256, (3, 256)).astype(np.uint16) * 257

FILES = {
    "npy": saved(GREY, "npy"),
    "big-endian npy": saved(GREY.astype(">u2"), "npy"),
    "Fortran npy": saved(np.asfortranarray(COLOUR), "npy"),
    "npy stack": saved(FILM, "npy"),
    "one strip": saved(GREY, "tiff"),
    "big-endian": saved(GREY, "tiff", byteorder=">", bigtiff=True),
    "deflated strips": saved(GREY, "tiff", compression="zlib", predictor=True, rowsperstrip=16),
    "tiles": saved(COLOUR, "tiff", compression="lzw", tile=(64, 48)),
    "planar": saved(np.moveaxis(COLOUR, 2, 0), "tiff", photometric="rgb", planarconfig="separate"),
    "min-is-white": saved(GREY, "tiff", photometric="miniswhite"),
    "12 bits": saved(GREY, "tiff", bitspersample=12),
    "palette": saved(COLOUR[:, :, 0], "tiff", colormap=PALETTE),
    "ImageJ": saved(FILM.reshape(3, 2, 70, 70), "tiff", imagej=True, metadata={"axes": "TCYX"}),
    "truncated ImageJ": saved(FILM, "tiff", imagej=True, truncate=True, metadata={"axes": "ZYX"}),
    "OME": saved(FILM, "tiff", ome=True, metadata={"axes": "ZYX"}),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_on_disk_gives_the_same_result(small_tiles, tmp_path, name):
    (path := tmp_path / "input").write_bytes(FILES[name])
    lazy, whole = deeprest.read_image(path, scratch=tmp_path), deeprest.read_image(path)
    assert disk.on_disk(lazy.pixels)
    np.testing.assert_array_equal(np.asarray(lazy.pixels), whole.pixels)
    for options in ({"noise_map": True}, {"output_dtype": "float32"}):
        ours, expected = (
            deeprest.denoise_with_details(x, preset="fast", overwrite=x is lazy, **options)
            for x in (lazy, whole)
        )
        assert disk.on_disk(ours.image)
        for kind in ("tiff", "npy"):
            assert deeprest.write_image(ours.file, kind) == deeprest.write_image(
                expected.file, kind
            )
        np.testing.assert_array_equal(np.asarray(ours.noise_map), expected.noise_map)
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (FILES[name], [path])


def test_the_other_functions_take_an_image_on_disk(small_tiles, tmp_path):
    (path := tmp_path / "input").write_bytes(FILES["one strip"])
    lazy, whole = deeprest.read_image(path, scratch=tmp_path), deeprest.read_image(path)
    assert deeprest.write_image(lazy, "png") == deeprest.write_image(whole, "png")
    assert deeprest.compare(lazy, whole).ssim == pytest.approx(1)
    assert deeprest.learn(lazy).id == deeprest.learn(whole).id
    ours, expected = (list(deeprest.Previews(x).pictures(x)) for x in (lazy, whole))
    assert ours == expected


@pytest.mark.parametrize("shapes", [[(600, 600), (1800, 1800)], [(20, 96, 96), (180, 96, 96)]])
@sizes.using(sample_pixels=1 << 17)
def test_memory_does_not_grow_with_the_image(small_tiles, tmp_path, shapes):
    peaks = []
    for shape in shapes:
        np.save(path := tmp_path / "input.npy", samples.noisy(np.zeros(shape), 1))
        tracemalloc.start()
        image = deeprest.read_image(path, scratch=tmp_path)
        result = deeprest.denoise(image, preset="fast", across="none", threads=1)
        deeprest.save_image(result, tmp_path / "result.tif")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < path.stat().st_size / 4


def test_splitting_holds_one_piece_at_a_time(small_tiles, tmp_path):
    np.save(path := tmp_path / "input.npy", samples.noisy(np.zeros((1800, 1800)), 1))
    image = deeprest.read_image(path, scratch=tmp_path)
    deeprest.split_denoising(image, tmp_path, 1, preset="fast")
    # A collection would hide pieces that only a cycle holds.
    gc.disable()
    tracemalloc.start()
    deeprest.split_denoising(image, tmp_path, 4, preset="fast")
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    gc.enable()
    assert held < path.stat().st_size / 4


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.permutations(range(3)), basic_indices((7, 40, 50), allow_newaxis=True))
def test_an_array_on_disk_is_sliced_as_numpy_does(tmp_path_factory, order, index):
    expected = np.arange(7 * 40 * 50).reshape(7, 40, 50)
    with sizes.using(least_disk_bytes=0, chunk_bytes=5000):
        array = disk.zeros(expected.shape, expected.dtype, tmp_path_factory.getbasetemp(), order)
        array[...] = expected
        np.testing.assert_array_equal(np.asarray(array[index]), expected[index])
        array[index] = expected[index] = -expected[index]
        assert b"".join(disk.raw_bytes(array, array.dtype)) == expected.tobytes()

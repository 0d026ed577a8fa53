"""A small file cannot take much memory, however it unpacks."""

import gzip
import json
import tracemalloc

import nibabel
import numcodecs
import numpy as np
import pytest
from astropy.io import fits
from zarr import codecs

import deeprest
from tests import samples
from tests.instruments import counts, files_of, fits_file, zarr_folder, zipped

IMAGE = counts(samples.volume(2, 32))[None]
HUGE = 200 << 20


def refused_cheaply(data, error):
    assert len(data) < 2 << 20
    tracemalloc.start()
    try:
        with pytest.raises(error):
            deeprest.read_image(data)
        return tracemalloc.get_traced_memory()[1] < 150 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(("files", "lists"), [(1, 5_000_000), (4, 5_000_000), (100, 50_000)])
def test_a_zarrs_metadata_is_bounded_in_sum(files, lists):
    text = b'{"multiscales":[' + b"[]," * lists + b"[]]}"
    bomb = zipped({f"{n}/.zattrs": text for n in range(files)})
    assert refused_cheaply(bomb, deeprest.TooLargeError)


def test_a_zarr_cannot_name_one_level_without_end(tmp_path):
    files = files_of(zarr_folder(tmp_path / "a.zarr", IMAGE, 2))
    stated = json.loads(files[".zattrs"])
    stated["multiscales"][0]["datasets"] = [{"path": "s0"}] * 300_000
    bomb = zipped(files | {".zattrs": json.dumps(stated)})
    assert refused_cheaply(bomb, deeprest.InvalidImageError)


def test_a_zip_is_bounded_in_depth():
    bomb = zipped({f"{n}/" + "a/" * 340 + "b": b"" for n in range(1000)})
    assert refused_cheaply(bomb, deeprest.TooLargeError)


def test_what_trails_a_gzipped_image_or_leads_it_is_bounded():
    zeros = gzip.compress(bytes(HUGE))
    whole = fits_file(fits.PrimaryHDU(IMAGE[0, 0]))
    assert refused_cheaply(gzip.compress(whole) + zeros * 4, deeprest.TooLargeError)
    padded = deeprest.read_image(gzip.compress(whole + bytes(2880 * 20)))
    assert (padded.pixels == IMAGE[0, 0]).all()
    header = nibabel.Nifti1Header()
    header.set_data_shape((8, 8))
    header.set_data_offset(HUGE)
    assert refused_cheaply(gzip.compress(header.binaryblock) + zeros, deeprest.TooLargeError)


@pytest.mark.parametrize("name", ["blosc", "zstd", "lz4", "gzip", "zlib", "bz2", "lzma"])
def test_a_chunk_cannot_unpack_past_its_size(tmp_path, name):
    codec = numcodecs.get_codec({"id": name, **({"preset": 0} if name == "lzma" else {})})
    files = files_of(zarr_folder(tmp_path / "a.zarr", IMAGE, 2, compressors=codec))
    assert (deeprest.read_image(zipped(files)).pixels == IMAGE).all()
    bomb = zipped(files | {"s0/0.0.0.0": codec.encode(np.zeros(HUGE, np.uint8))})
    assert refused_cheaply(bomb, deeprest.InvalidImageError)


def test_nor_can_one_within_a_shard(tmp_path):
    options = {"compressors": codecs.ZstdCodec(), "shards": (1, 2, 16, 16)}
    files = files_of(zarr_folder(tmp_path / "a.zarr", IMAGE, **options))
    assert (deeprest.read_image(zipped(files)).pixels == IMAGE).all()
    chunk = numcodecs.Zstd().encode(np.zeros(HUGE, np.uint8))
    index = numcodecs.CRC32C(location="end").encode(np.array([0, len(chunk)], "<u8"))
    bomb = zipped(files | {"s0/c/0/0/0/0": chunk + bytes(index)})
    with pytest.raises(deeprest.InvalidImageError, match="larger"):
        deeprest.read_image(bomb)

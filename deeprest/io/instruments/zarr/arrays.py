"""Opening the arrays of a Zarr in a folder or a zip, and walking over their chunks."""

import json
import math
import posixpath
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import accumulate, product
from typing import Any

import zarr
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore, StorePath

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_HEADER_BYTES, MAX_JSON_VALUES, MAX_MEMBERS
from deeprest.errors import TooLargeError, UnsupportedImageError
from deeprest.io.instruments.multi_file import ZARR_METADATA, check_finished
from deeprest.io.instruments.zarr.guard import COMPRESSORS, TOO_LARGE, guarded
from deeprest.io.members import Members

_MAX_CHUNK_OVERHANG_SAMPLES = 1 << 28
_SPARE_BYTES = 4 << 20
# Among the codecs that zarr would otherwise run is one that unpickles.
_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "crc32c", "crc32", "adler32", "fletcher32"),
    *("delta", "shuffle", *COMPRESSORS),
}


@dataclass(frozen=True)
class Pyramid:
    # The path of each level's array, from the largest to the smallest.
    levels: list[str]
    # In the first series: the bytes of every file but the chunks of the pyramids.
    files: dict[str, Array] = field(default_factory=dict)


def check_metadata(members: Members) -> None:
    """Parsed JSON takes up to a hundred bytes for each value, however short its text is."""
    names = [name for name in members.sizes if name.rpartition("/")[2] in ZARR_METADATA]
    texts = (check_finished(members.read(name)) for name in names)
    counts = accumulate(sum(map(text.count, b"[{,")) for text in texts)
    if sum(members.sizes[name] for name in names) > MAX_HEADER_BYTES or any(
        count > MAX_JSON_VALUES for count in counts
    ):
        raise TooLargeError(
            f"The Zarr's metadata has over {MAX_HEADER_BYTES:,} bytes or {MAX_JSON_VALUES:,} "
            "values, which is the limit."
        )


def top_of(names: Iterable[str]) -> str:
    """What the name of each of its files starts with. A zip may hold the Zarr in a folder."""
    described = [name for name in names if name.rpartition("/")[2] in ZARR_METADATA]
    return posixpath.join(posixpath.commonpath(map(posixpath.dirname, described)), "")


def read_json(members: Members, name: str) -> Any:
    return json.loads(members.read(name))


def _codec_names(codecs: Any) -> Iterator[str]:
    for codec in filter(None, codecs or ()):
        # zarr may heed either key, so both are checked.
        yield from (
            str(codec[key]).removeprefix("numcodecs.") for key in ("id", "name") if key in codec
        )
        for inner in ("codecs", "index_codecs"):
            yield from _codec_names(codec.get("configuration", {}).get(inner))


class _Buffers:
    """What a MemoryStore looks its files up in. Each is loaded only when it is asked for."""

    def __init__(self, members: Members, most: int) -> None:
        self._names, self._most = members.sizes, most
        # The chunks at the edge of a shard are asked for one by one.
        self._read = lru_cache(maxsize=1)(members.read)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        if self._names[name] > self._most:
            raise ValueError(TOO_LARGE)
        return Buffer.from_bytes(self._read(name))


def open_level(members: Members, path: str, to_read: bool = False) -> Any:
    """Unless it is opened `to_read`, only its metadata can be used."""
    version = 3 if posixpath.join(path, "zarr.json") in members.sizes else 2
    if (
        name := posixpath.join(path, "zarr.json" if version == 3 else ".zarray")
    ) not in members.sizes:
        raise ValueError("a level of its pyramid is missing")
    stated = read_json(members, name)
    if stated["zarr_format"] != version:
        raise ValueError("an array states another version than its file's name")
    codecs = [stated.get("compressor"), *(stated.get("filters") or ()), *stated.get("codecs", ())]
    if unknown := set(_codec_names(codecs)) - _CODECS:
        raise UnsupportedImageError(
            f"This Zarr uses the codec {min(unknown)[:40]!r}. Save it with Blosc or Zstandard."
        )

    def opened(metadata: Any, most: int) -> Any:
        store = MemoryStore(_Buffers(members, most), read_only=True)
        return zarr.Array.from_dict(StorePath(store, path), metadata)

    array = opened(stated, 0)
    if (
        samples := math.prod(array.shards or array.chunks)
    ) > array.size + _MAX_CHUNK_OVERHANG_SAMPLES:
        raise ValueError("its chunks are far larger than its image")
    # A filter may widen the samples, a shard has an index, and packed noise grows a little.
    width = 8 if stated.get("filters") else array.dtype.itemsize
    most = 2 * samples * width + _SPARE_BYTES
    return opened(guarded(stated, most), most) if to_read else array


def check_chunk_count(arrays: Iterable[Any]) -> None:
    grids = (zip(x.shape, x.shards or x.chunks, strict=True) for x in arrays)
    if sum(math.prod(-(-n // step) for n, step in grid) for grid in grids) > MAX_MEMBERS:
        raise TooLargeError(f"An image has over {MAX_MEMBERS:,} chunks, which is the limit.")


def chunks_of(array: Any) -> Iterator[tuple[slice, ...]]:
    """The part of the array that each of its files holds."""
    pairs = zip(array.shape, array.shards or array.chunks, strict=True)
    return product(*([slice(x, min(x + step, n)) for x in range(0, n, step)] for n, step in pairs))

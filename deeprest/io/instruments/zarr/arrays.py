"""Opening the arrays of a Zarr in a folder or a zip, and walking over their chunks."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import product
from typing import Any

import zarr
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore, StorePath

from deeprest.errors import UnsupportedImageError
from deeprest.io.instruments.signatures import check_finished
from deeprest.io.members import Members

_MAX_JSON_BYTES = 16 << 20
_MAX_CHUNK_OVERHANG_SAMPLES = 1 << 28
# Among the codecs that zarr would otherwise run is one that unpickles.
_CODECS = {
    *("bytes", "transpose", "sharding_indexed", "crc32c", "crc32", "adler32", "fletcher32"),
    *("blosc", "zstd", "gzip", "zlib", "lz4", "bz2", "lzma", "delta", "shuffle"),
}


@dataclass(frozen=True)
class Pyramid:
    # The path of each level's array, from the largest to the smallest.
    levels: list[str]
    # In the first series: every file but the chunks of the pyramids.
    files: dict[str, bytes] = field(default_factory=dict)


def read_json(members: Members, name: str) -> Any:
    if members.sizes[name] > _MAX_JSON_BYTES:
        raise ValueError("its metadata is far too long")
    return json.loads(check_finished(members.read(name)))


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

    def __init__(self, members: Members) -> None:
        self._names = members.sizes
        # The chunks at the edge of a shard are asked for one by one.
        self._read = lru_cache(maxsize=1)(members.read)

    def __contains__(self, name: str) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        return Buffer.from_bytes(self._read(name))


def open_level(members: Members, path: str) -> Any:
    version = 3 if f"{path}/zarr.json" in members.sizes else 2
    if (name := f"{path}/{'zarr.json' if version == 3 else '.zarray'}") not in members.sizes:
        raise ValueError("a level of its pyramid is missing")
    stated = read_json(members, name)
    if stated["zarr_format"] != version:
        raise ValueError("an array states another version than its file's name")
    codecs = [stated.get("compressor"), *(stated.get("filters") or ()), *stated.get("codecs", ())]
    if unknown := set(_codec_names(codecs)) - _CODECS:
        raise UnsupportedImageError(
            f"This Zarr uses the codec {min(unknown)[:40]!r}. Save it with Blosc or Zstandard."
        )
    store = MemoryStore(_Buffers(members), read_only=True)
    array = zarr.Array.from_dict(StorePath(store, path), stated)
    if math.prod(array.shards or array.chunks) > array.size + _MAX_CHUNK_OVERHANG_SAMPLES:
        raise ValueError("its chunks are far larger than its image")
    return array


def chunks_of(array: Any) -> Iterator[tuple[slice, ...]]:
    """The part of the array that each of its files holds."""
    pairs = zip(array.shape, array.shards or array.chunks, strict=True)
    return product(*([slice(x, min(x + step, n)) for x in range(0, n, step)] for n, step in pairs))

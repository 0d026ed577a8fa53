"""A codec that runs before each of an array's compressors, and refuses a chunk that is too large.

zarr would unpack a chunk of any size, and only then find that it does not fit.
"""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import imagecodecs
import numcodecs
import numpy as np
from zarr.abc.codec import BytesBytesCodec
from zarr.registry import register_codec

_NAME = "deeprest.guard"
COMPRESSORS = "blosc", "zstd", "lz4", "gzip", "zlib", "bz2", "lzma"
TOO_LARGE = "a chunk is larger than its array says"


def _unpacked_size(name: str, settings: dict[str, Any], data: bytes, most: int) -> int:
    """It stops counting just past `most`."""
    if name in ("blosc", "lz4"):
        start = 4 * (name == "blosc")
        return int.from_bytes(data[start : start + 4], "little")
    if name == "zstd":
        # Frames need not state their size, but they are not unpacked past the end of a buffer.
        try:
            imagecodecs.zstd_decode(data, out=np.empty(most, np.uint8).data)
        except imagecodecs.ZstdError as error:
            return most + ("too small" in str(error))
        return most
    if name == "zlib":
        return len(zlib.decompressobj().decompress(data, most + 1))
    module: Any = {"gzip": gzip, "bz2": bz2, "lzma": lzma}[name]
    raw = name == "lzma" and settings.get("format") == lzma.FORMAT_RAW
    options = {"format": lzma.FORMAT_RAW, "filters": settings["filters"]} if raw else {}
    with module.open(io.BytesIO(data), **options) as stream:
        return len(stream.read(most + 1))


def _check(data: Any, name: str, settings: dict[str, Any], most: int) -> None:
    if _unpacked_size(name, settings, bytes(data), most) > most:
        raise ValueError(TOO_LARGE)


@dataclass
class _GuardOfVersion2(numcodecs.abc.Codec):  # type: ignore[misc]
    codec_id = _NAME
    arguments: list[Any]

    def decode(self, buf: Any, out: Any = None) -> Any:
        _check(buf, *self.arguments)
        return buf

    def encode(self, buf: Any) -> Any:
        return buf


@dataclass(frozen=True)
class _GuardOfVersion3(BytesBytesCodec):  # type: ignore[misc]
    is_fixed_size = False
    arguments: list[Any] = field(hash=False)

    @classmethod
    def from_dict(cls, data: Any) -> Self:
        return cls(data["configuration"]["arguments"])

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        _check(chunk_bytes.as_numpy_array(), *self.arguments)
        return chunk_bytes

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        return input_byte_length


numcodecs.register_codec(_GuardOfVersion2)
register_codec(_NAME, _GuardOfVersion3)


def _with_guards(codecs: Any, version: int, most: int) -> Iterator[dict[str, Any]]:
    """Codecs are listed in the order of writing, so each guard follows its compressor."""
    for codec in filter(None, codecs or ()):
        name = str(codec["id" if version == 2 else "name"]).removeprefix("numcodecs.")
        settings = codec if version == 2 else codec.get("configuration", {})
        if name == "sharding_indexed":
            inner = list(_with_guards(settings.get("codecs"), version, most))
            yield codec | {"configuration": settings | {"codecs": inner}}
            continue
        yield codec
        if name in COMPRESSORS:
            own = {"arguments": [name, settings, most]}
            yield {"id": _NAME, **own} if version == 2 else {"name": _NAME, "configuration": own}


def guarded(stated: dict[str, Any], most: int) -> dict[str, Any]:
    """An array's metadata, changed so that no chunk unpacks to over `most` bytes."""
    if stated["zarr_format"] == 3:
        return stated | {"codecs": list(_with_guards(stated["codecs"], 3, most))}
    codecs = [*(stated.get("filters") or ()), stated.get("compressor")]
    return stated | {"filters": list(_with_guards(codecs, 2, most)) or None, "compressor": None}

"""Passing plans and tiles to another process of the same release.

A file is a stamp, a run of values, and the SHA-256 of both. Each value is a tree of dataclasses,
written as JSON and then its arrays, all in the form of .npy. Nothing is pickled, and a file may
name only the classes that are listed here.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple, get_args, get_type_hints

import numpy as np
from numpy.lib import format as npy_format

import deeprest
from deeprest._runtime.arrays import Array
from deeprest.engine.deblurring import DeblurringPlan
from deeprest.engine.denoising_plan import DenoisingPlan
from deeprest.engine.inpainting import InpaintingPlan, Measured
from deeprest.engine.method import Outline, TileInput, TileResult
from deeprest.errors import InvalidModelError
from deeprest.noise.fitting import DEFECTS, LINKS
from deeprest.noise.fixed_pattern import FixedPattern
from deeprest.notices import Notice

_PLANS = DenoisingPlan, InpaintingPlan, DeblurringPlan
_COLLECTIONS = {kind.__name__: kind for kind in (tuple, list, frozenset, dict)}
_CHECKSUM_BYTES, _CHUNK_BYTES = 32, 1 << 20

Kind = Literal["outline", "part", "result"]


class Stamp(NamedTuple):
    kind: Kind
    # The checksum of the outline that it belongs to, and its place among that outline's parts.
    outline: str = ""
    number: int = 0
    parts: int = 0


def _field_names(kind: Any) -> list[str]:
    if kind is Notice:
        return ["code", "message"]
    return (
        [x.name for x in fields(kind)] if is_dataclass(kind) else list(getattr(kind, "_fields", ()))
    )


def _reachable(*kinds: Any) -> Iterator[Any]:
    for kind in kinds:
        if is_record := is_dataclass(kind) or hasattr(kind, "_fields"):
            yield kind
        yield from _reachable(*(get_type_hints(kind).values() if is_record else get_args(kind)))


@cache
def _classes() -> dict[str, Any]:
    roots = Outline, TileInput, TileResult, Measured, *_PLANS, *DEFECTS, *LINKS, FixedPattern
    return {kind.__name__: kind for kind in (Notice, *_reachable(*roots))}


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(deeprest.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _release() -> str:
    """Builds that share a version may still compute differently, so the source counts too."""
    return f"{deeprest.__version__}+{_source_digest()}"


def _flattened(node: Any, arrays: list[Array]) -> Any:
    # NumPy's scalars keep their type, since it decides how what they multiply is rounded.
    if isinstance(node, np.ndarray | np.generic):
        arrays.append(np.asarray(node))
        return {"array": len(arrays) - 1}
    if (name := type(node).__name__) in _classes():
        return {name: [_flattened(getattr(node, x), arrays) for x in _field_names(type(node))]}
    items = node.items() if isinstance(node, dict) else node
    return {name: [_flattened(x, arrays) for x in items]} if name in _COLLECTIONS else node


def _rebuilt(node: Any, arrays: list[Array]) -> Any:
    if not isinstance(node, dict):
        return node
    ((name, parts),) = node.items()
    if name == "array":
        return arrays[parts] if arrays[parts].ndim else arrays[parts][()]
    values = [_rebuilt(part, arrays) for part in parts]
    return _COLLECTIONS[name](values) if name in _COLLECTIONS else _classes()[name](*values)


def _write(file: BinaryIO, value: object) -> None:
    arrays: list[Array] = []
    text = json.dumps([_flattened(value, arrays), len(arrays)])
    for array in (np.frombuffer(text.encode(), np.uint8), *arrays):
        npy_format.write_array(file, array, allow_pickle=False)


def _read(file: BinaryIO) -> Any:
    tree, count = json.loads(npy_format.read_array(file, allow_pickle=False).tobytes())
    return _rebuilt(tree, [npy_format.read_array(file, allow_pickle=False) for _ in range(count)])


def _checksum(file: BinaryIO, size: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, size, _CHUNK_BYTES):
        digest.update(file.read(min(_CHUNK_BYTES, size - start)))
    return digest.digest()


def write_values(path: Path, stamp: Stamp, values: Iterable[object]) -> str:
    """Return the file's checksum."""
    with path.open("w+b") as file:
        _write(file, (_release(), *stamp))
        for value in values:
            _write(file, value)
        file.write(checksum := _checksum(file, file.tell()))
    return checksum.hex()


class PartFile:
    """A file of this kind that is whole, and that this release wrote."""

    def __init__(self, path: str | os.PathLike[str], kind: Kind) -> None:
        self._path = path = Path(path)
        with path.open("rb") as file:
            self._end = max(0, path.stat().st_size - _CHECKSUM_BYTES)
            if (checksum := _checksum(file, self._end)) != file.read():
                raise InvalidModelError(
                    f"{path.name} is damaged, or is not a part of a denoising by this release."
                )
            file.seek(0)
            release, *stamp = _read(file)
            self._start, self.checksum = file.tell(), checksum.hex()
        if release != _release():
            raise InvalidModelError(f"{path.name} was written by another release. Split again.")
        self.stamp = Stamp(*stamp)
        if self.stamp.kind != kind:
            raise InvalidModelError(f"{path.name} is the {self.stamp.kind}, and not the {kind}.")

    def __iter__(self) -> Iterator[Any]:
        with self._path.open("rb") as file:
            file.seek(self._start)
            while file.tell() < self._end:
                yield _read(file)

"""Passing plans and pieces to another process of the same release.

A file is a run of values. Each is a tree of dataclasses, written as JSON and then its arrays, all
in the form of .npy. Nothing is pickled, and a file may name only the classes that are listed here.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, BinaryIO, get_args, get_type_hints

import numpy as np
from numpy.lib import format as npy_format

from deeprest._runtime.arrays import Array
from deeprest.errors import InvalidModelError
from deeprest.image.source import Excerpt
from deeprest.noise.fitting import DEFECTS, LINKS
from deeprest.pipeline.outline import Outline
from deeprest.pipeline.pieces import Denoised, Piece

_COLLECTIONS = {kind.__name__: kind for kind in (tuple, list, frozenset)}


def _field_names(kind: Any) -> list[str]:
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
    return {x.__name__: x for x in _reachable(Outline, Piece, Excerpt, Denoised, *DEFECTS, *LINKS)}


@cache
def _stamp() -> str:
    """It changes whenever a class gains or loses a field."""
    forms = sorted((name, _field_names(kind)) for name, kind in _classes().items())
    return hashlib.sha256(repr(forms).encode()).hexdigest()


def _flattened(node: Any, arrays: list[Array]) -> Any:
    # NumPy's scalars keep their type, since it decides how what they multiply is rounded.
    if isinstance(node, np.ndarray | np.generic):
        arrays.append(np.asarray(node))
        return {"array": len(arrays) - 1}
    if (name := type(node).__name__) in _classes():
        return {name: [_flattened(getattr(node, x), arrays) for x in _field_names(type(node))]}
    return {name: [_flattened(x, arrays) for x in node]} if name in _COLLECTIONS else node


def _rebuilt(node: Any, arrays: list[Array]) -> Any:
    if not isinstance(node, dict):
        return node
    ((name, parts),) = node.items()
    if name == "array":
        return arrays[parts] if arrays[parts].ndim else arrays[parts][()]
    values = [_rebuilt(part, arrays) for part in parts]
    return _COLLECTIONS[name](values) if name in _COLLECTIONS else _classes()[name](*values)


def write_value(file: BinaryIO, value: object) -> None:
    arrays: list[Array] = []
    text = json.dumps([_stamp(), _flattened(value, arrays), len(arrays)])
    for array in (np.frombuffer(text.encode(), np.uint8), *arrays):
        npy_format.write_array(file, array, allow_pickle=False)


def _read_value(file: BinaryIO) -> Any:
    stamp, tree, count = json.loads(npy_format.read_array(file, allow_pickle=False).tobytes())
    if stamp != _stamp():
        raise ValueError(stamp)
    return _rebuilt(tree, [npy_format.read_array(file, allow_pickle=False) for _ in range(count)])


def read_values(path: Path) -> Iterator[Any]:
    with path.open("rb") as file:
        while file.peek(1):
            try:
                yield _read_value(file)
            except (KeyError, TypeError, ValueError, EOFError):
                raise InvalidModelError(
                    f"{path.name} is damaged, or is not a part of a denoising by this release."
                ) from None

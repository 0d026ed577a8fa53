"""Saving a plan, so that another process of the same release can apply it.

A plan is a tree of frozen dataclasses. Its arrays become tensors, and the rest becomes JSON.
"""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_type_hints

import numpy as np

from deeprest._runtime.arrays import Array
from deeprest.errors import InvalidModelError
from deeprest.io.container import FileKind, Header
from deeprest.noise.fitting import DEFECTS, LINKS
from deeprest.pipeline.plan import Plan

_PLAN_FILE = FileKind("deeprest-plan", 1, "plan", InvalidModelError, has_doubles=True)


class _PlanHeader(Header):
    tree: Any


def _classes(*kinds: Any) -> Iterator[Any]:
    """The dataclasses reachable from these types. A plan file may name only these."""
    for kind in kinds:
        if is_dataclass(kind):
            yield kind
        yield from _classes(
            *(get_type_hints(kind).values() if is_dataclass(kind) else get_args(kind))
        )


def plan_to_bytes(plan: Plan) -> bytes:
    tensors: dict[str, Array] = {}

    def flattened(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            tensors[name := str(len(tensors))] = value
            return {"tensor": name}
        if is_dataclass(value):
            return {
                type(value).__name__: [flattened(getattr(value, x.name)) for x in fields(value)]
            }
        if isinstance(value, frozenset):
            return {"set": sorted(value)}
        return list(map(flattened, value)) if isinstance(value, tuple) else value

    return _PLAN_FILE.write(_PlanHeader(tree=flattened(plan)), tensors)


def plan_from_bytes(data: bytes) -> Plan:
    header, tensors = _PLAN_FILE.read(data, _PlanHeader)
    classes = {kind.__name__: kind for kind in _classes(Plan, *DEFECTS, *LINKS)}

    def rebuilt(node: Any) -> Any:
        if not isinstance(node, dict):
            return tuple(map(rebuilt, node)) if isinstance(node, list) else node
        ((name, parts),) = node.items()
        if name in ("tensor", "set"):
            return tensors[parts] if name == "tensor" else frozenset(parts)
        return classes[name](*map(rebuilt, parts))

    try:
        return Plan(*map(rebuilt, header.tree["Plan"]))
    except (KeyError, TypeError, ValueError):
        raise _PLAN_FILE.damaged("it is not a plan of this release") from None

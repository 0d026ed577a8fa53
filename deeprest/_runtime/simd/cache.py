"""numba's disk cache of compiled kernels, made safe against upgrades and damage.

numba checks only a kernel's own file, so it runs stale code when an inlined function changes. It
also raises on an unwritable folder or a damaged file. Here a cache fault only costs a recompile.
"""

import ast
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.core.runtime import rtsys

_log = logging.getLogger(__name__)

_DIGEST_BYTES = 32


@functools.cache
def _source(root: Path, module: str) -> tuple[bytes, set[str]]:
    """A module's text, and the names that it imports. Both are empty if it is not under `root`."""
    base = root.joinpath(*module.split("."))
    path = next((x for x in (base.with_suffix(".py"), base / "__init__.py") if x.is_file()), None)
    text, names = path.read_bytes() if path else b"", set()
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            names |= {f"{node.module}", *(f"{node.module}.{alias.name}" for alias in node.names)}
    return text, names


def _sources_digest(function: Callable[..., Any]) -> bytes:
    """A hash of the function's module, and of every module of its package that this one reaches."""
    module = function.__module__
    root = Path(function.__code__.co_filename).parents[module.count(".")]
    texts, waiting = {}, {module}
    while waiting:
        name = waiting.pop()
        texts[name], imported = _source(root, name)
        waiting |= {x for x in imported - set(texts) if x.split(".")[0] == module.split(".")[0]}
    tools = llvmlite.__version__, np.__version__
    return hashlib.sha256(repr((tools, sorted(texts.items()))).encode()).digest()


@functools.cache
def _warn_unwritable() -> None:
    _log.warning(
        "Compiled kernels cannot be cached, so each start compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )


@functools.cache
def _note_compiling() -> None:
    _log.info(
        "Compiling for this processor. That takes about half a minute, and is done only once."
    )


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Appends a checksum to each cached file, since running damaged machine code would crash."""

    def _digest(self, data: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + data).digest()

    def _dump(self, value: object) -> bytes:
        data: bytes = super()._dump(value)
        return data + self._digest(data)

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:
            return {}

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        sound = data[-_DIGEST_BYTES:] == self._digest(data[:-_DIGEST_BYTES])
        return super()._load_data(name) if sound else None

    def load(self, key: object) -> Any:
        # Two processes that save at once can give one file's name to different keys.
        stored_key, code = super().load(key) or (None, None)
        return code if stored_key == key else None

    def save(self, key: object, code: object) -> None:
        super().save(key, (key, code))


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name = self._impl.filename_base
        self._cache_file = _CheckedFiles(self.cache_path, name, _sources_digest(function))

    def load_overload(self, signature: object, context: object) -> Any:
        # numba would first load its whole compiler. Compiled code needs only the runtime, unless
        # it hashes text, as no kernel does.
        rtsys.initialize(context)
        if (compiled := self._load_overload(signature, context)) is None:
            _note_compiling()
        return compiled

    def save_overload(self, signature: object, compiled: object) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            _warn_unwritable()


def cache_for(function: Callable[..., Any]) -> Any:
    try:
        return _KernelCache(function)
    except (RuntimeError, OSError):  # numba found no folder that it can write
        _warn_unwritable()
        return NullCache()

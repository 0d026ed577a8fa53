"""Collecting garbage, returning freed memory to the system, and watching what is left."""

import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_M_ARENA_MAX = -8
# A container sees its own control group here.
_GROUP = Path("/sys/fs/cgroup")
_NEARLY_ALL = 0.8
# Compiling makes much garbage, so the collector is made rare instead of being turned off.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


@contextmanager
def loading() -> Iterator[None]:
    """Load what stays for the life of the process. The collector never scans it afterwards.

    Scanning modules again and again while they load takes a third of the time to start.
    """
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(*thresholds)


def is_killed_whole() -> bool:
    """Whether running out of memory kills every process here, as it does in Kubernetes."""
    with suppress(OSError):
        return (_GROUP / "memory.oom.group").read_text().strip() == "1"
    return False


def is_nearly_out() -> bool:
    """Cached files do not count, since the kernel drops them before it kills anything."""
    with suppress(OSError, ValueError, KeyError):
        used = dict(map(str.split, (_GROUP / "memory.stat").read_text().splitlines()))
        limit = int((_GROUP / "memory.max").read_text())
        return int(used["anon"]) + int(used["shmem"]) > _NEARLY_ALL * limit
    return False


def use_one_heap() -> None:
    """Call before any thread starts. Trimming leaves up to 64 MB in a thread's own heap."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_ARENA_MAX, 1)


def trim_memory() -> None:
    """glibc does not return freed memory by itself, and an idle process never collects garbage.

    A download that breaks off leaves its chunks and its open file in the cycle of a traceback.
    """
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)

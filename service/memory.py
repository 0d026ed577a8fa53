"""Returning freed memory to the system, which glibc does not do by itself."""

import ctypes

_M_ARENA_MAX = -8


def use_one_heap() -> None:
    """Call before any thread starts. Trimming leaves up to 64 MB in a thread's own heap."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_M_ARENA_MAX, 1)


def trim_memory() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)

"""Returning freed memory to the system, which glibc does not do by itself."""

import ctypes


def trim_memory() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)

"""Plain Zarr, and OME-Zarr up to version 0.5, through zarr."""

from deeprest.io.instruments.zarr.plain import inspect_arrays
from deeprest.io.instruments.zarr.reading import has_images, inspect_members, read_members
from deeprest.io.instruments.zarr.writing import write_members, write_plain

__all__ = [
    "has_images",
    "inspect_arrays",
    "inspect_members",
    "read_members",
    "write_members",
    "write_plain",
]

"""TIFF, through tifffile."""

from deeprest.formats.tiff.reading import inspect, read
from deeprest.formats.tiff.writing import keeps_range, write

__all__ = ["inspect", "keeps_range", "read", "write"]

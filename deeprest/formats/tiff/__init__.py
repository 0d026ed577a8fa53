"""TIFF, through tifffile."""

from deeprest.formats.tiff.reading import inspect, read
from deeprest.formats.tiff.writing import is_inverted, keeps_range, write

__all__ = ["inspect", "is_inverted", "keeps_range", "read", "write"]

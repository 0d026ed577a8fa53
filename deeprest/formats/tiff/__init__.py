"""TIFF, through tifffile."""

from deeprest.formats.tiff.headers import inspect
from deeprest.formats.tiff.reading import read
from deeprest.formats.tiff.samples import is_inverted
from deeprest.formats.tiff.writing import keeps_range, write

__all__ = ["inspect", "is_inverted", "keeps_range", "read", "write"]

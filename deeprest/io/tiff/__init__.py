"""TIFF, through tifffile."""

from deeprest.io.tiff.headers import inspect
from deeprest.io.tiff.reading import read
from deeprest.io.tiff.samples import is_inverted
from deeprest.io.tiff.tags import own_tag_names
from deeprest.io.tiff.writing import keeps_range, write

__all__ = ["inspect", "is_inverted", "keeps_range", "own_tag_names", "read", "write"]

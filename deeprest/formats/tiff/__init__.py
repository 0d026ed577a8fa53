"""TIFF, through tifffile."""

from deeprest.formats.tiff.headers import inspect
from deeprest.formats.tiff.reading import read
from deeprest.formats.tiff.samples import is_inverted
from deeprest.formats.tiff.tags import own_tag_names
from deeprest.formats.tiff.writing import keeps_range, write

__all__ = ["inspect", "is_inverted", "keeps_range", "own_tag_names", "read", "write"]

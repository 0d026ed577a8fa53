"""The output's ImageDescription tags: the input's, corrected where they do not match the pages."""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import BinaryIO

from tifffile import TiffPage

from deeprest.io.metadata import RawTag
from deeprest.io.tiff import imagej
from deeprest.io.tiff.samples import expands
from deeprest.io.tiff.series import Contents, Series, find_series, is_shaped_as, opened
from deeprest.io.tiff.tags import DESCRIPTION, value_bytes
from deeprest.notices import Notice

_STALE = "The TIFF's description does not fit its pages. The pages were trusted, and {}."
_FLATTENED = Notice(
    "axes_guessed", _STALE.format("like pages were taken as one stack of one channel")
)
_CORRECTED = Notice("metadata_corrected", _STALE.format("the description was corrected"))
_SET_ASIDE = Notice(
    "metadata_left_out",
    "The TIFF's OME-XML does not describe the result, and is kept only as text.",
)


def _is_ome(text: bytes) -> bool:
    return text.rstrip().endswith(b"OME>")


def _is_shaped(text: bytes) -> bool:
    return text.startswith(b"shape=") or (text.startswith(b"{") and b'"shape":' in text)


def is_structured(text: bytes) -> bool:
    """Whether readers take a stack's axes from it."""
    return _is_ome(text) or imagej.is_imagej(text) or _is_shaped(text)


def descriptions_in(tags: Iterable[RawTag]) -> list[bytes]:
    return [data.rstrip(b"\0") for code, *_, data in tags if code == DESCRIPTION]


def _texts(page: TiffPage) -> list[bytes]:
    return [value_bytes(tag).rstrip(b"\0") for tag in page.tags.getall(DESCRIPTION) or []]


def _quoted(text: bytes) -> bytes:
    """Quote the text, so that no reader parses it as a description of the pages."""
    return b"The original file was described as: " + text + b" (end of the description)"


def _json_without(text: bytes, *names: str) -> bytes:
    with suppress(ValueError, RecursionError):
        return json.dumps({k: v for k, v in json.loads(text).items() if k not in names}).encode()
    return _quoted(text)


class Descriptions:
    def __init__(self, contents: Contents) -> None:
        self._contents, self._ome = contents, contents.ome
        # Accumulated over the calls to `of`.
        self.warnings: set[str] = set()

    def _of_ome(self, text: bytes, series: Series) -> bytes:
        contents, page, ome = self._contents, series.first, self._ome
        # An expanded palette has other samples than the XML states.
        if ome is None or any(expands(each.first) for each in contents.series):
            self.warnings.add(_SET_ASIDE)
            return _quoted(text)
        if contents.described:
            text, fitted = ome.fitted([each.first for each in contents.series])
            if not (fitted or ome.in_a_set):
                self.warnings.add(_CORRECTED)
            return text
        self.warnings.add(_FLATTENED)
        alone = len(contents.series) == 1
        return (alone and ome.flattened(page, series.count)) or _quoted(text)

    def _of_tifffile(self, text: bytes, series: Series, page: TiffPage) -> bytes | None:
        described = self._contents.described
        if described and page is not series.first:  # some tools copy it to every page
            return None
        if not (described or is_shaped_as(text.decode("latin-1"), page.size)):
            self.warnings.add(_FLATTENED)
        elif not expands(page):
            # The output has an IFD for every page, so it is not truncated.
            return _json_without(text, "truncated") if b'"truncated"' in text else text
        return _json_without(text, "shape", "axes", "truncated")

    def _of_imagej(self, text: bytes, series: Series) -> bytes:
        contents = self._contents
        if not contents.described:
            self.warnings.add(_FLATTENED)
        # Micro-Manager writes an ImageJ description after its OME-XML. Both go stale together.
        if not self.warnings:
            return text
        return imagej.flattened(text, series.count) if len(contents.series) == 1 else _quoted(text)

    def _corrected(self, text: bytes, series: Series, page: TiffPage) -> bytes | None:
        if _is_shaped(text):
            return self._of_tifffile(text, series, page)
        if not is_structured(text):
            return text
        if page.index > 0:  # readers look for these on the first page alone
            return None if text in _texts(self._contents.series[0].first) else text
        return self._of_ome(text, series) if _is_ome(text) else self._of_imagej(text, series)

    def of(self, series: Series, page: TiffPage) -> list[bytes]:
        """The page's corrected descriptions. Call it only once per page."""
        corrected = (self._corrected(text, series, page) for text in _texts(page))
        return [text for text in corrected if text and text != b"{}"]


def correct_first_page(file: BinaryIO, wanted: Sequence[bytes]) -> None:
    """Set a written file's descriptions, if any are given, and unlink its OME-XML from other files.

    Unlinking is needed for codes from releases that stored the XML unchanged.
    """
    file.seek(0)
    with opened(file) as tiff:
        tags = tiff.pages.first.tags.getall(DESCRIPTION) or []
        for number, (tag, written) in enumerate(zip(tags, _texts(tiff.pages.first), strict=True)):
            text = wanted[number] if len(wanted) == len(tags) else written
            if _is_ome(text) and b"UUID>" in text:
                contents = find_series(tiff)
                text = Descriptions(contents).of(contents.series[0], contents.series[0].first)[0]
            elif text != written and imagej.is_imagej(text):
                text = imagej.for_separate_pages(text)
            if text != written:
                tag.overwrite(text)

"""Copying tags from TIFF to TIFF. Every tag is copied unless this module excludes it."""

from collections.abc import Iterator, Sequence

from PIL.ExifTags import IFD
from tifffile import DATATYPE, TiffPage, TiffTag

from deeprest.io.metadata import ORIENTATION_TAG, RawTag
from deeprest.io.tiff import imagej
from deeprest.io.tiff.descriptions import Descriptions
from deeprest.io.tiff.samples import expands
from deeprest.io.tiff.series import Series, shown_by
from deeprest.io.tiff.tags import (
    COLOUR_MAP,
    DESCRIPTION,
    EXIF_TEXTS,
    MAX_TAG_BYTES,
    PROFILE,
    RESOLUTION,
    STORAGE,
    XMP,
    value_bytes,
)

# Minimum and maximum sample values and palette tags, which are invalid after expansion to RGB.
_OF_A_PALETTE = {280, 281, 340, 341, 346, COLOUR_MAP}
# The writer makes these from the fields of Metadata: for a series' first page, and for every page.
_MADE_ONCE = {*EXIF_TEXTS, XMP, ORIENTATION_TAG}
_MADE_ALWAYS = {DESCRIPTION, *RESOLUTION, PROFILE}
# The values of these tags are file offsets, or contain some.
_POINTERS = {
    *(400, 33471, 33560, 34412, 37500, 40965),  # among them Olympus SIS's and Zeiss LSM's
    *(33628, 33629, 33630, 33631),  # MetaMorph's
    *(65426, 65432, 65439, 65459),  # Hamamatsu NDPI's
}
_DIRECTORIES = (IFD.Exif, IFD.GPSInfo)
# Photoshop would open these layers, which hold the noisy picture, in place of the result.
LAYERS = 37724
_MAX_BYTES = 32 << 20


class CarriedTags:
    """Collects the tags to copy, page by page, and the codes of those that cannot be moved."""

    def __init__(self, descriptions: Descriptions) -> None:
        self.descriptions, self._room = descriptions, _MAX_BYTES
        self.unmovable: set[int] = set()

    def _can_move(self, tag: TiffTag, page: TiffPage) -> bool:
        if tag.code in _DIRECTORIES:
            # Only the first page's directories are rewritten, and a maker note contains offsets.
            return page.index == 0 and not (
                isinstance(tag.value, dict) and "MakerNote" in tag.value
            )
        pointer = tag.code in _POINTERS or tag.dtype in (DATATYPE.IFD, DATATYPE.IFD8)
        return not pointer and tag.valuebytecount <= min(MAX_TAG_BYTES, self._room)

    def _of_page(self, series: Series, page: TiffPage, skipped: set[int]) -> Iterator[RawTag]:
        for text in self.descriptions.of(series, page) if self._room > 0 else ():
            self._room -= len(text)
            yield DESCRIPTION, DATATYPE.ASCII.value, len(text) + 1, text + b"\0"
        if self._room <= 0 and DESCRIPTION in page.tags:
            self.unmovable.add(DESCRIPTION)
        for tag in (each for each in page.tags.values() if each.code not in skipped):
            if not self._can_move(tag, page):
                self.unmovable.add(tag.code)
            elif tag.code not in _DIRECTORIES:
                self._room -= tag.valuebytecount
                yield tag.code, int(tag.dtype), tag.count, value_bytes(tag)

    def of(
        self, series: Series, odd_resolution: bool
    ) -> tuple[tuple[RawTag, ...], tuple[tuple[RawTag, ...], ...]]:
        """The tags of the first page; and those of each later page, if any has its own.

        `odd_resolution` means that Metadata cannot hold the resolution, such as one in micrometres.
        """
        page = series.first
        skipped = STORAGE | _MADE_ALWAYS | {LAYERS} | (_OF_A_PALETTE if expands(page) else set())
        raw = set(RESOLUTION) if odd_resolution else set()
        first = tuple(self._of_page(series, page, (skipped | _MADE_ONCE) - raw))
        later = [tuple(self._of_page(series, x, skipped | {COLOUR_MAP})) for x in series.pages[1:]]
        shown = shown_by(page)
        for other in series.pages[1:]:
            own = shown_by(other).items()
            self.unmovable |= {x for x, value in own if x in other.tags and value != shown[x]}
        if _only_repeat(later, page):
            return first, ()
        later += [()] * (series.count - len(series.pages))
        return tuple(map(_for_separate_pages, first)), tuple(later)


def _only_repeat(later: Sequence[Sequence[RawTag]], page: TiffPage) -> bool:
    """Whether the later pages' tags are redundant, so the samples can be written contiguously."""
    tags = {tag for own in later for tag in own if tag[0] != ORIENTATION_TAG}
    if not page.is_imagej:
        return not tags
    return all(
        code in page.tags and value_bytes(page.tags[code]) == data for code, *_, data in tags
    )


def _for_separate_pages(tag: RawTag) -> RawTag:
    code, kind, _, text = tag
    if code != DESCRIPTION or not imagej.is_imagej(text):
        return tag
    text = imagej.for_separate_pages(text.rstrip(b"\0")) + b"\0"
    return code, kind, len(text), text

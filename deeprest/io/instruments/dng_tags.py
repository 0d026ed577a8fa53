"""The tags that tell an editor how to develop a raw file's counts, as DNG 1.7 defines them."""

import io
import re
import struct
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from tifffile import DATATYPE, TIFF, TiffPage

from deeprest.io.metadata import RawTag
from deeprest.io.sensor import Sensor
from deeprest.io.tiff import exif
from deeprest.io.tiff.series import opened
from deeprest.io.tiff.tags import STORAGE

Tags = dict[int, RawTag]

_NOT_COPIED = STORAGE | {
    *(50712, 50975, 52547),  # the linearisation table and interleaving, which LibRaw undoes
    *(50781, 50972, 51111, 50828, 50973),  # digests of the old samples, and any embedded original
    *(*range(50966, 50972), 51112, 51114),  # what describes the old previews
    *(34675, 52545),  # the old preview's profile, and Content Credentials
}
_OF_COUNTS = {
    *(33421, 33422, 50710, 50711, 50733),  # the colour filter array
    *range(50713, 50721),  # levels, scale and crop
    *(50737, 50738, 50780, 50829, 50830, 51125),  # softness, best size, areas and the user's crop
    *(50935, 51041, 51008, 51009, 51022, 52525),  # noise, opcodes and the gain table
}
_MOST_PROFILES = 64
_LEVELS = "BlackLevel", "BlackLevelDeltaH", "BlackLevelDeltaV", "WhiteLevel"
# Of the opcodes that act on the stored samples: the one that names a value for faulty pixels, and
# those that map or shift values.
_MARKS_FAULTS, _NEED_THE_SCALE = 4, (7, 8, 10, 11)
# EXIF's orientation for each of LibRaw's flips.
_ORIENTATIONS = 1, 2, 4, 3, 5, 8, 6, 7
_SRGB_TO_XYZ = np.array([[4124, 3576, 1805], [2126, 7152, 722], [193, 1192, 9505]]) / 1e4
_D65 = 21
_XMP = re.compile(rb"<x:xmpmeta.{0,1000000}?</x:xmpmeta>", re.DOTALL)


def code_of(name: str) -> int:
    return int(TIFF.TAGS[name])


def tags_of(kind: DATATYPE, **named: ArrayLike) -> Tags:
    """Tags of one type, by their names."""
    form, made = TIFF.DATA_FORMATS[kind], Tags()
    for name, given in named.items():
        values = np.ravel(given).tolist()
        if form[0] == "2":
            ratios = (Fraction(x).limit_denominator(2**30 // (1 + int(abs(x)))) for x in values)
            numbers = [part for ratio in ratios for part in ratio.as_integer_ratio()]
        else:
            numbers = list(map(int, values))
        made[code_of(name)] = (
            code_of(name),
            kind,
            len(values),
            np.array(numbers, f"<{form[1]}").tobytes(),
        )
    return made


def values_of(tag: RawTag) -> Any:
    form = TIFF.DATA_FORMATS[tag[1]]
    numbers = np.frombuffer(tag[3], f"<{form[1]}").astype(np.float64)
    return numbers[::2] / np.maximum(numbers[1::2], 1) if form[0] == "2" else numbers


class Description(NamedTuple):
    # The tags of the first directory, which are about the photograph, and of the counts' own.
    first: Tags
    raw: Tags
    # The rows and columns that the tags describe, if the counts are only the picture among them.
    size: tuple[int, int] | None = None
    # Further camera profiles, each a small TIFF of its own.
    profiles: tuple[bytes, ...] = ()

    @property
    def _first_opcodes(self) -> dict[int, bytes]:
        data, found = self.raw.get(code_of("OpcodeList1"), (0, 0, 0, b""))[3][4:], {}
        while len(data) >= 16:
            kind, _, _, length = struct.unpack(">4I", data[:16])
            found[kind], data = data[16 : 16 + length], data[16 + length :]
        return found

    @property
    def fault_marker(self) -> int | None:
        body = self._first_opcodes.get(_MARKS_FAULTS)
        return None if body is None else int.from_bytes(body[:4])

    def scale(self, greatest: float) -> int:
        """The power of two by which counts up to this fill 16 bits."""
        white = self.raw[code_of("WhiteLevel")]
        if self.fault_marker or self._first_opcodes.keys() & _NEED_THE_SCALE:
            return 1
        return 1 << max(0, 16 - int(max(greatest, *values_of(white))).bit_length())

    def scaled(self, scale: int) -> Tags:
        """The counts' own tags, for counts that have been multiplied."""
        found = dict(self.raw)
        for name in _LEVELS:
            if tag := found.get(code_of(name)):
                kind = DATATYPE.LONG if tag[1] == DATATYPE.SHORT else DATATYPE(tag[1])
                found |= tags_of(kind, **{name: values_of(tag) * scale})
        return found


def _copied(page: TiffPage, data: bytes) -> Tags:
    found = exif.read_directory(io.BytesIO(data), page.parent.tiff, page.offset, room=len(data))
    return {x[0]: x for x in found.tags if x[0] not in _NOT_COPIED and x[1] != DATATYPE.IFD}


def of_dng(data: bytes, white: int) -> Description:
    """A DNG's own tags, with its opcodes and profiles."""
    with opened(io.BytesIO(data)) as tiff:
        top = tiff.pages.first
        page = next(x for x in (y.aspage() for y in (top, *(top.pages or ()))) if not x.subfiletype)
        first, raw = _copied(top, data), _copied(page, data)
    # A file may have its counts in the first directory, whose tags are then of both kinds.
    if page.offset == top.offset:
        raw = {code: first.pop(code) for code in _OF_COUNTS & first.keys()}
    # Unless it is stated, white follows from the samples' depth, which changes.
    raw = tags_of(DATATYPE.LONG, WhiteLevel=[white] * page.samplesperpixel) | raw
    offsets = first.pop(code_of("ProfileIFD"), None)
    blocks = (
        exif.read_block(data[int(x) :])
        for x in (values_of(offsets)[:_MOST_PROFILES] if offsets else ())
    )
    profiles = tuple(b"IIRC" + exif.as_block(each)[4:] for each in blocks if each.tags)
    return Description(first, raw, (page.imagelength, page.imagewidth), profiles)


def _from_xyz(facts: dict[str, Any]) -> Any:
    """LibRaw has it from its table of cameras, or else has the file's own matrix to sRGB."""
    if np.any(facts["from_xyz"]):
        return facts["from_xyz"]
    to_srgb = facts["to_srgb"] if np.any(facts["to_srgb"]) else np.eye(3)
    return np.linalg.inv(_SRGB_TO_XYZ @ to_srgb) / np.array(facts["daylight"])[:, None]


def of_camera(sensor: Sensor) -> Description:
    """For a maker's own format, from what LibRaw found."""
    facts, sizes, pattern = sensor.facts, sensor.facts["sizes"], sensor.pattern
    assert pattern is not None
    first = tags_of(DATATYPE.SRATIONAL, ColorMatrix1=_from_xyz(facts))
    first |= tags_of(
        DATATYPE.SHORT, Orientation=_ORIENTATIONS[sizes["flip"] % 8], CalibrationIlluminant1=_D65
    )
    if facts["white_balance"]:
        multipliers = np.array(facts["multipliers"])
        first |= tags_of(DATATYPE.RATIONAL, AsShotNeutral=multipliers[1] / multipliers)
    if packet := _XMP.search(sensor.file):
        first[code_of("XMP")] = code_of("XMP"), DATATYPE.BYTE, len(packet[0]), packet[0]
    black = np.array(facts["black"])[facts["sites"]]
    black = black if np.ptp(black) else black[:1, :1]
    raw = tags_of(
        DATATYPE.SHORT, CFARepeatPatternDim=pattern.shape, BlackLevelRepeatDim=black.shape
    )
    raw |= tags_of(DATATYPE.BYTE, CFAPattern=pattern, CFAPlaneColor=range(3))
    raw |= tags_of(DATATYPE.LONG, BlackLevel=black, WhiteLevel=facts["white"])
    raw |= tags_of(DATATYPE.RATIONAL, DefaultScale=(sizes["pixel_aspect"], 1))
    rows, columns = camera_crop(sensor)
    raw |= tags_of(
        DATATYPE.LONG,
        DefaultCropOrigin=(columns.start, rows.start),
        DefaultCropSize=(len(columns), len(rows)),
    )
    return Description(first, raw)


def camera_crop(sensor: Sensor) -> list[range]:
    """The rows and the columns of the counts that the camera means to be seen."""
    sizes, spans = sensor.facts["sizes"], []
    for edge, extent, whole in zip(
        ("top", "left"), ("height", "width"), sensor.counts.shape, strict=False
    ):
        start = max(0, sizes[f"crop_{edge}_margin"] - sizes[f"{edge}_margin"])
        spans.append(range(whole)[start : start + sizes[f"crop_{extent}"]] or range(whole))
    return spans

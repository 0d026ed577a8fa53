"""FITS, through astropy. Each science image is a series, and all else is copied byte for byte."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_CARRIED_BYTES, MAX_HEADER_BYTES, MAX_UNPACKED_BYTES
from deeprest.errors import TooLargeError, UnsupportedImageError
from deeprest.image import disk
from deeprest.io.bounds import Rationed
from deeprest.io.image import BARE_FORMATS, ImageFile, ImageHeader
from deeprest.io.instruments import streams
from deeprest.io.instruments.record import (
    UNSCALED,
    Record,
    details_of,
    joined,
    record_of,
    series_header,
    with_record,
)
from deeprest.io.metadata import Metadata
from deeprest.io.provenance import PROGRAM
from deeprest.io.row_order import BOTTOM_UP, is_bottom_up
from deeprest.notices import Notice

_BLOCK = 2880
_TYPES = {8: "u1", 16: "i2", 32: "i4", 64: "i8", -32: "f4", -64: "f8"}
# These formats do not say that their first row is the top one.
_WITHOUT_A_TOP = (*BARE_FORMATS, "fits", "mrc", "nifti")
# The names of images that describe another: its errors, flags, weights, distortion and the like.
_AUXILIARY = re.compile(
    "ERR|VAR|UNC|SIGMA|STAT|NOISE|RMS|DQ|QUAL|FLAG|MASK|MSK|BPM|W[EI]*GHT|WHT|WGT|^WT|CTX|^CON|SEG"
    "|COV|EXP|TIME|SAMP|AREA|PSF|WAVE|WCS|D2IM|FLAT|DARK|BIAS|BKG|BACKG"
)
# The names that the detectors, bands and exposures of one instrument usually have.
_DETECTOR = re.compile(
    r"(IM|DATA|FLUX|CCD|CHIP|AMP|DET|EXT|FRAME).*|[A-Z]\d+|[UBVRIGZJHK]|RED|GREEN|BLUE"
)


@dataclass(frozen=True)
class _Unit:
    """An image's header and data unit."""

    number: int
    cards: str
    # The bytes of the units that come before it, and after it if it is the last image.
    before: bytes = b""
    after: bytes = b""


@contextmanager
def _opened(file: BinaryIO, ration: int) -> Iterator[Any]:
    # astropy closes what it is given, which is then only this wrapper.
    wrapper = Rationed(file, ration, streams.TOO_MANY_HEADERS)
    try:
        with fits.open(wrapper, do_not_scale_image_data=True, uint=False, memmap=False) as units:
            yield units
    finally:
        # astropy takes the wrapper's refusal for the end of the file.
        if wrapper.ration < 0:
            raise TooLargeError(streams.TOO_MANY_HEADERS)


def _is_image(unit: Any) -> bool:
    plain = unit.is_image and not isinstance(unit, fits.GroupsHDU)
    return bool(plain and len(unit.shape) > 1 and min(unit.shape) > 0)


def _role(unit: Any) -> str:
    return f"{unit.name} {unit.header.get('HDUCLAS2', '')}".upper().strip()


def _science(images: dict[int, Any]) -> list[int]:
    """A mask or a distortion table looks like any image, so one that is in doubt is left out."""
    plain = [n for n, unit in images.items() if not _AUXILIARY.search(_role(unit))]
    if named := [n for n in plain if images[n].name.upper().startswith("SCI")]:
        return [number for number in plain if number == 0 or number in named]
    first = images[(numbers := plain or [min(images)])[0]]

    def alike(unit: Any) -> bool:
        names = [each.name.upper().removeprefix("PRIMARY") for each in (first, unit)]
        stems = {re.sub(r"\d", "", name) for name in names}
        same_type: bool = unit.header["BITPIX"] == first.header["BITPIX"]
        unnamed = not names[1] and unit.shape == first.shape
        return same_type and (
            unnamed or (len(stems) == 1 and any(names)) or bool(_DETECTOR.fullmatch(names[1]))
        )

    return [number for number in numbers if images[number] is first or alike(images[number])]


def _shift(dtype: np.dtype[Any]) -> int:
    """The BZERO by which FITS stores the integer types that it lacks."""
    if dtype.kind == "f" or dtype.str[1:] in _TYPES.values():
        return 0
    return -128 if dtype.kind == "i" else 1 << 8 * dtype.itemsize - 1


def _flipped(samples: Array, dtype: np.dtype[Any]) -> Array:
    """Add or take away `_shift`, which flips the top bit."""
    bits = np.dtype(f"u{dtype.itemsize}")
    return np.asarray(samples.view(bits) ^ bits.type(1 << 8 * dtype.itemsize - 1)).view(dtype)


def _text(unit: Any, file: BinaryIO) -> str:
    if isinstance(unit, fits.CompImageHDU):
        return str(unit.header.tostring())
    place = unit.fileinfo()
    stored = streams.read_carried(file, place["hdrLoc"], place["datLoc"] - place["hdrLoc"])
    # astropy reads a header with a tab or an accent in it, but will not write one.
    return re.sub(rb"[^ -~]", lambda found: b" " if found[0] < b" " else b"?", stored).decode()


def _mosaic(cards: Any) -> Array | None:
    """Bayer's pattern has four letters, and that of X-Trans 36."""
    for name in ("BAYERPAT", "COLORTYP"):
        pattern = str(cards.get(name, "")).strip().upper()
        if sorted(pattern) == [*"BGGR"] or (len(pattern) == 36 and set(pattern) == {*"RGB"}):
            colours = np.array([*map("RGB".index, pattern)])
            return colours.reshape(math.isqrt(len(pattern)), -1)
    return None


def _header(number: int, text: str, unit: Any, primary: Any) -> ImageHeader:
    cards, dtype = fits.Header.fromstring(text), np.dtype(_TYPES[unit.header["BITPIX"]])
    scaling = float(cards.get("BSCALE", 1)), float(cards.get("BZERO", 0))
    other = np.dtype(dtype.str.translate(str.maketrans("ui", "iu")))
    if scaling == (1, _shift(other)):
        dtype, scaling = other, UNSCALED
    blank = cards.get("BLANK")
    no_data = blank + _shift(dtype) if type(blank) is int and dtype.kind != "f" else None
    colour = unit.shape[:-2] == (3,) and str(cards.get("CTYPE3", "")).strip() in ("", "RGB")
    axes = "SYX" if colour else "Q" * (len(unit.shape) - 2) + "YX"
    record = Record("FITS headers and other extensions", scaling, unit.name, stars=True)
    record = replace(record, pattern=None if colour else _mosaic(cards))
    record = replace(record, details=_Unit(number, text))
    order = str(cards.get("ROWORDER", primary.header.get("ROWORDER"))).strip().upper()
    record = replace(record, top_down=order == "TOP-DOWN")
    metadata = Metadata(exif=BOTTOM_UP * (order == "BOTTOM-UP"), no_data=no_data, own=record)
    return series_header("fits", axes, unit.shape, dtype, {}, metadata)


def _span(unit: Any) -> tuple[int, int]:
    place = unit.fileinfo()
    return place["hdrLoc"], place["datLoc"] + place["datSpan"]


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    with _opened(file, MAX_HEADER_BYTES) as units:
        images, end, padding = {}, 0, 0
        for number, unit in enumerate(units):
            if not hasattr(unit, "fileinfo"):
                raise ValueError("a header does not follow the standard")
            end = _span(unit)[1]
            # Some programs leave out the last block's padding.
            padding = _BLOCK - 1 if isinstance(unit, fits.CompImageHDU) else -unit.size % _BLOCK
            streams.check_length(file, end - padding)
            if _is_image(unit):
                images[number] = unit
        if streams.read_carried(file, end, _BLOCK).startswith(b"XTENSION"):
            raise ValueError("an extension's header cannot be read")
        if not images:
            raise UnsupportedImageError("This FITS file has no image, only tables or spectra.")
        numbers = _science(images)
        if end - sum(np.diff(_span(images[number]))[0] for number in numbers) > MAX_CARRIED_BYTES:
            raise TooLargeError(streams.TOO_MUCH_CARRIED)
        warnings = []
        if left := [
            f"{n} ({unit.name or 'unnamed'})" for n, unit in images.items() if n not in numbers
        ]:
            warnings.append(
                Notice(
                    "pictures_unchanged",
                    f"These image extensions were left as they are: {', '.join(left[:20])}.",
                )
            )
        if any(isinstance(images[number], fits.CompImageHDU) for number in numbers):
            warnings.append(
                Notice(
                    "compression_dropped",
                    "The tile compression was not applied again, as it may lose precision.",
                )
            )
        series = [_header(n, _text(images[n], file), images[n], units[0]) for n in numbers]
        return joined(series, warnings)


def _samples(unit: Any, file: BinaryIO, header: ImageHeader, folder: Path | None) -> Array:
    dtype, stored = header.layout.dtype, np.dtype(">" + _TYPES[unit.header["BITPIX"]])
    if isinstance(unit, fits.CompImageHDU):
        samples = np.asarray(unit.data).astype(stored.newbyteorder("=")).view(dtype)
    else:
        start = unit.fileinfo()["datLoc"]
        samples = streams.read_samples(file, start, unit.shape, dtype.newbyteorder(">"), folder)
    for index in disk.chunks(samples) if _shift(dtype) else ():
        samples[index] = _flipped(np.asarray(samples[index]), dtype)
    return samples


def read(file: BinaryIO, header: ImageHeader, folder: Path | None = None) -> ImageFile:
    series, arrays, done = [], [], 0
    with _opened(file, MAX_UNPACKED_BYTES) as units:
        last = _span(units[-1])[1]
        for number, own in enumerate(header.series, start=1):
            place = details_of(own, "fits")
            start, end = _span(unit := units[place.number])
            before = streams.read_carried(file, done, start - done)
            arrays.append(_samples(unit, file, own, folder))
            after = (
                streams.read_carried(file, end, last - end) if number > len(header.others) else b""
            )
            series.append(with_record(own, details=replace(place, before=before, after=after)))
            done = end
    return ImageFile(joined(series, header.warnings), arrays[0], tuple(arrays[1:]))


def _cards(image: ImageFile, samples: Array, first: bool) -> Any:
    """The input's header, changed only where the samples differ, or else a new one."""
    header, dtype = image.header, samples.dtype
    slope, zero = record_of(header).scaling
    bitpix = -8 * max(dtype.itemsize, 4) if dtype.kind == "f" else 8 * dtype.itemsize
    if place := details_of(header, "fits"):
        cards = fits.Header.fromstring(place.cards)
        # A compressed image may remember that it was once the primary one.
        if "SIMPLE" in cards and place.number:
            cards = fits.ImageHDU(np.broadcast_to(np.uint8(0), samples.shape), cards).header
            cards.extend(fits.Header.fromstring(place.cards)["B[SZ][CE]*"], unique=True)
    else:
        blank = np.broadcast_to(np.uint8(0), samples.shape)
        cards = (fits.PrimaryHDU if first else fits.ImageHDU)(blank).header
        if header.metadata.no_data is not None and dtype.kind != "f":
            cards["BLANK"] = int(header.metadata.no_data) - _shift(dtype)
        if (
            is_bottom_up(header)
            or record_of(header).top_down
            or header.format not in _WITHOUT_A_TOP
        ):
            cards["ROWORDER"] = "BOTTOM-UP" if is_bottom_up(header) else "TOP-DOWN"
    wanted = {"BITPIX": bitpix, "BSCALE": slope, "BZERO": zero + slope * _shift(dtype)}
    if dtype.kind == "f":
        cards.remove("BLANK", ignore_missing=True)
    for key, value in wanted.items():
        if cards.get(key, key == "BSCALE") != value:
            cards[key] = int(value) if value == int(value) else value
    return cards


def _update_range(cards: Any, image: ImageFile) -> None:
    if "DATAMIN" not in cards and "DATAMAX" not in cards:
        return
    slope, zero = record_of(image.header).scaling
    ends = streams.statistics(image.pixels, image.header.metadata.no_data)[:2]
    for key, value in zip(
        ("DATAMIN", "DATAMAX"), sorted(x * slope + zero for x in ends), strict=True
    ):
        if key in cards:
            cards[key] = value


def _data(image: ImageFile, samples: Array, bitpix: int) -> Iterator[bytes]:
    stored, no_data, size = np.dtype(">" + _TYPES[bitpix]), image.header.metadata.no_data, 0
    for index in disk.chunks(samples):
        part = np.asarray(samples[index])
        if _shift(part.dtype):
            part = _flipped(part, stored.newbyteorder("="))
        elif part.dtype.kind == "f" and no_data is not None:
            part = np.where(part == no_data, np.nan, part)
        size += part.size * stored.itemsize
        yield part.astype(stored).tobytes()
    yield bytes(-size % _BLOCK)


def _write_unit(image: ImageFile, file: BinaryIO, first: bool) -> None:
    layout, samples = image.header.layout, image.pixels
    if layout.channel_axis == samples.ndim - 1:
        samples = np.moveaxis(samples, -1, -3)
    cards = _cards(image, samples, first)
    _update_range(cards, image)
    cards.add_history(f"Processed by {image.header.metadata.provenance or PROGRAM}")
    data = _data(image, samples, cards["BITPIX"])
    if "CHECKSUM" in cards or "DATASUM" in cards:
        data = iter([whole := b"".join(data)])
        kind = fits.PrimaryHDU if "SIMPLE" in cards else fits.ImageHDU
        summed = kind.readfrom(
            io.BytesIO(cards.tostring().encode() + whole), do_not_scale_image_data=True
        )
        # By default its comment has the time, and no two results would be the same.
        summed.add_checksum(when="updated by DeepResT")
        cards = summed.header
    file.write(cards.tostring().encode())
    file.writelines(data)


def write(image: ImageFile, file: BinaryIO) -> None:
    for number, series in enumerate(image.series):
        place = details_of(series.header, "fits") or _Unit(number, "")
        file.write(place.before)
        _write_unit(series, file, first=number == 0)
        file.write(place.after + bytes(-len(place.after) % _BLOCK))

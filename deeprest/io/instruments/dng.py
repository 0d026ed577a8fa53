"""Writing a raw file's counts as a 16-bit DNG, which an editor develops as it did the original."""

import io
import struct
from typing import BinaryIO

import numpy as np
from PIL import Image
from PIL.ExifTags import IFD, Base
from tifffile import COMPRESSION, DATATYPE, PHOTOMETRIC, TIFF

from deeprest._runtime.arrays import Array
from deeprest.errors import InvalidOptionError
from deeprest.io.image import ImageFile, interleaved
from deeprest.io.instruments import dng_tags
from deeprest.io.instruments.dng_tags import Description, Tags, code_of, tags_of
from deeprest.io.instruments.raw import ask_libraw, is_dng
from deeprest.io.instruments.record import record_of
from deeprest.io.metadata import parsed_exif
from deeprest.io.provenance import PROGRAM
from deeprest.io.sensor import Sensor, fingerprint
from deeprest.io.tiff import exif

_PREVIEW_SIDE, _PREVIEW_QUALITY, _SRGB = 1600, 90, 2
_VERSION, _READERS_VERSION = (1, 4, 0, 0), (1, 1, 0, 0)


def _samples(sensor: Sensor, counts: Array, description: Description) -> tuple[Array, int]:
    """What the file holds, and the factor by which that exceeds the counts."""
    stored, picture = sensor.counts, np.s_[:, :]
    if description.size:
        # The masked pixels around the picture stay, since opcodes count from their corner.
        (stored,), sizes = ask_libraw("margins", sensor.file), sensor.facts["sizes"]
        rows, columns = description.size
        stored = np.atleast_3d(stored)[
            :rows, :columns, : counts.shape[2] if counts.ndim == 3 else 1
        ]
        stored = interleaved(stored)
        top, left = sizes["top_margin"], sizes["left_margin"]
        picture = np.s_[top : top + counts.shape[0], left : left + counts.shape[1]]
    scale = description.scale(stored.max())
    samples = stored.astype("<u2") * np.uint16(scale)
    samples[picture] = np.rint(counts.astype(np.float32) * scale).clip(0, 65535)
    if (marker := description.fault_marker) is not None:
        samples[samples == marker] = abs(marker - 1)
        samples[stored == marker] = marker
    return samples, scale


def _strip(file: BinaryIO, data: bytes | memoryview, shape: tuple[int, ...], bits: int) -> Tags:
    """Write a picture's samples, and return the tags that find them."""
    height, width, samples = (*shape, 1)[:3]
    return tags_of(
        DATATYPE.LONG,
        ImageWidth=width,
        ImageLength=height,
        RowsPerStrip=height,
        StripOffsets=exif.place(file, data),
        StripByteCounts=len(data),
    ) | tags_of(
        DATATYPE.SHORT,
        BitsPerSample=[bits] * samples,
        SamplesPerPixel=samples,
        PlanarConfiguration=1,
    )


def _preview(file: BinaryIO, sensor: Sensor, counts: Array) -> Tags:
    small = sensor.develop(np.rint(counts).clip(0, 65535).astype(np.uint16), "half")
    picture = Image.fromarray(interleaved((small >> 8).astype(np.uint8))).convert("RGB")
    (rows, columns), (height, width) = dng_tags.camera_crop(sensor), counts.shape[:2]
    corners = np.array([[columns.start, rows.start], [columns.stop, rows.stop]])
    left, top, right, bottom = (corners * picture.size / (width, height)).ravel()
    picture = picture.crop((left, top, right, bottom))
    picture.thumbnail((_PREVIEW_SIDE, _PREVIEW_SIDE))
    picture.save(packed := io.BytesIO(), "JPEG", quality=_PREVIEW_QUALITY, subsampling="4:2:0")
    return (
        _strip(file, packed.getvalue(), (picture.height, picture.width, 3), 8)
        | tags_of(DATATYPE.LONG, NewSubfileType=1, PreviewColorSpace=_SRGB)
        | tags_of(
            DATATYPE.SHORT,
            Compression=COMPRESSION.JPEG,
            PhotometricInterpretation=PHOTOMETRIC.YCBCR,
            YCbCrSubSampling=(2, 2),
        )
    )


def _identity(block: bytes) -> Tags:
    """The tags that every DNG needs, for a file that has none of its own."""
    make, model = (str(parsed_exif(block).get(x, "")).strip("\0 ") for x in (Base.Make, Base.Model))
    # Many models repeat the first word of their make.
    named = model.lower().startswith(make.lower().partition(" ")[0])
    name = (model if named else f"{make} {model}") or "Unknown camera"
    versions = tags_of(DATATYPE.BYTE, DNGVersion=_VERSION, DNGBackwardVersion=_READERS_VERSION)
    return versions | {(code := code_of("UniqueCameraModel")): exif.text_tag(code, name)}


def write(image: ImageFile, file: BinaryIO) -> None:
    sensor, metadata = record_of(image.header).sensor, image.header.metadata
    if sensor is None or sensor.fingerprint != fingerprint(image.pixels):
        raise InvalidOptionError(
            "output_format: a DNG holds the sensor's counts, and this picture was changed after it "
            "was developed from them. Denoise it with no sigma or model, or choose tiff."
        )
    counts = sensor.denoised() if sensor.denoised else sensor.counts
    own = is_dng(sensor.file)
    found = (
        dng_tags.of_dng(sensor.file, sensor.facts["white"]) if own else dng_tags.of_camera(sensor)
    )
    samples, scale = _samples(sensor, counts, found)
    file.write(b"II*\0" + bytes(4))
    kind = PHOTOMETRIC.LINEAR_RAW if sensor.pattern is None else PHOTOMETRIC.CFA
    raw = found.scaled(scale) | _strip(file, samples.data.cast("B"), samples.shape, 16)
    raw |= tags_of(DATATYPE.LONG, NewSubfileType=0)
    raw |= tags_of(DATATYPE.SHORT, Compression=COMPRESSION.NONE, PhotometricInterpretation=kind)
    shot = exif.read_block(metadata.exif)
    first = _identity(metadata.exif) | {tag[0]: tag for tag in shot.tags} | found.first
    # RawTherapee trusts its own table of levels over those of a file that Adobe's converter made.
    first[Base.Software.value] = exif.text_tag(Base.Software.value, metadata.provenance or PROGRAM)
    first |= _preview(file, sensor, counts)
    if found.profiles:
        first |= tags_of(DATATYPE.LONG, ProfileIFD=[exif.place(file, x) for x in found.profiles])
    if sensor.amount:
        # An editor would otherwise smooth the picture again, for the noise that it no longer has.
        for tags in (first, raw):
            tags.pop(code_of("NoiseProfile"), None)
        raw |= tags_of(DATATYPE.RATIONAL, NoiseReductionApplied=sensor.amount)
    if not own and (details := shot.children.get(IFD.Exif)):
        # EXIF's pattern starts at the corner of the margins, which are left out.
        details.tags[:] = [tag for tag in details.tags if tag[0] != Base.CFAPattern]
    children = shot.children | {code_of("SubIFDs"): exif.Directory(list(raw.values()), {})}
    offset = exif.append(file, TIFF.CLASSIC_LE, exif.Directory(list(first.values()), children))
    file.seek(4)
    file.write(struct.pack("<I", offset))
    file.seek(0, io.SEEK_END)

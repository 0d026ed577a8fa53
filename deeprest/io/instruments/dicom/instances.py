"""One DICOM file, which the standard calls an instance."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, BinaryIO, cast

import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import apply_color_lut, as_pixel_options, get_decoder

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_CARRIED_BYTES, MAX_HEADER_BYTES
from deeprest.errors import DeepRestError, InvalidImageError, TooLargeError, UnsupportedImageError
from deeprest.image.layout import check_planes
from deeprest.io.bounds import Rationed, is_disk_fault
from deeprest.io.instruments.dicom import decoder
from deeprest.io.instruments.streams import TOO_MUCH_CARRIED

PALETTE = "PALETTE COLOR"
_SYNTAX_BY_ENCODING = {
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}
# The preamble, and the element that gives the length of the rest of the file's meta information.
_META_START = 144
_STEP_BYTES = 1 << 16


@dataclass(frozen=True)
class Instance:
    # Its path in a folder or a zip, and its bytes once they are read.
    name: str
    data: bytes = b""


@contextmanager
def discreetly(cause: str) -> Iterator[None]:
    """Replace any parser's message, which may quote a value."""
    try:
        yield
    except (DeepRestError, MemoryError):
        raise
    except Exception as error:
        if is_disk_fault(error):
            raise OSError(error.errno, error.strerror) from None
        raise InvalidImageError(f"The DICOM file is damaged: {cause}.") from None


def _check_deflated(file: BinaryIO) -> None:
    """pydicom inflates a whole file at once, whatever its size."""
    start = file.read(_STEP_BYTES)
    if uid.DeflatedExplicitVRLittleEndian.encode() in start[:1024]:
        file.seek(_META_START + int.from_bytes(start[_META_START - 4 : _META_START], "little"))
        stream, size = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while not stream.eof and (data := file.read(_STEP_BYTES)):
            if (size := size + len(stream.decompress(data))) > MAX_CARRIED_BYTES:
                raise TooLargeError(f"A deflated DICOM may hold {MAX_CARRIED_BYTES:,} bytes.")
    file.seek(0)


def parse(file: BinaryIO, with_pixels: bool = True) -> Any:
    _check_deflated(file)
    if not with_pixels:
        file = cast(BinaryIO, Rationed(file, MAX_CARRIED_BYTES, TOO_MUCH_CARRIED))
    skipped = None if with_pixels else MAX_HEADER_BYTES
    dataset: Any = pydicom.dcmread(file, skipped, stop_before_pixels=not with_pixels, force=True)
    if not dataset.file_meta.get("TransferSyntaxUID"):
        dataset.file_meta.TransferSyntaxUID = _SYNTAX_BY_ENCODING[dataset.original_encoding]
    # Some programs write implicit types under a syntax that promises explicit ones.
    if first := next((x for x in dataset.values() if x.is_raw), None):
        dataset.set_original_encoding(
            first.is_implicit_VR, first.is_little_endian, dataset.original_character_set
        )
    return dataset


def is_image(dataset: Any) -> bool:
    if "Rows" in dataset and "BitsAllocated" in dataset:
        return True
    kind = dataset.get("SOPClassUID") or dataset.file_meta.get("MediaStorageSOPClassUID")
    if not kind or "Image Storage" in kind.name:
        raise ValueError("an image's size is missing")
    return False


def frame_count(dataset: Any) -> int:
    check_planes(count := max(int(dataset.get("NumberOfFrames") or 1), 1))
    return count


def is_colour(dataset: Any) -> bool:
    return bool(dataset.SamplesPerPixel == 3 or dataset.PhotometricInterpretation == PALETTE)


def sample_type(dataset: Any) -> np.dtype[Any]:
    syntax, bits = dataset.file_meta.TransferSyntaxUID, dataset.BitsAllocated
    if syntax not in (*uid.UncompressedTransferSyntaxes, uid.RLELossless, *decoder.SYNTAXES):
        raise UnsupportedImageError("This DICOM file is video, or has a rare compression.")
    if bits not in (8, 16, 32, 64) or dataset.SamplesPerPixel not in (1, 3):
        raise UnsupportedImageError("This DICOM file is a 1-bit mask, or has packed samples.")
    if dataset.PhotometricInterpretation == PALETTE:
        return np.dtype(np.uint8)
    # Only an image of floats has no BitsStored.
    kind = "ui"[bool(dataset.get("PixelRepresentation"))] if "BitsStored" in dataset else "f"
    return np.dtype(f"{kind}{bits // 8}")


def scalings(dataset: Any) -> list[tuple[float, float]]:
    """The slope and the intercept of each frame."""
    count = frame_count(dataset)
    shared = [*dataset.get("SharedFunctionalGroupsSequence", ())][:1]
    each = [[group] for group in dataset.get("PerFrameFunctionalGroupsSequence", ())]
    found, dose = [], float(dataset.get("DoseGridScaling") or 1)
    for groups in each if len(each) == count else [[]] * count:
        stated = (x for g in groups + shared for x in g.get("PixelValueTransformationSequence", ()))
        own = next(stated, dataset)
        slope, intercept = float(own.get("RescaleSlope") or 1), own.get("RescaleIntercept") or 0
        found.append((slope * dose, float(intercept) * dose))
    return found


def caveats(dataset: Any) -> Iterator[str]:
    """What its samples mean that no slope and intercept, and no plain grid, can say."""
    if "MOSAIC" in (dataset.get("ImageType") or ()):
        yield "division of a Siemens mosaic into slices, which now lie side by side in one plane"
    groups = [
        *dataset.get("SharedFunctionalGroupsSequence", ()),
        *dataset.get("PerFrameFunctionalGroupsSequence", ())[:1],
    ]
    tables = "ModalityLUTSequence", "RealWorldValueMappingSequence"
    if any(each.get(keyword) for each in (dataset, *groups) for keyword in tables):
        yield "table that turns samples into physical values"
    if dataset.get("SequenceOfUltrasoundRegions"):
        yield "calibration of its ultrasound regions"


def padding(dataset: Any) -> tuple[Any, Any] | None:
    """The least and the greatest value that marks a pixel as outside the picture."""
    dtype = sample_type(dataset)
    prefix = {"f4": "Float", "f8": "DoubleFloat"}.get(dtype.str[1:], "")
    ends = [dataset.get(f"{prefix}PixelPadding{name}") for name in ("Value", "RangeLimit")]
    if ends[0] is None or is_colour(dataset):
        return None
    # Files often state a negative value as an unsigned one, which the conversion wraps round.
    values = np.array([end for end in ends if end is not None]).astype(dtype)
    return values.min().item(), values.max().item()


def frames_of(dataset: Any, whole_words: bool = False) -> Array:
    """Stored values with an axis for the frames. `whole_words` leaves any unused bits set."""
    syntax = dataset.file_meta.TransferSyntaxUID
    options = as_pixel_options(dataset) | {"allow_excess_frames": False}
    if whole_words:
        options["correct_unused_bits"] = False
    plugin = decoder.PLUGIN * (syntax in decoder.SYNTAXES)
    frames, _ = get_decoder(syntax).as_array(
        dataset, decoding_plugin=plugin, as_rgb=True, **options
    )
    if dataset.PhotometricInterpretation == PALETTE:
        colours = apply_color_lut(frames, dataset)[..., :3]
        frames = colours >> 8 if colours.max() > 255 else colours
    shape = frame_count(dataset), dataset.Rows, dataset.Columns, *[3] * is_colour(dataset)
    return np.asarray(frames.reshape(shape), sample_type(dataset))


def is_phase(dataset: Any) -> bool:
    """Siemens and Philips write P among the image's types, and others the whole word."""
    kinds = {*(dataset.get("ImageType") or ()), dataset.get("ComplexImageComponent")}
    return dataset.get("Modality") == "MR" and not kinds.isdisjoint({"P", "PHASE"})

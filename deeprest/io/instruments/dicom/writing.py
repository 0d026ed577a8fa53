"""Writing derived DICOM images, which are uncompressed and refer to their sources."""

import hashlib
import io
import uuid
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset

from deeprest._runtime.arrays import Array
from deeprest.image import disk
from deeprest.io.image import ImageFile
from deeprest.io.instruments.dicom import instances
from deeprest.io.instruments.dicom.instances import discreetly
from deeprest.io.instruments.record import details_of, record_of
from deeprest.io.members import write_zip
from deeprest.io.provenance import PROGRAM
from deeprest.io.tiff.samples import invert, is_inverted

_MAX_DERIVATION = 1024
# These describe the old pixels, or vouch for them.
_STALE = (
    *("IconImageSequence", "ExtendedOffsetTable", "ExtendedOffsetTableLengths"),
    *(
        "EncapsulatedPixelDataValueTotalLength",
        "DigitalSignaturesSequence",
        "MACParametersSequence",
    ),
    *("SmallestPixelValueInSeries", "LargestPixelValueInSeries"),
)
_LOSSY = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit, uid.JPEGLSNearLossless)
_OVERLAY_GROUPS = range(0x6000, 0x6020, 2)
_OVERLAY_BIT, _OVERLAY_DATA = 0x0102, 0x3000
_PIXEL_ELEMENTS = {"f4": ("FloatPixelData", "OF"), "f8": ("DoubleFloatPixelData", "OD")}
_MULTI_FRAME_CLASSES = {
    (1, 8): uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage,
    (1, 16): uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
    (3, 8): uid.MultiFrameTrueColorSecondaryCaptureImageStorage,
}
_MAY_BE_EMPTY = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientOrientation"),
    *("StudyDate", "StudyTime", "StudyID", "ReferringPhysicianName", "AccessionNumber"),
    *("SeriesNumber", "InstanceNumber"),
)


def _new_uid(*parts: object) -> str:
    """Made from what it names, so that the same result has the same bytes."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, repr(('DeepResT', *map(str, parts)))).int}"


def _digest(samples: Array) -> str:
    digest = hashlib.sha256()
    for part in disk.raw_bytes(samples, samples.dtype):
        digest.update(part)
    return digest.hexdigest()


def _overlay_bits(dataset: Any) -> int:
    """Old files keep overlays in the bits that the samples leave unused."""
    groups = (
        x
        for x in _OVERLAY_GROUPS
        if (x, _OVERLAY_BIT) in dataset and (x, _OVERLAY_DATA) not in dataset
    )
    places = {dataset[group, _OVERLAY_BIT].value or 0 for group in groups}
    return sum(1 << x for x in places if dataset.get("BitsStored", 64) <= x < dataset.BitsAllocated)


def _stored(frames: Array, dataset: Any) -> Array:
    """The values to store, with the source's padding and overlays in their places."""
    dtype, ends = instances.sample_type(dataset), instances.padding(dataset)
    if frames.dtype != dtype:
        slopes, intercepts = np.reshape(np.transpose(instances.scalings(dataset)), (2, -1, 1, 1))
        frames = (frames - intercepts) / slopes
        frames = np.nan_to_num(
            frames if dtype.kind == "f" else np.rint(frames), nan=ends[0] if ends else 0
        )
    if dtype.kind != "f" and dataset.PhotometricInterpretation != instances.PALETTE:
        top = 2 ** (dataset.BitsStored - (dtype.kind == "i"))
        frames = np.clip(frames, -top * (dtype.kind == "i"), top - 1)
    frames = frames.astype(dtype)
    if ends:
        low, high = ends
        source = instances.frames_of(dataset)
        was, inside = ((each >= low) & (each <= high) for each in (source, frames))
        frames[was & inside] = source[was & inside]
        # A pixel of the picture must not become padding.
        frames[inside & ~was] = source[inside & ~was]
    if bits := np.array(_overlay_bits(dataset)).astype(dtype if dtype.kind != "f" else int):
        frames = frames & ~bits | instances.frames_of(dataset, whole_words=True) & bits
    return frames


def _set_pixels(dataset: Any, frames: Array) -> None:
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in _LOSSY:
        dataset.LossyImageCompression = "01"
    if syntax not in (uid.ImplicitVRLittleEndian, uid.ExplicitVRBigEndian):
        syntax = dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    if dataset.PhotometricInterpretation == instances.PALETTE:
        for element in [x for x in dataset.group_dataset(0x0028) if "Palette" in x.keyword]:
            del dataset[element.tag]
        dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit = 8, 8, 7
        dataset.PixelRepresentation = 0
    if frames.ndim == 4:
        dataset.SamplesPerPixel, dataset.PlanarConfiguration = 3, 0
        dataset.PhotometricInterpretation = "RGB"
    for keyword, end in (("SmallestImagePixelValue", np.min), ("LargestImagePixelValue", np.max)):
        if keyword in dataset and frames.dtype.kind != "f" and frames.itemsize <= 2:
            dataset.add_new(keyword, "SS" if frames.dtype.kind == "i" else "US", int(end(frames)))
    plain = "PixelData", "OB" if frames.itemsize == 1 else "OW"
    data = frames.astype(
        frames.dtype.newbyteorder("<" if syntax.is_little_endian else ">")
    ).tobytes()
    dataset.add_new(*_PIXEL_ELEMENTS.get(frames.dtype.str[1:], plain), data + bytes(len(data) % 2))


def _derivation(image: ImageFile) -> str:
    return f"Not for diagnosis. Processed by {image.header.metadata.provenance or PROGRAM}"[
        : _MAX_DERIVATION // 2
    ]


def _mark_as_derived(dataset: Any, derivation: str) -> None:
    kinds = dataset.get("ImageType") or []
    kinds = [kinds] if isinstance(kinds, str) else list(kinds)
    # The enhanced classes allow only PRIMARY in second place.
    enhanced = "SharedFunctionalGroupsSequence" in dataset and len(kinds) > 1
    dataset.ImageType = ["DERIVED", kinds[1] if enhanced else "SECONDARY", *kinds[2:]]
    for keyword in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        for element in (x for group in dataset.get(keyword, ()) for x in group.iterall()):
            if element.keyword == "FrameType" and element.VM > 1:
                element.value = ["DERIVED", *element.value[1:]]
    earlier = dataset.get("DerivationDescription")
    room = _MAX_DERIVATION - len(derivation) - 2
    dataset.DerivationDescription = f"{earlier[:room]}; {derivation}" if earlier else derivation
    source = Dataset()
    source.ReferencedSOPClassUID = dataset.get("SOPClassUID")
    source.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID")
    source.SpatialLocationsPreserved = "YES"
    dataset.SourceImageSequence = [source]
    for keyword in _STALE:
        dataset.pop(keyword, None)


def _saved(dataset: Any) -> BinaryIO:
    dataset.SOPClassUID = dataset.get("SOPClassUID") or uid.SecondaryCaptureImageStorage
    syntax, dataset.file_meta = dataset.file_meta.TransferSyntaxUID, FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    # The preamble may be a TIFF header that points at the old pixels.
    dataset.preamble = bytes(128)
    pydicom.dcmwrite(file := io.BytesIO(), dataset, enforce_file_format=True)
    return file


def _derived(image: ImageFile, mark: str) -> Iterator[tuple[str, BinaryIO]]:
    layout, files, samples = image.header.layout, details_of(image.header, "dicom"), image.pixels
    if is_inverted(image.header):
        invert(samples := disk.copy_of(samples, samples.dtype), image.header)
    frame = layout.shape[len(layout.stack_shape) :]
    by_file = samples.reshape((len(files), layout.frames // len(files), *frame))
    for number, each in enumerate(files):
        with discreetly("its header cannot be written again"):
            dataset = instances.parse(io.BytesIO(each.data))
            _set_pixels(dataset, frames := _stored(np.asarray(by_file[number]), dataset))
            _mark_as_derived(dataset, _derivation(image))
            dataset.SeriesInstanceUID = _new_uid(dataset.get("SeriesInstanceUID"), mark)
            dataset.SOPInstanceUID = _new_uid(
                dataset.get("SOPInstanceUID"), number, mark, _digest(frames)
            )
            file = _saved(dataset)
        yield each.name or "image.dcm", file


def _captured(image: ImageFile) -> BinaryIO:
    """An image from another format, as a secondary capture of no patient."""
    layout, metadata = image.header.layout, image.header.metadata
    frames = image.picture.reshape(layout.frames, *layout.size, *[3] * layout.colour)
    dataset: Any = Dataset()
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.update(dict.fromkeys(_MAY_BE_EMPTY))
    digest = _digest(frames)
    for level in ("Study", "Series", "SOP"):
        setattr(dataset, f"{level}InstanceUID", _new_uid(level, digest))
    dataset.Modality, dataset.ConversionType = "OT", "WSD"
    dataset.ImageType, dataset.DerivationDescription = ["DERIVED", "SECONDARY"], _derivation(image)
    dataset.Rows, dataset.Columns = layout.size
    dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
    dataset.BitsAllocated = bits = 8 * frames.itemsize
    dataset.BitsStored = (metadata.max_sample or 2**bits - 1).bit_length()
    dataset.HighBit, dataset.PixelRepresentation = (
        dataset.BitsStored - 1,
        int(frames.dtype.kind == "i"),
    )
    if layout.frames > 1:
        dataset.NumberOfFrames = layout.frames
        dataset.SOPClassUID = _MULTI_FRAME_CLASSES[layout.channels, bits]
        dataset.FrameIncrementPointer = "PageNumberVector"
        dataset.PageNumberVector = list(range(1, layout.frames + 1))
    if {"Y", "X"} <= layout.spacing.keys():
        dataset.PixelSpacing = [f"{layout.spacing[axis] / 1e3:.9g}" for axis in "YX"]
    if not layout.colour:
        scaling = record_of(image.header).scaling
        dataset.RescaleSlope, dataset.RescaleIntercept = (f"{x:.9g}" for x in scaling)
        dataset.RescaleType = "US"
    _set_pixels(dataset, frames)
    return _saved(dataset)


def _files(image: ImageFile, whole_series: bool) -> Iterator[tuple[str, BinaryIO]]:
    if details_of(image.header, "dicom") is None:
        yield "image.dcm", _captured(image.in_memory())
        return
    # One DICOM series may be several volumes here, or be sent slice by slice. It must stay one.
    mark = image.header.metadata.provenance
    if whole_series:
        mark = _new_uid(mark, *(_digest(each.pixels) for each in image.series))
    yield from (file for each in image.series for file in _derived(each, mark))


def write(image: ImageFile, file: BinaryIO) -> None:
    ((_, content),) = _files(image, whole_series=False)
    content.seek(0)
    file.write(content.read())


def write_members(image: ImageFile, file: BinaryIO) -> None:
    write_zip(file, _files(image, whole_series=True))

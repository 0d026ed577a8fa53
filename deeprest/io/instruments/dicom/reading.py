"""Reading DICOM files as images of their stored values."""

import io
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from tifffile import PHOTOMETRIC

from deeprest._runtime.arrays import Array
from deeprest._runtime.limits import MAX_CARRIED_BYTES
from deeprest.errors import InvalidImageError, NotAnImageError, TooLargeError, UnsupportedImageError
from deeprest.image import disk
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.instruments.dicom import instances
from deeprest.io.instruments.dicom.instances import Instance, discreetly
from deeprest.io.instruments.dicom.volumes import Volume, volumes_of
from deeprest.io.instruments.multi_file import dicom_members
from deeprest.io.instruments.record import (
    LABELS,
    UNSCALED,
    Record,
    details_of,
    joined,
    series_header,
    with_record,
)
from deeprest.io.instruments.streams import TOO_MUCH_CARRIED
from deeprest.io.members import Members
from deeprest.io.metadata import Metadata, TiffDetails
from deeprest.io.tiff.samples import invert
from deeprest.notices import Notice

_UNREADABLE = "its header is cut short, or has a value that cannot be read"
_RESCALED = Notice(
    "samples_converted",
    "The frames have scales of their own, so they were read as floats in physical units. Only a "
    "format other than DICOM keeps those floats.",
)
_NO_IMAGE = "This DICOM data has no image. It may be a report, a plan or a directory."


def has_many_scales(datasets: list[Any]) -> bool:
    return len({scaling for each in datasets for scaling in instances.scalings(each)}) > 1


def _header(volume: Volume, datasets: list[Any], packaging: str) -> ImageHeader:
    first, warnings = datasets[0], []
    caveats = (*volume.caveats, *instances.caveats(first))
    dtype, colour, ends = (
        instances.sample_type(first),
        instances.is_colour(first),
        instances.padding(first),
    )
    scaling, no_data, white, tiff = (
        instances.scalings(first)[0],
        ends and ends[0],
        None,
        TiffDetails(),
    )
    if first.PhotometricInterpretation == instances.PALETTE:
        warnings.append(
            Notice("samples_converted", "The DICOM file's palette was expanded to 8-bit RGB.")
        )
    elif has_many_scales(datasets):
        dtype, scaling, no_data = np.dtype(np.float32), UNSCALED, None
        warnings.append(_RESCALED)
    elif dtype.kind == "u" and 0 < first.BitsStored < first.BitsAllocated:
        white = 2**first.BitsStored - 1
    if first.PhotometricInterpretation == "MONOCHROME1" and dtype.kind != "f":
        # Like a min-is-white TIFF, it is inverted while in memory.
        caveats += ("rescaling to physical values",) * (scaling != UNSCALED)
        scaling, tiff = UNSCALED, TiffDetails(photometric=PHOTOMETRIC.MINISWHITE.value)
        no_data = ends and int(dtype.type(ends[0]) ^ (white or ~dtype.type(0)))
    if any("IconImageSequence" in each for each in datasets):
        warnings.append(
            Notice(
                "metadata_left_out", "The DICOM file's icon shows the old pixels, and was left out."
            )
        )
    files = tuple(map(Instance, volume.names))
    labels, phase = first.get("Modality") == "SEG", all(map(instances.is_phase, datasets))
    warnings += [LABELS] * labels
    record = Record(
        "DICOM attributes", scaling, packaging=packaging, caveats=caveats, details=files
    )
    record = replace(record, labels=labels, phase=phase)
    profile = bytes(first.get("ICCProfile") or b"")
    metadata = Metadata(profile, no_data=no_data, max_sample=white, tiff=tiff, own=record)
    axes, shape = volume.axes + "YX" + "S" * colour, (*volume.shape, first.Rows, first.Columns)
    header = series_header("dicom", axes, shape + (3,) * colour, dtype, volume.spacing, metadata)
    return replace(header, warnings=tuple(warnings))


def _inspect(datasets: Mapping[str, Any], packaging: str, files: int) -> ImageHeader:
    if not (images := {name: x for name, x in datasets.items() if instances.is_image(x)}):
        raise NotAnImageError(_NO_IMAGE)
    series = [_header(x, [images[name] for name in x.names], packaging) for x in volumes_of(images)]
    warnings = [warning for each in series for warning in each.warnings]
    if others := files - len(images):
        warnings.append(
            Notice("pictures_left_out", f"{others} file(s) beside the DICOM images were left out.")
        )
    return joined([replace(each, warnings=()) for each in series], warnings)


def inspect(file: BinaryIO, _channel_axis: int | None) -> ImageHeader:
    with discreetly(_UNREADABLE):
        return _inspect({"": instances.parse(file, with_pixels=False)}, "", 1)


def inspect_members(members: Members) -> ImageHeader:
    datasets, size = {}, 0
    names = list(dicom_members(members))
    for number, name in enumerate(names, start=1):
        try:
            with discreetly(_UNREADABLE), members.open(name) as file:
                instances.is_image(dataset := instances.parse(file, with_pixels=False))
                datasets[name], size = dataset, size + file.tell()
        except InvalidImageError as error:
            raise type(error)(f"File {number} of {len(names)}, by name: {error}") from None
        if size > MAX_CARRIED_BYTES:
            raise TooLargeError(TOO_MUCH_CARRIED)
    with discreetly(_UNREADABLE):
        return _inspect(datasets, "dicom-zip", len(members.sizes))


def has_series(members: Members) -> bool:
    """Whether two of the files are slices of one series."""
    seen = set[object]()
    for name in dicom_members(members):
        with suppress(InvalidImageError), discreetly(_UNREADABLE), members.open(name) as file:
            dataset = instances.parse(file, with_pixels=False)
            if instances.is_image(dataset) and instances.frame_count(dataset) == 1:
                if (series := dataset.SeriesInstanceUID) in seen:
                    return True
                seen.add(series)
    return False


def _values(dataset: Any, dtype: np.dtype[Any]) -> Array:
    frames, bits = instances.frames_of(dataset), dataset.get("BitsStored", 0)
    if (
        0 < bits <= (dataset.get("HighBit") or 0)
        and (instances.frames_of(dataset, whole_words=True) != frames).any()
    ):
        raise UnsupportedImageError(
            "This DICOM file keeps its samples in the high bits, as is no longer allowed."
        )
    low, high = instances.padding(dataset) or (1, 0)
    outside = (frames >= low) & (frames <= high)
    if frames.dtype == dtype:
        return np.where(outside, dtype.type(low), frames)
    slopes, intercepts = np.reshape(np.transpose(instances.scalings(dataset)), (2, -1, 1, 1))
    return np.where(outside, np.nan, frames * slopes + intercepts)


def _read(load: Callable[[str], bytes], header: ImageHeader, folder: Path | None) -> ImageFile:
    series, arrays = [], []
    for own in header.series:
        files = tuple(Instance(x.name, load(x.name)) for x in details_of(own, "dicom"))
        layout = own.layout
        samples = disk.zeros(layout.shape, layout.dtype, folder)
        by_file = samples.reshape(
            (len(files), layout.frames // len(files), *layout.shape[len(layout.stack_shape) :])
        )
        for number, each in enumerate(files):
            with discreetly("its pixels are cut short, or cannot be decoded"):
                by_file[number] = _values(instances.parse(io.BytesIO(each.data)), layout.dtype)
        invert(samples, own)
        series.append(with_record(own, details=files))
        arrays.append(samples)
    return ImageFile(joined(series, header.warnings), arrays[0], tuple(arrays[1:]))


def read(file: BinaryIO, header: ImageHeader) -> ImageFile:
    return _read(lambda _: file.read(), header, None)


def read_members(members: Members, header: ImageHeader, folder: Path | None) -> ImageFile:
    with discreetly("a file of its series cannot be unpacked"):
        return _read(members.read, header, folder)

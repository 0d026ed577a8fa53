"""Reading and writing image files. The format is detected from the content."""

import io
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO, cast

from numpy.typing import ArrayLike
from PIL.Image import DecompressionBombError

from deeprest.errors import (
    DeepRestError,
    InvalidImageError,
    InvalidOptionError,
    TooLargeError,
    UnsupportedImageError,
)
from deeprest.image.axes import channel_axis_of
from deeprest.image.disk import copy_of
from deeprest.io import xmp
from deeprest.io.bounds import GZIP_SIGNATURE, Unpacked, is_disk_fault, unpacked_limit
from deeprest.io.choice import (
    at_depth_of,
    at_full_range,
    choose_format,
    in_order_of,
    is_fits,
    warnings_in,
    writer_of,
)
from deeprest.io.complex_samples import is_complex
from deeprest.io.detection import identify, identify_members
from deeprest.io.drafts import draft_of, naming
from deeprest.io.format import Collection, Feature, Format, Wanted
from deeprest.io.image import ImageFile, ImageHeader, check_size, with_axes
from deeprest.io.members import ZIP_SIGNATURE, Members, folder_members, zip_members
from deeprest.io.naming import format_of_path, is_for_folder
from deeprest.io.origins import with_origin
from deeprest.io.row_order import top_down
from deeprest.notices import Notice
from deeprest.options import LearnOptions, ReadingOptions, WritingOptions

BytesOrPath = bytes | str | os.PathLike[str]

_DATASET_IGNORED = Notice(
    "dataset_ignored", "dataset was not used, because this is neither HDF5 nor a plain Zarr."
)


def open_source(source: BytesOrPath) -> BinaryIO:
    return io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb")


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Report a codec's exception as a damaged image. Codecs raise every type on bad input."""
    try:
        yield
    except DecompressionBombError as error:
        raise TooLargeError(f"The image is too large for its decoder: {error}") from error
    except Exception as error:
        if is_disk_fault(error) or isinstance(error, DeepRestError | MemoryError):
            raise
        cause = str(error)[:200].strip().rstrip(".") or type(error).__name__
        raise InvalidImageError(f"{what} is damaged: {cause}.") from error


@contextmanager
def opened_image(
    source: BytesOrPath, max_pixels: int | None = None
) -> Iterator[tuple[Format, BinaryIO | Members]]:
    """The format, and the file or the files of a folder or a zip. It blames them for any error."""
    with ExitStack() as stack:
        content: BinaryIO | Members
        if not isinstance(source, bytes) and os.path.isdir(source):
            content = folder_members(Path(source))
            with blaming("The folder"):
                found = identify_members(content)
        elif (file := stack.enter_context(open_source(source))).read(4) == ZIP_SIGNATURE:
            with blaming("The zip"):
                content = stack.enter_context(zip_members(file, max_pixels))
                found = identify_members(content)
        else:
            found = identify(content := file)
            if found.gzipped and file.read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE:
                content = cast(BinaryIO, Unpacked(file, unpacked_limit(max_pixels)))
            content.seek(0)
        with blaming(f"The {found.label} file"):
            yield found, content


def inspect_image(
    source: BytesOrPath,
    *,
    channel_axis: int | None = None,
    axes: str | None = None,
    dataset: str | Sequence[str] | None = None,
    max_pixels: int | None = None,
) -> ImageHeader:
    """Read and validate the header of a file, given as a path or as bytes, or of a folder."""
    axes = LearnOptions.parse({"axes": axes}).axes if axes else None
    channel_axis = channel_axis_of(axes, channel_axis)
    datasets = ReadingOptions.parse({"dataset": dataset}).dataset or ()
    with opened_image(source, max_pixels) as (found, content):
        if found.inspect_arrays:
            header = found.inspect_arrays(content, Wanted(channel_axis, axes, datasets))
        elif isinstance(content, Members):
            header = with_axes(cast(Collection, found.collection).inspect(content), axes)
        else:
            header = with_axes(found.inspect(content, channel_axis), axes)
    if is_complex(header) and not found.complex_samples:
        raise UnsupportedImageError(
            f"Complex samples are not read from {found.label}. Save them as .npy, NIfTI or HDF5."
        )
    if datasets and found.name not in ("hdf5", "zarr"):
        header = replace(header, warnings=(*header.warnings, _DATASET_IGNORED))
    check_size(header, max_pixels)
    return header


def read_image(
    source: BytesOrPath,
    *,
    channel_axis: int | None = None,
    axes: str | None = None,
    dataset: str | Sequence[str] | None = None,
    max_pixels: int | None = None,
    scratch: str | os.PathLike[str] | None = None,
) -> ImageFile:
    """Read a file without applying its orientation. `channel_axis` and `axes` suit bare arrays.

    A DICOM series or a Zarr may be a folder or a zip. `dataset` names arrays in a plain Zarr or an
    HDF5 file. A camera's raw file is developed.

    Given a `scratch` folder, the samples of a large TIFF, .npy or instrument's file stay on disk,
    and so do those of its result. `denoise` and `save_image` then take the same memory whatever its
    size. Such pixels can be sliced, and `np.asarray` reads them.
    """
    header = inspect_image(
        source, channel_axis=channel_axis, axes=axes, dataset=dataset, max_pixels=max_pixels
    )
    folder = None if scratch is None or isinstance(source, bytes) else Path(scratch)
    with opened_image(source) as (reader, content):
        if isinstance(content, Members):
            image = cast(Collection, reader.collection).read(content, header, folder)
        elif folder and reader.read_lazily:
            image = reader.read_lazily(content, header, folder)
        else:
            image = reader.read(content, header)
        if any(each.pixels.shape != each.header.layout.shape for each in image.series):
            raise ValueError("its pixels disagree with its header")
    if image.pixels.dtype == header.layout.dtype:
        return image
    return replace(image, pixels=copy_of(image.pixels, header.layout.dtype))


def _write(image: ImageFile, file: BinaryIO, name: str, quality: int | None) -> None:
    image = in_order_of(at_depth_of(image if is_fits(name) else top_down(image), name), name)
    writer, metadata = writer_of(name, quality), image.header.metadata
    with blaming("The image's metadata"):
        if Feature.VIDEO not in writer.features:
            metadata = replace(metadata, xmp=xmp.for_trailer(metadata.xmp, 0))
            image = replace(image, header=replace(image.header, metadata=metadata))
        if not writer.keeps_range(image.header) and metadata.max_sample:
            image = at_full_range(image.in_memory())
        writer.write(image if writer.streams else image.in_memory(), file)


def _replace_file(path: Path, name: str, write: Callable[[BinaryIO], None]) -> tuple[str, ...]:
    target = Path(os.path.realpath(path))
    as_folder = is_for_folder(path, name)
    with naming(path), draft_of(target) as draft:
        if as_folder:
            with tempfile.TemporaryFile(dir=target.parent) as archive:
                write(archive)
                draft.unpack(archive)
        else:
            draft.write(write)
        draft.commit()
    return draft.warnings


def save_image(
    image: ArrayLike | ImageFile,
    file: BinaryIO | str | os.PathLike[str],
    output_format: str | None = None,
    *,
    output_quality: int | None = None,
) -> tuple[str, ...]:
    """Write an image to a path or an open binary file, and return warnings of all that was lost.

    The image is an array or an ImageFile. An array straight from `denoise` or `decode` is saved
    with its input's metadata and all its series. The format is `output_format`, or that of the
    path's extension, or the input's. A result that is many files is a zip, unless the path has
    no such extension; it is then a folder. `output_quality`, from 1 to 100, is for JPEG and AVIF,
    and makes WebP and JPEG XL lossy.
    """
    whole = with_origin(image)
    quality = WritingOptions.parse({"output_quality": output_quality}).output_quality
    if isinstance(file, str | os.PathLike):
        output_format = format_of_path(Path(file), output_format)
    elif isinstance(file, io.TextIOBase) or not hasattr(file, "write"):
        raise InvalidOptionError("file: give a path, or a file that is open for writing bytes.")
    name, losses = choose_format(whole.header, output_format, quality)
    write = partial(_write, whole, name=name, quality=quality)
    if isinstance(file, str | os.PathLike):
        losses += _replace_file(Path(file), name, write)
    # Writers seek and read back their output, which a pipe or a file opened with "wb" forbids.
    elif isinstance(file, io.BufferedRandom | io.BytesIO) and file.tell() == 0:
        write(file)
    else:
        write(made := io.BytesIO())
        file.write(made.getbuffer())
    return *warnings_in(whole.header, name), *losses


def write_image(
    image: ArrayLike | ImageFile,
    output_format: str | None = None,
    *,
    output_quality: int | None = None,
) -> bytes:
    """Like `save_image`, but return the file's bytes."""
    file = io.BytesIO()
    save_image(image, file, output_format, output_quality=output_quality)
    return file.getvalue()

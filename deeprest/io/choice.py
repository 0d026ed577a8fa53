"""Choosing the output format, and warning of what it cannot store."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from deeprest.errors import InvalidOptionError
from deeprest.io.catalogue import EXTENSIONS, FORMATS, WRITERS
from deeprest.io.format import features_of, those_that_apply
from deeprest.io.image import ImageFile, ImageHeader

_BY_EXTENSION = {extension: name for name in WRITERS for extension in FORMATS[name].extensions}


def format_name(text: str) -> str:
    """The format meant by a name or an extension, in any letter case."""
    name = text.strip().lower().removeprefix(".")
    return _BY_EXTENSION.get(name, name)


def _default(header: ImageHeader) -> str:
    own = FORMATS.get(header.format)
    counts = own and own.has_counts and header.metadata.max_sample is not None
    names = ["tiff"] if counts and WRITERS["tiff"].keeps_range(header) else []
    names += [header.format, "png", "tiff"]
    return next(name for name in names if name in WRITERS and WRITERS[name].holds(header))


def own_metadata(header: ImageHeader) -> dict[str, str]:
    """Map each format-specific item of the image's metadata to the name of its format."""
    return {what: name for name, each in FORMATS.items() for what in each.own_metadata(header)}


def _losses(header: ImageHeader, name: str) -> Iterator[str]:
    writer, label, white = WRITERS[name], FORMATS[name].label, header.metadata.max_sample
    yield from writer.losses(header)
    for feature in features_of(header):
        if feature not in writer.features:
            yield f"{label} holds no {feature.value}."
    for what, owner in own_metadata(header).items():
        if owner != name and what not in writer.also_holds(header):
            yield f"Only {FORMATS[owner].label} holds the input's {what}."
    if white is not None and not writer.keeps_range(header):
        yield (
            f"{label} cannot say that white is {white}, so the samples were scaled to their "
            "type's full range."
        )


def choose_format(header: ImageHeader, wanted: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The format to write such an image in, and warnings of what that format loses."""
    name = _default(header) if wanted is None else format_name(wanted)
    if name not in WRITERS:
        raise InvalidOptionError(f"output_format: choose one of {', '.join(WRITERS)}.")
    if not WRITERS[name].holds(header):
        kinds = {
            " in CMYK": header.metadata.cmyk,
            " with a profile or an orientation": header.metadata.max_sample
            and (header.metadata.icc_profile or header.metadata.exif),
            ", premultiplied": header.metadata.premultiplied,
            " that are not RGB": header.layout.separate and header.layout.channels == 3,
            f", and {len(header.others)} more series": header.others,
        }
        kind = "".join(those_that_apply(kinds))
        able = [other for other, writer in WRITERS.items() if writer.holds(header)]
        raise InvalidOptionError(
            f"output_format: {name} cannot hold an image of {header.layout.describe()}{kind}. "
            f"Choose {' or '.join(able)}."
        )
    return name, tuple(_losses(header, name))


def format_of_path(path: Path, wanted: str | None = None) -> str | None:
    """The format that a file's extension names, or `wanted` if it has none."""
    if not path.suffix:
        return wanted
    if (named := format_name(path.suffix)) not in WRITERS:
        endings = ", .".join(EXTENSIONS.values())
        raise InvalidOptionError(f"The result's name must end in one of .{endings}.")
    if wanted and format_name(wanted) != named:
        raise InvalidOptionError(f"output_format: {wanted} disagrees with the name's extension.")
    return named


def at_full_range(image: ImageFile) -> ImageFile:
    """Rescale the samples so that white is the maximum of their type."""
    header, white = image.header, image.header.metadata.max_sample
    if not white or header.layout.dtype.kind != "u" or header.layout.dtype.itemsize > 2:
        return image
    largest = np.iinfo(header.layout.dtype).max
    table = np.rint(np.minimum(np.arange(largest + 1) / white, 1) * largest)
    header = replace(header, metadata=replace(header.metadata, max_sample=None))
    return replace(image, header=header, pixels=table.astype(header.layout.dtype)[image.pixels])

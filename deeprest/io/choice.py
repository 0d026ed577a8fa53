"""Which format an image is written in, and what that loses."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from deeprest.errors import InvalidOptionError
from deeprest.io import jpeg, tiff, xmp
from deeprest.io.catalogue import WRITERS
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.metadata import has_maker_note
from deeprest.io.png_chunks import colour_code

_SPELLINGS = {"jpg": "jpeg", "tif": "tiff"}
# Their samples are often a detector's counts, which scaling would spoil.
_COUNTING = ("pnm", "jpeg2000")


def format_name(text: str) -> str:
    """The format meant by a name or an extension, in any letter case."""
    name = text.strip().lower().removeprefix(".")
    return _SPELLINGS.get(name, name)


def _default(header: ImageHeader) -> str:
    counts = header.format in _COUNTING and header.metadata.max_sample is not None
    names = ["tiff"] if counts and WRITERS["tiff"].keeps_range(header) else []
    names += [header.format, "png", "tiff"]
    return next(name for name in names if name in WRITERS and WRITERS[name].holds(header))


def _losses(header: ImageHeader, name: str) -> tuple[str, ...]:
    layout, metadata = header.layout, header.metadata
    code = colour_code(metadata.png_chunks)
    calibrated = metadata.description and not metadata.description.startswith("{")
    tags, long = tiff.own_tag_names(metadata), " and ".join(jpeg.too_long(metadata))
    losses = {
        f"JPEG is lossy: the result is saved at quality {jpeg.QUALITY}. "
        f"Ask for output_format {'tiff' if metadata.cmyk else 'png'} to get it exactly.": name
        == "jpeg",
        "AVIF rounds 8-bit colours by up to three levels. Ask for output_format png to get them "
        "exactly.": name == "avif" and layout.colour and layout.dtype == np.uint8,
        "A .npy file holds no colour profile or orientation; the samples are as they were "
        "stored.": name == "npy" and bool(metadata.icc_profile or metadata.orientation != 1),
        "Only PNG holds the input's gamma and primaries.": name not in ("png", "npy")
        and bool(metadata.png_chunks)
        and not (name == "avif" and code),
        "Only TIFF holds the input's ImageJ or OME calibration.": name != "tiff" and calibrated,
        "Only TIFF holds the input's colour table.": name != "tiff"
        and any(tag[0] == 320 for tag in metadata.tiff.tags),
        f"Only TIFF holds the input's tags {tags}.": name != "tiff" and tags,
        "Only TIFF holds what the instrument stored in this file.": name != "tiff"
        and bool(metadata.tiff.page_offsets),
        "Only PNG holds the input's text and other chunks.": name != "png"
        and bool(metadata.png_text),
        "Only JPEG holds the input's comments, IPTC and makers' segments.": name != "jpeg"
        and bool(metadata.jpeg_comments or metadata.jpeg_resources or metadata.jpeg_segments),
        "The motion photo's video, or other data after the picture, was left out.": (
            xmp.claims_a_video(metadata.xmp) or bool(metadata.jpeg_trailer)
        )
        and not (name == "jpeg" and metadata.jpeg_trailer),
        f"The input's {long} is too long for JPEG, and was left out.": name == "jpeg" and long,
        "TIFF holds the input's EXIF without its maker's note.": name == "tiff"
        and has_maker_note(metadata.exif),
        f"{name.upper()} holds no timing: the animation's frames became a stack.": metadata.plays
        is not None
        and name in ("tiff", "npy"),
        f"{name.upper()} holds this grey image only as RGB.": layout.channels == 1
        and (name == "webp" or (name == "avif" and layout.alpha)),
        f"{name.upper()} holds no resolution but in EXIF.": name in ("webp", "avif")
        and metadata.resolution is not None
        and (metadata.dots_per_inch is not None or len(set(metadata.resolution[:2])) > 1),
        "The input is min-is-white: in this file its samples are inverted, so that more is "
        "brighter.": name == "npy" and tiff.is_inverted(header),
        f"{name.upper()} cannot say that white is {metadata.max_sample}, so the samples were "
        "scaled to their type's full range.": metadata.max_sample is not None
        and not WRITERS[name].keeps_range(header),
    }
    return tuple(warning for warning, applies in losses.items() if applies)


def choose_format(header: ImageHeader, wanted: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The format to write such an image in, and warnings of what that format loses."""
    name = _default(header) if wanted is None else format_name(wanted)
    if name not in WRITERS:
        raise InvalidOptionError(f"output_format: choose one of {', '.join(WRITERS)}.")
    if not WRITERS[name].holds(header):
        kinds = {
            " in CMYK": header.metadata.cmyk,
            " with a profile or an orientation": name == "avif"
            and header.metadata.max_sample
            and (header.metadata.icc_profile or header.metadata.exif),
            ", premultiplied": header.metadata.premultiplied,
            " that are not RGB": header.layout.separate and header.layout.channels == 3,
            f", and {len(header.others)} more series": header.others,
        }
        kind = "".join(words for words, applies in kinds.items() if applies)
        able = [other for other, writer in WRITERS.items() if writer.holds(header)]
        raise InvalidOptionError(
            f"output_format: {name} cannot hold an image of {header.layout.describe()}{kind}. "
            f"Choose {' or '.join(able)}."
        )
    return name, _losses(header, name)


def format_of_path(path: Path, wanted: str | None = None) -> str | None:
    """The format that a file's extension names, or `wanted` if it has none."""
    if not path.suffix:
        return wanted
    if (named := format_name(path.suffix)) not in WRITERS:
        endings = ", .".join(writer.extension for writer in WRITERS.values())
        raise InvalidOptionError(f"The result's name must end in one of .{endings}.")
    if wanted and format_name(wanted) != named:
        raise InvalidOptionError(f"output_format: {wanted} disagrees with the name's extension.")
    return named


def at_full_range(image: ImageFile) -> ImageFile:
    """The image with its white at the greatest value of its type."""
    header, white = image.header, image.header.metadata.max_sample
    if not white or header.layout.dtype.kind != "u" or header.layout.dtype.itemsize > 2:
        return image
    largest = np.iinfo(header.layout.dtype).max
    table = np.rint(np.minimum(np.arange(largest + 1) / white, 1) * largest)
    header = replace(header, metadata=replace(header.metadata, max_sample=None))
    return replace(image, header=header, pixels=table.astype(header.layout.dtype)[image.pixels])

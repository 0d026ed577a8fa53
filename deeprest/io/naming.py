"""What a file's name says of the format to write."""

from pathlib import Path

from deeprest.errors import InvalidOptionError
from deeprest.io.catalogue import EXTENSIONS, FORMATS, READABLE_EXTENSIONS, WRITERS

_BY_EXTENSION = {extension: name for name in WRITERS for extension in FORMATS[name].extensions}
_ZIPS = (".zip", ".ozx")


def format_name(text: str) -> str:
    """The format meant by a name or an extension, in any letter case."""
    name = text.strip().lower().removeprefix(".")
    return _BY_EXTENSION.get(name, name)


def split_name(name: str) -> tuple[str, str]:
    """A file name's stem and its extension, which may have two parts, as nii.gz has.

    The .ome of an OME-TIFF stays in the stem. A number, as in a DICOM file's name, is not one.
    """
    known = (x for x in READABLE_EXTENSIONS if "." in x and not x.startswith("ome.tif"))
    endings = [x for x in known if name[1:].lower().endswith(f".{x}")]
    length = max(map(len, endings), default=len(Path(name).suffix[1:]))
    if not length or name[-length:].isdigit():
        return name, ""
    return name[: -length - 1], name[-length:]


def _family(name: str) -> str:
    return (name in FORMATS and FORMATS[name].packages) or name.removeprefix("ome-")


def format_of_path(path: Path, wanted: str | None = None) -> str | None:
    """The format that a file's extension names, or `wanted` if it names none."""
    extension = split_name(path.name)[1].lower()
    if extension in ("", "zip"):
        return wanted
    if (named := format_name(extension)) not in WRITERS:
        endings = ", .".join(EXTENSIONS.values())
        raise InvalidOptionError(f"The result's name must end in one of .{endings}.")
    if wanted and _family(format_name(wanted)) != _family(named):
        raise InvalidOptionError(f"output_format: {wanted} disagrees with the name's extension.")
    return format_name(wanted) if wanted and format_name(wanted).startswith("ome-") else named


def is_for_folder(path: Path, name: str) -> bool:
    """Whether a result in this format goes to the path as a folder, and not as a file or a zip."""
    zipped, suffix = name in WRITERS and WRITERS[name].zipped, path.suffix.lower()
    if suffix in _ZIPS and not zipped:
        raise InvalidOptionError("Only a DICOM series or a Zarr is written as a zip.")
    if zipped and format_name(suffix) == "dicom":
        raise InvalidOptionError("This result is many DICOM files. Name a folder, or a .zip.")
    return zipped and suffix not in _ZIPS

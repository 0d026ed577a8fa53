"""Which files a command reads, and where their results go."""

import errno
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import deeprest
from deeprest import hosting
from service.cli.arguments import RESTORING

_CODES_SUFFIXES = (".drc", ".drb", ".safetensors")
# FITS, MRC and HDF5 files may end in these, but so do many files that are no images.
_SHARED_EXTENSIONS = {"ali", "fit", "ims", "map", "mat", "nc", "rec", "st"}


def holds_inputs(path: Path) -> bool:
    return path.is_dir() and not hosting.is_image_folder(path)


def _with_extension(stem: str, extension: str) -> str:
    return f"{stem.removesuffix('.ome') if extension.startswith('ome.') else stem}.{extension}"


def files_in(folder: Path, skipped: Path | None = None) -> Iterator[Path]:
    """The files under a folder, recursively, except hidden ones and those in `skipped`.

    A folder that is one image, such as a Zarr or a DICOM series, counts as a file.
    """
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or (skipped and path.resolve() == skipped.resolve()):
            continue
        if not holds_inputs(path):
            yield path
        elif not path.is_symlink():
            yield from files_in(path, skipped)


@dataclass(frozen=True)
class Item:
    """One input and its result."""

    source: Path
    # The result's path. Unless `exact` is set, `path_for` still has to set its extension.
    target: Path
    exact: bool
    reference: Path | None
    # Whether the extension goes after the input's own, instead of in its place.
    appending: bool = False
    # Whether it came from scanning a folder, and so may not be an input at all.
    found: bool = False
    # Whether the target is a folder for this input alone, which a result of many files becomes.
    own_folder: bool = False

    def path_for(self, extension: str) -> Path:
        if self.exact:
            return self.target
        # A folder gives a folder, and a zip gives a zip.
        stem, given = hosting.split_name(self.target.name)
        zipped, name = extension.endswith(".zip"), hosting.format_name(extension)
        if self.own_folder:
            stem = hosting.split_name(self.source.resolve().name)[0]
            return self.target if zipped else self.target / _with_extension(stem, extension)
        if self.source.is_dir() and zipped and not self.appending:
            unzipped = _with_extension(stem, extension.removesuffix(".zip"))
            same = name.endswith("zarr") == _is_zarr(self.source)
            return self.target if same else self.target.with_name(unzipped.removesuffix(".dcm"))
        named = hosting.format_name(given)
        if named == name or (name, named) in (("dicom-zip", "zip"), ("ome-zarr", "zarr")):
            return self.target
        stem = self.target.name if self.appending else stem
        return self.target.with_name(_with_extension(stem, extension))


def _is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zattrs", ".zgroup"))


def _unwrapped(command: str, name: Path) -> Path:
    """cells.tif is encoded as cells.tif.drc, and that is decoded as cells.tif."""
    return name.with_suffix("") if command == "decode" and name.suffix in _CODES_SUFFIXES else name


def _reference_for(reference: Path | None, name: Path) -> Path | None:
    return reference / name if reference and holds_inputs(reference) else reference


def _is_codes(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4096)
    return start.startswith(b"\x89DR") or b"deeprest-codes" in start


def is_meant_as_input(command: str, path: Path) -> bool:
    """Whether a file in a folder is the command's kind of input, by its content or by its name."""
    suffix = path.suffix.lower()
    try:
        if command == "decode":
            return suffix in (".drc", ".drb") or (path.is_file() and _is_codes(path))
        deeprest.inspect_image(path)
    except deeprest.NotAnImageError:
        return suffix[1:] in hosting.READABLE_EXTENSIONS - _SHARED_EXTENSIONS
    except (deeprest.DeepRestError, OSError):
        pass  # processing the file will report the error
    return True


def _stem(name: Path) -> Path:
    return name.parent / hosting.split_name(name.name)[0].removesuffix(".ome")


def plan_folder(
    command: str, sources: Sequence[Path], folder: Path, reference: Path | None
) -> list[Item]:
    """Map each file to its name in `folder`, and each folder's contents to their relative paths."""
    if folder.exists() and not folder.is_dir():
        cause = "The results go to a folder, so OUT must be one"
        raise NotADirectoryError(errno.ENOTDIR, cause, str(folder))
    names = {
        path: Path(os.path.basename(os.path.abspath(path)))
        for path in sources
        if not holds_inputs(path)
    }
    named = set(names)
    for source in (each for each in sources if each not in named):
        found = {path: path.relative_to(source) for path in files_in(source, skipped=folder)}
        if not found:
            raise FileNotFoundError(errno.ENOENT, "The folder has no files", str(source))
        names |= found
    names = {path: _unwrapped(command, name) for path, name in names.items()}
    # a.gif and a.png would both become a.png.
    stems = Counter(map(_stem, names.values()))
    return [
        Item(
            path,
            folder / name,
            False,
            _reference_for(reference, name),
            command == "encode" or stems[_stem(name)] > 1,
            path not in named,
        )
        for path, name in names.items()
    ]


def plan(command: str, source: Path, target_text: str, reference: Path | None) -> list[Item]:
    target = Path(target_text)
    inside = target_text.endswith(os.sep) or target.is_dir()
    if holds_inputs(source):
        return plan_folder(command, [source], target, reference)
    name = _unwrapped(command, Path(source.name))
    extension = hosting.split_name(target.name)[1]
    if extension.lower().endswith("zarr"):
        inside = False
    elif (
        source.is_dir()
        and command in RESTORING
        and not (inside and _is_zarr(source))
        and (inside or not extension)
    ):
        return [Item(source, target, False, _reference_for(reference, name), own_folder=True)]
    if inside:
        return plan_folder(command, [source], target, reference)
    return [Item(source, target, True, _reference_for(reference, name))]

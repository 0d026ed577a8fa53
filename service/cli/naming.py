"""Which files a command reads, and where their results go."""

import errno
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import deeprest

_CODES_SUFFIXES = (".drc", ".drb", ".safetensors")


def files_in(folder: Path, skipped: Path | None = None) -> Iterator[Path]:
    """The files under a folder, recursively, except hidden ones and those in `skipped`."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or (skipped and path.resolve() == skipped.resolve()):
            continue
        if path.is_dir() and not path.is_symlink():
            yield from files_in(path, skipped)
        elif not path.is_dir():
            yield path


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

    def path_for(self, extension: str) -> Path:
        same = deeprest.format_name(self.target.suffix) == deeprest.format_name(extension)
        if self.exact or same:
            return self.target
        name = self.target.name if self.appending else self.target.stem
        return self.target.with_name(f"{name}.{extension}")


def _unwrapped(command: str, name: Path) -> Path:
    """cells.tif is encoded as cells.tif.drc, and that is decoded as cells.tif."""
    return name.with_suffix("") if command == "decode" and name.suffix in _CODES_SUFFIXES else name


def _reference_for(reference: Path | None, name: Path) -> Path | None:
    return reference / name if reference and reference.is_dir() else reference


def _is_codes(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(4096)
    return start.startswith(b"\x89DR") or b"deeprest-codes" in start


def is_meant_as_input(command: str, path: Path) -> bool:
    """Whether a file in a folder is the command's kind of input, by its content or by its name."""
    suffix = path.suffix.lower()
    try:
        if command == "decode":
            return suffix in (".drc", ".drb") or _is_codes(path)
        deeprest.inspect_image(path)
    except deeprest.NotAnImageError:
        return suffix[1:] in deeprest.READABLE_EXTENSIONS
    except (deeprest.DeepRestError, OSError):
        pass  # processing the file will report the error
    return True


def plan_folder(
    command: str, sources: Sequence[Path], folder: Path, reference: Path | None
) -> list[Item]:
    """Map each file to its name in `folder`, and each folder's contents to their relative paths."""
    if folder.exists() and not folder.is_dir():
        cause = "The results go to a folder, so OUT must be one"
        raise NotADirectoryError(errno.ENOTDIR, cause, str(folder))
    names = {path: Path(path.name) for path in sources if not path.is_dir()}
    named = set(names)
    for source in (each for each in sources if each.is_dir()):
        found = {path: path.relative_to(source) for path in files_in(source, skipped=folder)}
        if not found:
            raise FileNotFoundError(errno.ENOENT, "The folder has no files", str(source))
        names |= found
    names = {path: _unwrapped(command, name) for path, name in names.items()}
    # a.gif and a.png would both become a.png.
    stems = Counter(name.with_suffix("") for name in names.values())
    return [
        Item(
            path,
            folder / name,
            False,
            _reference_for(reference, name),
            command == "encode" or stems[name.with_suffix("")] > 1,
            path not in named,
        )
        for path, name in names.items()
    ]


def plan(command: str, source: Path, target_text: str, reference: Path | None) -> list[Item]:
    target = Path(target_text)
    if source.is_dir() or target.is_dir() or target_text.endswith(os.sep):
        return plan_folder(command, [source], target, reference)
    name = _unwrapped(command, Path(source.name))
    return [Item(source, target, True, _reference_for(reference, name))]

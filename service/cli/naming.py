"""Which files a command reads, and where their results go."""

import errno
import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import deeprest

_CODES_SUFFIXES = (".drc", ".drb", ".safetensors")


def files_in(folder: Path, skipped: Path | None = None) -> Iterator[Path]:
    """Those under a folder at any depth, but for hidden ones and those in `skipped`."""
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
    # The result's path; or, unless `exact`, that path before it is given its extension.
    target: Path
    exact: bool
    reference: Path | None
    # Whether the extension goes after the input's own, instead of in its place.
    appending: bool = False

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


def plan(command: str, source: Path, target_text: str, reference: Path | None) -> list[Item]:
    target = Path(target_text)
    if source.is_dir():
        if target.exists() and not target.is_dir():
            raise NotADirectoryError(
                errno.ENOTDIR, "IN is a folder, so OUT must be one", target_text
            )
        names = {path: path.relative_to(source) for path in files_in(source, skipped=target)}
        if not names:
            raise FileNotFoundError(errno.ENOENT, "The folder has no files", str(source))
    elif target.is_dir() or target_text.endswith(os.sep):
        names = {source: Path(source.name)}
    else:
        return [
            Item(
                source,
                target,
                True,
                _reference_for(reference, _unwrapped(command, Path(source.name))),
            )
        ]
    names = {path: _unwrapped(command, name) for path, name in names.items()}
    # a.gif and a.png would both become a.png.
    stems = Counter(name.with_suffix("") for name in names.values())
    return [
        Item(
            path,
            target / name,
            False,
            _reference_for(reference, name),
            command == "encode" or stems[name.with_suffix("")] > 1,
        )
        for path, name in names.items()
    ]

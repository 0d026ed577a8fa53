"""Images that are a folder of files: telling them from a folder of images, and writing them."""

import os
from pathlib import Path

from deeprest.errors import DeepRestError
from deeprest.io.access import Access
from deeprest.io.detection import identify
from deeprest.io.drafts import draft_of, naming
from deeprest.io.instruments.formats import has_dicom_series
from deeprest.io.instruments.multi_file import ZARR_METADATA
from deeprest.io.members import folder_members


def _format_of(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return identify(file).name
    except DeepRestError:
        return None


def is_image_folder(folder: str | os.PathLike[str]) -> bool:
    """Whether a folder is one image: a Zarr, or only DICOM files of which some form a series."""
    if any(Path(folder, name).is_file() for name in ZARR_METADATA):
        return True
    paths = [path for path in Path(folder).iterdir() if not path.name.startswith(".")]
    if not all(path.is_file() and _format_of(path) in (None, "dicom") for path in paths):
        return False
    return has_dicom_series(folder_members(Path(folder)))


def place_result(
    made: Path, path: Path, as_folder: bool, private: Access | None = None
) -> tuple[str, ...]:
    """Move a file to a path on its file system, or unpack it there, and return any warnings."""
    with naming(path), draft_of(Path(os.path.realpath(path)), private) as draft:
        if as_folder:
            with made.open("rb") as archive:
                draft.unpack(archive)
        else:
            draft.take(made)
        draft.commit()
    return draft.warnings


def unpack_result(archive: str | os.PathLike[str], folder: str | os.PathLike[str]) -> None:
    """Turn a zip that `save_image` wrote into a folder, which appears whole or not at all.

    An existing folder is replaced only if the result has a new version of each of its files.
    """
    os.stat(archive)  # so that the error for a missing zip names the zip
    place_result(Path(archive), Path(folder), as_folder=True)

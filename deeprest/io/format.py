"""The interface of a format's module: its signature, reader, writer and supported metadata."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

from deeprest.io import xmp
from deeprest.io.image import ImageFile, ImageHeader
from deeprest.io.members import Members
from deeprest.notices import Notice

Key = TypeVar("Key")

# The signature of a format that is never told by its first bytes.
NEVER = rb"(?!)"


class Feature(Enum):
    """Metadata that several formats can hold. Each value is its name in a warning."""

    PROFILE = "colour profile"
    EXIF = "EXIF or orientation"
    XMP = "XMP"
    RESOLUTION = "resolution"
    TIMING = "timing of frames"
    VIDEO = "motion photo's video"


def features_of(header: ImageHeader) -> list[Feature]:
    metadata = header.metadata
    across, down, unit = metadata.resolution or (1, 1, "none")
    present = {
        Feature.PROFILE: metadata.icc_profile,
        Feature.EXIF: metadata.exif,
        Feature.XMP: metadata.xmp,
        Feature.RESOLUTION: unit != "none" or across != down,
        Feature.TIMING: metadata.plays is not None,
        Feature.VIDEO: xmp.claims_a_video(metadata.xmp),
    }
    return those_that_apply(present)


def those_that_apply(conditions: Mapping[Key, object]) -> list[Key]:
    return [key for key, applies in conditions.items() if applies]


def lossy_notice(label: str, quality: int, exact: str) -> Notice:
    return Notice("lossy", f"{label} is lossy: the result is saved at quality {quality}. {exact}")


def hdr_lost(cause: str) -> Notice:
    return Notice("hdr_lost", f"The picture's HDR was lost, because {cause}.")


UNREAD_GAIN_MAP = hdr_lost("only a JPEG's gain map can be carried over")
# The metadata that nearly every picture format supports.
USUAL = frozenset({Feature.PROFILE, Feature.EXIF, Feature.XMP})
Texts = Callable[[ImageHeader], Iterable[str]]


@dataclass(frozen=True)
class Writer:
    media_type: str
    write: Callable[[ImageFile, BinaryIO], None]
    # Whether it can hold this image's samples, channels and frames at all.
    holds: Callable[[ImageHeader], bool]
    features: frozenset[Feature]
    # Warnings of anything else that it changes or leaves out.
    losses: Texts = lambda _: ()
    # Which of other formats' `own_metadata` it can hold too.
    also_holds: Texts = lambda _: ()
    # Whether it can record a white level below the maximum of the sample type.
    keeps_range: Callable[[ImageHeader], bool] = lambda _: False
    lossy: bool = False
    # Whether it takes samples that are on disk, a part at a time.
    streams: bool = False
    # For a format that can be lossy: its writer at a quality from 1 to 100.
    at_quality: Callable[[int], "Writer"] | None = None
    # What it needs of an image, as a sentence, if the samples' type and shape do not show that.
    needs: str = ""

    @property
    def zipped(self) -> bool:
        """Whether it writes a zip of many files, which may be unpacked to a folder."""
        return self.media_type == "application/zip"


class Wanted(NamedTuple):
    """What the user has said of a file's arrays."""

    channel_axis: int | None = None
    axes: str | None = None
    datasets: Sequence[str] = ()


@dataclass(frozen=True)
class Collection:
    """How to read an image that is many files, in a folder or a zip."""

    recognises: Callable[[Members], bool]
    inspect: Callable[[Members], ImageHeader]
    # Given a folder, it leaves large arrays there.
    read: Callable[[Members, ImageHeader, Path | None], ImageFile]


@dataclass(frozen=True)
class Format:
    name: str
    label: str
    # A regular expression for the first bytes of a file.
    signature: bytes
    # Output files get the first extension.
    extensions: tuple[str, ...]
    # It is given the file and the user's `channel_axis`, and must not decode the pixels.
    inspect: Callable[[BinaryIO, int | None], ImageHeader]
    read: Callable[[BinaryIO, ImageHeader], ImageFile]
    writer: Writer | None = None
    # Names the metadata that only this format stores, for warnings when another is written.
    own_metadata: Texts = lambda _: ()
    # Whether its samples are often a detector's counts, which must not be scaled to a full range.
    has_counts: bool = False
    # Like `read`, but it leaves large arrays on disk, with any files of its own in the folder.
    read_lazily: Callable[[BinaryIO, ImageHeader, Path], ImageFile] | None = None
    # For a file that begins like one of another format: whether it is this one's after all.
    claims: Callable[[BinaryIO], bool] | None = None
    # The writers that a result goes to if none is asked for, before this format's own.
    becomes: Texts = lambda _: ()
    # The format of which this is only another packaging, such as a gzipped one.
    packages: str = ""
    collection: Collection | None = None
    # Whether its files are also read when they are gzipped.
    gzipped: bool = False
    # Whether its samples are measurements, whose axes and spacing a TIFF should state in OME-XML.
    instrument: bool = False
    # Whether its samples may be complex.
    complex_samples: bool = False
    # For a format of bare arrays. It is used instead of `inspect`, or of the collection's.
    inspect_arrays: Callable[[Any, Wanted], ImageHeader] | None = None

"""The base class of every kind of job, with its input and output types."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, TypeVar

from pydantic import BeforeValidator, Field

import deeprest
from deeprest import ImageFile, ImageHeader, Model, Notice, ProgressCallback, TooLargeError, hosting
from deeprest.hosting import Options, OutputFormat
from service.jobs.records import JobResult, KindName
from service.problems import about
from service.settings import Settings

Fields = TypeVar("Fields", bound=Options)

BINARY = "application/octet-stream"
# The name of the input that holds a job's own copy of its stored model.
MODEL_INPUT = "model"
# The first of these artifacts that a job has is what it was run for.
RESULTS = ("image", "codes", "model")

_MAX_PSNR = 200.0
_AXIS_IGNORED = Notice(
    "axes_ignored", "channel_axis is for bare arrays. This file says itself where its channels are."
)


def _format_name(value: object) -> object:
    return hosting.format_name(value) if isinstance(value, str) else value


OutputFormatField = Annotated[
    Annotated[OutputFormat, BeforeValidator(_format_name)] | None,
    Field(description="Absent: the input's format if it is one of these, else PNG or TIFF."),
]
ModelIdField = Annotated[
    Annotated[str, Field(max_length=128), BeforeValidator(str.lower)] | None,
    Field(description="The id or name of a stored model to use instead of learning one."),
]


@dataclass(frozen=True)
class FileField:
    description: str
    required: bool = True
    repeated: bool = False


REFERENCE = FileField("The true image, to measure PSNR and SSIM against.", required=False)


@dataclass(frozen=True)
class Output:
    path: Path
    media_type: str = BINARY
    extension: str = "safetensors"


@dataclass(frozen=True)
class Product:
    result: JobResult
    outputs: dict[str, Output] = field(default_factory=dict)
    # Becomes the artifact `model`, which other requests can refer to by id.
    model: Model | None = None
    keep_model: bool = False


def capped(psnr: float) -> float:
    """JSON has no infinity."""
    return min(psnr, _MAX_PSNR)


class Task(ABC, Generic[Fields]):
    """A request of one kind, with its files on disk."""

    kind: ClassVar[KindName]
    files: ClassVar[dict[str, FileField]]
    fields_type: type[Fields]

    def __init__(
        self, fields: dict[str, Any], inputs: dict[str, list[Path]], settings: Settings
    ) -> None:
        self.fields = self.fields_type.parse(fields)
        self.inputs = inputs
        # The names that errors use for a repeated field's files. If empty, errors number them.
        self.shown_names: list[str] = []
        self.max_pixels = settings.max_pixels
        self._max_work_seconds = settings.max_work_seconds

    @property
    def first(self) -> str:
        """The file field whose place `source` takes."""
        return next(iter(self.files))

    @abstractmethod
    def check(self) -> None:
        """Validate the fields and the files' headers. The API calls this before queueing."""

    @abstractmethod
    def run(self, scratch: Path, progress: ProgressCallback) -> Product:
        """Do the work, writing its files in `scratch`. A worker calls this."""

    def extension(self) -> str:
        """The extension of the file that `run` is expected to write."""
        return "safetensors"

    def may_replace_input(self) -> bool:
        """Whether the result is the whole of what the input showed, so that it can stand in."""
        return False

    def check_destination(self, name: str) -> None:
        """Refuse a file name that would misdescribe the result."""
        return

    def check_work(self, seconds: float) -> None:
        if seconds > self._max_work_seconds:
            raise TooLargeError(
                f"These options would take about {seconds:,.0f} seconds of one core on this image, "
                f"over the limit of {self._max_work_seconds:,g}. Use a faster preset, or fewer "
                "layers, iterations or passes."
            )

    def needed_model(self) -> str | None:
        """The id of the stored model that this job uses."""
        return getattr(self.fields, "model_id", None)

    def channel_axis(self) -> int | None:
        """Where the channels are in a .npy file."""
        return getattr(self.fields, "channel_axis", None)

    def _reading(self) -> dict[str, Any]:
        given = {name: getattr(self.fields, name, None) for name in ("axes", "dataset")}
        return given | {"channel_axis": self.channel_axis()}

    def model(self) -> Model | None:
        return Model.load(self.inputs[MODEL_INPUT][0]) if MODEL_INPUT in self.inputs else None

    def _label(self, name: str, index: int) -> str:
        if self.files[name].repeated and self.shown_names:
            return self.shown_names[index]
        return f"{name} (file {index + 1})" if self.files[name].repeated else name

    def header(self, name: str, index: int = 0) -> ImageHeader:
        with about(self._label(name, index)):
            path = self.inputs[name][index]
            return deeprest.inspect_image(path, max_pixels=self.max_pixels, **self._reading())

    def image(self, name: str, index: int = 0, scratch: Path | None = None) -> ImageFile:
        """With `scratch`, the samples of a large file stay on disk."""
        with about(self._label(name, index)):
            return deeprest.read_image(self.inputs[name][index], scratch=scratch, **self._reading())

    def companion_header(self, name: str) -> ImageHeader | None:
        """That of a mask or a psf, if one was sent."""
        if name not in self.inputs:
            return None
        with about(name):
            return hosting.inspect_companion(self.inputs[name][0], max_pixels=self.max_pixels)

    def companion(self, name: str) -> ImageFile | None:
        with about(name):
            return deeprest.read_companion(self.inputs[name][0]) if name in self.inputs else None

    def library_options(self, options_type: type[Options]) -> dict[str, Any]:
        return self.fields.model_dump(include=set(options_type.model_fields))

    def reading_warnings(self, header: ImageHeader, written_as: str | None = None) -> list[str]:
        axis, layout = self.channel_axis(), header.layout
        ignored = axis is not None and axis % len(layout.shape) != layout.channel_axis
        return [*hosting.warnings_in(header, written_as), *[_AXIS_IGNORED] * ignored]

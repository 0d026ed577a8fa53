"""The stored records of a job. Old records must stay readable, so fields are only ever added."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field, model_validator

import deeprest
from deeprest.hosting import Access, as_notices
from service.logs import trace_fields
from service.problems import Problem
from service.storage.schema import ANONYMOUS

KindName = Literal["denoise", "learn", "encode", "decode", "inpaint", "deblur"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]

# How far a split job's progress has come when its parts begin, and when they end.
PARTS_BEGIN, PARTS_END = 0.08, 0.92


class UserPaths(BaseModel):
    """A job's paths among the users' own files."""

    # The key's home: the folder of its name, or none on a server without keys. Stored jobs hold
    # this field's name.
    part: str
    source: str | None = None
    # It changes whenever the source does.
    stamp: str = ""
    # Whether the result replaces the source, which was therefore copied among the job's inputs.
    copied: bool = False
    destination: str | None = None
    overwrite: bool = False
    # Who could read the source when the job was accepted, if not everyone could.
    private: Access | None = None


class JobSpec(BaseModel):
    """The request that a job was created from."""

    kind: KindName
    folder: str
    fields: dict[str, Any]
    # For each file field, the names of its files in the folder.
    inputs: dict[str, list[str]]
    # A hash of the request, to distinguish a retry from another request with the same key.
    fingerprint: str
    # The stem of the uploaded file's name, used to name downloads.
    stem: str = ""
    # Derived from the API key.
    owner: str = ANONYMOUS
    request_id: str = ""
    traceparent: str = ""
    tracestate: str = ""
    label: str | None = None
    input_name: str | None = None
    # The name for the model that a learn job keeps.
    model_name: str | None = None
    files: UserPaths | None = None
    # Whether it was sent with a callback_url. That may hold a token, so it is not kept here.
    calls_back: bool = False

    @property
    def log_fields(self) -> dict[str, str]:
        return {"request_id": self.request_id, **trace_fields(self.traceparent)}


class Progress(BaseModel):
    fraction: float = Field(ge=0, le=1)
    stage: str


class Parts(BaseModel):
    """How far a job has come that was split, so that several workers can share it."""

    done: int
    total: int


class LayerReport(BaseModel):
    """A layer's learning statistics, averaged over its training patches and the channels."""

    objective: list[float] = Field(description="The objective at the start and at each iteration.")
    nonzeros_per_patch: float
    sparsity: float = Field(description="The fraction of the layer's codes that are zero.")
    maps: int = Field(description="The number of filters. Each produces one map.")
    maps_kept: int = Field(description="The number of residual maps passed to the next layer.")


class NoticeReport(BaseModel):
    code: str = Field(description="A stable name for this kind of notice.")
    message: str


def _reports(warnings: Iterable[str]) -> list[NoticeReport]:
    return [NoticeReport(code=x.code, message=x.message) for x in as_notices(warnings)]


class ChannelReport(BaseModel):
    """One channel's noise, in sample units."""

    sigma: float
    intensities: list[float] = Field(description="Empty unless the noise depends on intensity.")
    sigmas: list[float] = Field(description="The noise's standard deviation at each intensity.")
    gain: float | None = Field(description="Photon noise has variance = gain × intensity + offset.")
    offset: float | None


class NoiseReport(BaseModel):
    """The noise that was measured, or that the `sigma` option specified."""

    kind: str = Field(
        description="white, poisson, uneven, correlated, camera, varying, speckle or magnitude."
    )
    description: str = Field(description="A one-sentence summary of the noise.")
    sigma: float
    channels: list[ChannelReport]
    correlation: list[float] = Field(description="Adjacent-pixel correlation: down, then across.")
    steps: list[str] = Field([], description="What was done to make the noise Gaussian, in order.")
    removed: list[NoticeReport] = Field(
        [], description="Those of the steps that took out something other than noise."
    )


class StackReport(BaseModel):
    """What was assumed about a stack's slices or frames."""

    axes: str = Field(description="A letter for each axis, and Q for one that nobody named.")
    across: str = Field(description="The axes along which neighbours helped each other, if any.")
    series: str = Field("", description="The axis along which a transform was learned, if any.")
    description: str


class PlantedSpotsReport(BaseModel):
    """Gaussian spots of one size and height, which were added to a sample of the image."""

    width: float = Field(description="The full width at half the height, in pixels.")
    snr: float = Field(description="The height over the deviation of the local noise.")
    kept: float = Field(description="The share of the flux within one width that came back.")
    frames: int | None = Field(default=None, description="In a series, how long each lasted.")


class VerificationReport(BaseModel):
    """What this run does to faint features of this image, as `verify` measured it."""

    spots: list[PlantedSpotsReport]
    false_spots: float = Field(
        description="How many spots a megapixel of pure noise of this kind comes back with."
    )
    description: str


class FormatOffer(BaseModel):
    """A format in which the whole image's result could be written."""

    output_format: str = Field(description="Empty for the one that is used if none is asked for.")
    depths: list[str] = Field(description="Of same, 8, 16 and float32, those at which it can be.")


class PreviewReport(BaseModel):
    """The pictures at the job's `preview.png` route, which show the file's first series."""

    width: int
    height: int
    step: int = Field(description="The subsampling factor, which is over 1 for a large image.")
    frames: list[int] = Field(description="Each shown frame's index. They form a grid.")
    total_frames: int
    channels: int = Field(description="The number of separate channels. Grey or RGB counts as 1.")
    stretched: bool = Field(
        description="Whether 0.1% of each channel's samples were made black, and 0.1% white, as "
        "they are for a TIFF or anything deeper than 8 bits."
    )
    series: int = Field(description="How many series the file has.")
    full_width: int | None = Field(default=None, description="The upright image's own width.")
    full_height: int | None = None
    axes: str = Field(default="", description="A letter for each axis of the stack; Q if unnamed.")
    shape: list[int] = Field(default=[], description="The length of each of those axes.")
    channel_names: list[str] = Field(default=[], description="Empty unless the file has them.")
    channel_colours: list[str] = Field(default=[], description="As RRGGBB, or empty if unstated.")
    views: list[str] = Field(
        default=["before", "after", "removed"], description="The views that were drawn."
    )
    tiles: int = Field(default=0, description="How many full-size tiles each plane has.")
    tile_size: int = Field(default=0, description="Their side. They are in reading order.")
    black: list[float] = Field(default=[], description="The value that is black, by channel.")
    white: list[float] = Field(default=[], description="The value that is white, by channel.")
    black16: list[float] = Field(default=[], description="As `black`, for the 16-bit views.")
    white16: list[float] = Field(default=[], description="As `white`, for the 16-bit views.")
    noise_white: list[float] = Field(
        default=[], description="The standard deviation that is white in the noise view."
    )
    formats: list[FormatOffer] = []


class JobResult(BaseModel):
    """A job's measurements. Which fields are present depends on its kind and its inputs."""

    sigma: float | None = Field(
        default=None, description="The noise level used, in sample units, after `strength`."
    )
    noise: NoiseReport | None = None
    stack: StackReport | None = None
    verification: VerificationReport | None = None
    psnr: float | None = Field(
        default=None, description="The returned file's PSNR in dB, capped at 200 (an exact match)."
    )
    input_psnr: float | None = Field(default=None, description="The input image's PSNR in dB.")
    ssim: float | None = Field(default=None, description="With uniform 7×7 windows.")
    peak: float | None = Field(
        default=None,
        description="The peak value of PSNR and SSIM: the range of the reference's type, if that "
        "is an integer of 8 or 16 bits. Otherwise 1, 255 or 65535, if no sample is negative and "
        "the greatest is 5% to 100% of that. Otherwise the reference's own range.",
    )
    model_id: str | None = None
    preview: PreviewReport | None = None
    layers: list[LayerReport] | None = None
    bytes: int | None = Field(default=None, description="The size of the codes.")
    bits_per_pixel: float | None = None
    nonzeros: list[int] | None = Field(default=None, description="Non-zero codes in each layer.")
    destination: str | None = Field(default=None, description="Where the result was written.")
    seconds: float = Field(default=0, description="The time the worker took.")
    version: str | None = Field(default=None, description="The release that made it, from 0.2.0.")
    warnings: list[str] = []
    notices: list[NoticeReport] = Field([], description="Each of `warnings`, with its code.")

    @model_validator(mode="before")
    @classmethod
    def _with_notices(cls, values: Any) -> Any:
        """Those of a job that an earlier release stored have the code `other`."""
        if isinstance(values, dict) and "notices" not in values:
            return values | {"notices": _reports(values.get("warnings", ()))}
        return values

    def finish(self, seconds: float) -> None:
        self.seconds, self.version = round(seconds, 3), deeprest.__version__

    def warn(self, warnings: Sequence[str]) -> None:
        self.warnings += warnings
        self.notices += _reports(warnings)


class Artifact(BaseModel):
    file: str
    media_type: str
    extension: str


class Outcome(BaseModel):
    """The result and files of a job that succeeded."""

    result: JobResult
    artifacts: dict[str, Artifact]


class Split(BaseModel):
    """The files in which a job has laid out its parts, and the time that took."""

    outline: str
    parts: list[str]
    seconds: float
    # A copy of the job's `source`, which its owner may move while the parts are worked on.
    source: str | None = None


class PartOutcome(BaseModel):
    # None if the part's file was lost, or was written by another release.
    file: str | None
    seconds: float


@dataclass(frozen=True)
class JobRecord:
    id: str
    spec: JobSpec
    status: Status
    progress: Progress
    outcome: Outcome | None
    error: Problem | None
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    parts: Parts | None = None

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")


@dataclass(frozen=True)
class Attempt:
    """A job, or a part of one, as it is passed to a worker."""

    job_id: str
    spec: JobSpec
    # The seconds for which the job waited to start, and for which it has run before this attempt.
    waited: float
    spent: float
    # The cause of each earlier worker crash during this job or part.
    crashes: list[str]
    # Raises a BaseException, not an Exception, once the job is cancelled or reassigned.
    report: Callable[[Progress], None]

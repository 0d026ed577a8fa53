"""What is recorded of a job. Stored records must stay readable, so fields are only ever added."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from service.problems import Problem

KindName = Literal["denoise"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]


class JobSpec(BaseModel):
    """What was asked for."""

    kind: KindName
    folder: str
    fields: dict[str, Any]
    # For each file field, the names of its files in the folder.
    inputs: dict[str, list[str]]
    # A hash of the request, which tells a repeat from a reused idempotency key.
    fingerprint: str


class Progress(BaseModel):
    fraction: float = Field(ge=0, le=1)
    stage: str


class JobResult(BaseModel):
    """What a job found. Which fields are there depends on its kind and its inputs."""

    sigma: float | None = Field(
        default=None, description="The noise level used, in sample units, after `strength`."
    )
    psnr: float | None = Field(
        default=None, description="In dB, of the file returned. At most 200, for an exact match."
    )
    input_psnr: float | None = Field(default=None, description="In dB, of the image sent.")
    ssim: float | None = None
    peak: float | None = Field(default=None, description="The peak value of PSNR and SSIM.")
    model_id: str | None = None
    seconds: float = Field(default=0, description="The time the worker took.")
    warnings: list[str] = []


class Artifact(BaseModel):
    file: str
    media_type: str
    extension: str


class Outcome(BaseModel):
    """What a job that succeeded left."""

    result: JobResult
    artifacts: dict[str, Artifact]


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

    @property
    def ended(self) -> bool:
        return self.status not in ("queued", "running")

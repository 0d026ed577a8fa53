"""Settings, from DEEPREST_* environment variables. None is required."""

import os
from pathlib import Path

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

_PREFIX = "DEEPREST_"
# Ignoring one of these would leave a server open, or its data somewhere unexpected.
_UNSUPPORTED = ("API_KEYS", "DATABASE_URL", "STORAGE_URL")


class SetupError(Exception):
    """The service cannot start as it is set up."""


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    data_dir: Path = Path("deeprest-data")
    max_upload_bytes: int = Field(default=512 << 20, gt=0)
    max_pixels: int = Field(default=150_000_000, gt=0)
    max_queued_jobs: int = Field(default=1000, gt=0)
    job_timeout_seconds: float = Field(default=3600, gt=0)
    retention_hours: float = Field(default=24, gt=0, le=876_000)
    sync_wait_seconds: float = Field(default=300, gt=0)


def load_settings() -> Settings:
    for name in _UNSUPPORTED:
        if os.environ.get(_PREFIX + name):
            raise SetupError(f"{_PREFIX}{name} is set, but this release does not support it.")
    try:
        return Settings()
    except ValidationError as error:
        causes = (f"{_PREFIX}{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise SetupError(" ".join(causes)) from None

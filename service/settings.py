"""Settings, from DEEPREST_* environment variables. None is required."""

import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import (
    BeforeValidator,
    ByteSize,
    Field,
    SecretStr,
    TypeAdapter,
    ValidationError,
    field_validator,
)
from pydantic_settings import BaseSettings, SettingsConfigDict

PREFIX = "DEEPREST_"
_KEY_NAME = re.compile(r"\w[\w.-]{0,63}", re.ASCII)
_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?((?:[kmgt]i?)?)b?", re.ASCII)
_LogLevel = Literal["debug", "info", "warning", "error", "critical"]


class SetupError(Exception):
    """The service cannot start as it is set up."""


def _entries(text: str) -> list[str]:
    return [entry.strip() for entry in text.split(",") if entry.strip()]


def _size(value: object) -> object:
    """Bytes, or a size such as 512MiB or 2GB. Kubernetes' 512Mi and 2G are taken too."""
    if not isinstance(value, str) or not value.strip()[-1:].isalpha():
        return value
    if size := _SIZE.fullmatch(value.strip().lower()):
        return int(TypeAdapter(ByteSize).validate_python(f"{size[1]}{size[2]}b"))
    raise ValueError("give a number of bytes, or a size such as 512MiB or 2GB")


def _names_by_key(text: str) -> dict[str, str]:
    """No message quotes an entry, since one that lacks its name is a key."""
    names = dict[str, str]()
    for number, entry in enumerate(_entries(text), start=1):
        name, _, key = (part.strip() for part in entry.partition(":"))
        if not (key and _KEY_NAME.fullmatch(name)):
            raise ValueError(
                f"entry {number} is not name:key, with a name of letters, digits and ._-"
            )
        if names.setdefault(key, name) != name:
            raise ValueError(f"entry {number} gives a key a second name")
    if len({name.lower() for name in names.values()}) < len(set(names.values())):
        raise ValueError("two names differ only in case, and could share a folder")
    return names


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, allow_inf_nan=False
    )

    data_dir: Path = Path("deeprest-data")
    database_url: SecretStr | None = None
    storage_url: str | None = None
    adopt_storage: bool = False
    api_keys: SecretStr | None = None
    named_api_keys: SecretStr | None = None
    files_url: str | None = None
    webhook_urls: str = ""
    webhook_secret: SecretStr | None = None
    log_level: Annotated[_LogLevel, BeforeValidator(str.lower)] = "info"
    root_path: str = ""
    cors_origins: str = ""
    log_format: Annotated[Literal["auto", "json", "text"], BeforeValidator(str.lower)] = "auto"
    max_upload_bytes: int = Field(default=512 << 20, gt=0)
    max_json_bytes: int = Field(default=32 << 20, gt=0)
    max_pixels: int = Field(default=150_000_000, gt=0)
    max_queued_jobs: int = Field(default=1000, gt=0)
    max_work_seconds: float = Field(default=7200, gt=0)
    job_timeout_seconds: float = Field(default=3600, gt=0)
    split_seconds: float = Field(default=20, gt=0)
    retention_hours: float = Field(default=24, gt=0, le=876_000)
    sync_wait_seconds: float = Field(default=300, gt=0)
    upload_pause_seconds: float = Field(default=300, gt=0)
    worker_timeout_seconds: float = Field(default=30, ge=2)

    _read_size = field_validator("max_upload_bytes", "max_json_bytes", mode="before")(_size)

    @field_validator("named_api_keys")
    @classmethod
    def _has_names(cls, keys: SecretStr | None) -> SecretStr | None:
        _names_by_key(keys.get_secret_value() if keys else "")
        return keys

    @field_validator("api_keys", "named_api_keys")
    @classmethod
    def _names_a_key(cls, keys: SecretStr | None) -> SecretStr | None:
        # A mistake such as "$FIRST,$SECOND" with both unset must not leave the server open.
        if keys is not None and not _entries(keys.get_secret_value()):
            raise ValueError("it is set, but holds no key")
        return keys

    @field_validator("root_path")
    @classmethod
    def _is_a_path(cls, path: str) -> str:
        """Normalise to one slash before each segment, and no trailing slash."""
        parts = [part for part in path.strip().split("/") if part]
        if not all(re.fullmatch(r"[\w.~-]*[\w~-]", part, re.ASCII) for part in parts):
            raise ValueError("give only the path, such as /denoiser, in letters, digits and -._~")
        return "".join(f"/{part}" for part in parts)

    @property
    def key_names(self) -> dict[str, str]:
        """The name of each key that has one."""
        return _names_by_key(self.named_api_keys.get_secret_value() if self.named_api_keys else "")

    @property
    def keys(self) -> list[str]:
        plain = _entries(self.api_keys.get_secret_value()) if self.api_keys else []
        return list(dict.fromkeys([*plain, *self.key_names]))

    @property
    def webhook_prefixes(self) -> list[str]:
        return _entries(self.webhook_urls)

    @property
    def origins(self) -> list[str]:
        return [origin.rstrip("/") for origin in _entries(self.cors_origins)]


def load_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        causes = (f"{PREFIX}{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors())
        raise SetupError(" ".join(causes)) from None

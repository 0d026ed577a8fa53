"""The safetensors container of models and codes: a versioned JSON header and a checksum."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import BinaryIO, TypeVar

import numpy as np
import safetensors
import safetensors.numpy
from pydantic import BaseModel, ConfigDict, ValidationError

from deeprest._runtime.arrays import Array
from deeprest.errors import DeepRestError

# One key, since safetensors writes several in an order that changes from run to run.
_METADATA_KEY = "deeprest"
_CHECKSUM = "checksum"
_MAX_HEADER_BYTES = 4 << 20
_DTYPES = {"F32": "<f4", "U8": "u1", "U16": "<u2"}


class Header(BaseModel):
    """Base of the parts of a file's JSON header."""

    model_config = ConfigDict(frozen=True, strict=True, extra="forbid", allow_inf_nan=False)


AnyHeader = TypeVar("AnyHeader", bound=Header)


def _checksum(header: str, tensors: Mapping[str, Array]) -> bytes:
    digest = hashlib.sha256(header.encode(errors="replace"))
    for name in sorted(tensors):
        digest.update(np.ascontiguousarray(tensors[name]).data)
    return digest.digest()


@dataclass(frozen=True)
class FileKind:
    """A kind of file: its name in the header, its newest version, and its reader's error."""

    name: str
    version: int
    noun: str
    error: type[DeepRestError]

    def _header_text(self, header: Header, version: int) -> str:
        fields = {"format": self.name, "version": version, **header.model_dump(mode="json")}
        return json.dumps(fields, separators=(",", ":"))

    def checksum(self, header: Header, tensors: Mapping[str, Array], version: int) -> bytes:
        return _checksum(self._header_text(header, version), tensors)

    def write(self, header: Header, tensors: Mapping[str, Array], version: int) -> bytes:
        """Pass the oldest `version` that can hold the contents, so that old releases read them."""
        contents = {name: np.ascontiguousarray(tensor) for name, tensor in tensors.items()}
        contents[_CHECKSUM] = np.frombuffer(self.checksum(header, tensors, version), np.uint8)
        return safetensors.numpy.save(contents, {_METADATA_KEY: self._header_text(header, version)})

    def read(self, data: bytes, schema: type[AnyHeader]) -> tuple[AnyHeader, dict[str, Array]]:
        """Check everything the container can, and return the header and the tensors."""
        text, fields = self._read_header(data)
        try:
            tensors = {
                name: np.frombuffer(entry["data"], _DTYPES[entry["dtype"]]).reshape(entry["shape"])
                for name, entry in safetensors.deserialize(data)  # type: ignore[no-untyped-call]
            }
        except (safetensors.SafetensorError, KeyError, ValueError) as error:
            raise self.damaged(f"it is cut short, or its tensors are wrong ({error})") from None
        stated = tensors.pop(_CHECKSUM, None)
        if stated is None or stated.tobytes() != _checksum(text, tensors):
            raise self.damaged("its checksum does not match its contents")
        return self.validate(fields, schema), tensors

    def peek(self, file: BinaryIO, schema: type[AnyHeader]) -> AnyHeader:
        """Read the header alone, which leaves the checksum unchecked."""
        return self.validate(self._read_header(file.read(8 + _MAX_HEADER_BYTES))[1], schema)

    def validate(self, fields: str | bytes, schema: type[AnyHeader]) -> AnyHeader:
        try:
            return schema.model_validate_json(fields)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))[:80]
            raise self.damaged(f"in its header, {place!r}: {first['msg']}") from None

    def _read_header(self, data: bytes) -> tuple[str, str]:
        """The header as it is written, and as JSON without its format and version."""
        length = int.from_bytes(data[:8], "little")
        if data[8:9] != b"{" or length > _MAX_HEADER_BYTES:
            raise self.error(f"This is not a DeepResT {self.noun}: it does not start like one.")
        if len(data) < 8 + length:
            raise self.damaged("it is cut short")
        try:
            text = json.loads(data[8 : 8 + length])["__metadata__"][_METADATA_KEY]
            fields = json.loads(text)
            name, version = fields.pop("format"), fields.pop("version")
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise self.error(
                f"This is not a DeepResT {self.noun}, or its header is damaged."
            ) from None
        if name != self.name:
            raise self.error(f"This is not a DeepResT {self.noun} but a {str(name)[:40]!r} file.")
        self.check_version(version)
        return text, json.dumps(fields)

    def check_version(self, version: object) -> None:
        if type(version) is not int or version < 1:
            raise self.damaged("its version is not a positive integer")
        if version > self.version:
            raise self.error(
                f"This {self.noun} has format version {version}, newer than the {self.version} "
                "this release reads. Upgrade DeepResT."
            )

    def damaged(self, cause: str) -> DeepRestError:
        return self.error(f"The {self.noun} is damaged: {cause}.")

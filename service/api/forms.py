"""Reading a request's body, and streaming its files to a folder.

Only its field name makes a part a file, since not all clients send a file name. A file name is
used only to name the downloads, never as a path.
"""

import asyncio
import hashlib
import re
import threading
from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import aclosing, asynccontextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO
from urllib.parse import parse_qsl

from fastapi import Request
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from deeprest import InvalidOptionError, TooLargeError
from deeprest.hosting import Options
from service.api.json_bodies import is_json, parts_of
from service.jobs.backend import Backend
from service.jobs.task import FileField
from service.problems import ServiceError

MAX_PARTS = 1000
_MAX_TEXT_BYTES, _MAX_ENCODED_BYTES = 4096, 1 << 16
_SNIFFED_BYTES = 256
# A JSON body takes several times its size while it is parsed.
_parsing = threading.Lock()


@dataclass
class Upload:
    """The fields and files of a request, collected as its body arrives."""

    folder: Path
    file_fields: Mapping[str, FileField]
    fields_type: type[Options]
    texts: list[tuple[str, str]]
    files: dict[str, list[Path]] = field(default_factory=dict)
    digests: dict[str, list[str]] = field(default_factory=dict)

    # The client's name for the first file of the first file field.
    file_name: str = ""

    def __post_init__(self) -> None:
        self._parts = 0
        self._file: BinaryIO | None = None

    def _check_name(self, name: str, is_file: bool) -> None:
        """Refuse an unknown name. For a file, suggest a file field even if an option is closer."""
        known = [*self.file_fields, *self.fields_type.model_fields]
        if name in known:
            return
        nearest = get_close_matches(name[:80].lower(), self.file_fields if is_file else known, 1)
        missing = [
            x for x, rules in self.file_fields.items() if rules.required and x not in self.files
        ]
        if is_file or (missing and not nearest):
            meant = [*nearest, *missing, *list(self.file_fields)[::-1]][0]
            raise InvalidOptionError(f"Unknown field {name[:80]!r}. Did you mean {meant!r}?")
        self.fields_type.check_names([name], *self.file_fields)

    def begin(self, name: str, file_name: str = "") -> None:
        self._parts += 1
        if self._parts > MAX_PARTS:
            raise TooLargeError(f"A request may have at most {MAX_PARTS} fields and files.")
        self._check_name(name, is_file=bool(file_name))
        self._name, self._text, self._digest = name, bytearray(), hashlib.sha256()
        if name == next(iter(self.file_fields)) and name not in self.files:
            self.file_name = file_name
        if name in self.file_fields:
            self._file = (self.folder / f"input.{self._parts}").open("wb")

    def write(self, data: bytes) -> None:
        if self._file is not None:
            self._file.write(data)
            self._digest.update(data)
        else:
            self._text += data
            if len(self._text) > _MAX_TEXT_BYTES:
                raise InvalidOptionError(
                    f"{self._name}: its value is over {_MAX_TEXT_BYTES} bytes."
                )

    def end(self) -> None:
        if self._file is None:
            self.texts.append((self._name, self._text.decode("utf-8-sig", errors="replace")))
            return
        path, size, rules = Path(self._file.name), self._file.tell(), self.file_fields[self._name]
        self.close()
        if size == 0 and not rules.required:
            return
        if self._name in self.files and not rules.repeated:
            raise InvalidOptionError(f"{self._name}: send one file, and one request for each.")
        self.files.setdefault(self._name, []).append(path)
        self.digests.setdefault(self._name, []).append(self._digest.hexdigest())

    def add(self, name: str, data: bytes) -> None:
        self.begin(name)
        self.write(data)
        self.end()

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            file.close()


def _malformed(cause: str) -> ServiceError:
    return ServiceError(422, "invalid_form", f"The multipart form is malformed: {cause}.")


class _FormReader:
    """Feeds the parts of a multipart body to an Upload."""

    def __init__(self, upload: Upload, boundary: bytes) -> None:
        self._upload = upload
        self._header, self._value, self._disposition = b"", b"", b""
        self.complete = False
        self.parser = MultipartParser(
            boundary,
            {
                "on_header_field": self._on_header_field,
                "on_header_value": self._on_header_value,
                "on_header_end": self._on_header_end,
                "on_headers_finished": self._on_headers_finished,
                "on_part_data": lambda data, start, end: upload.write(data[start:end]),
                "on_part_end": upload.end,
                "on_end": lambda: setattr(self, "complete", True),
            },
        )

    def _on_header_field(self, data: bytes, start: int, end: int) -> None:
        self._header += data[start:end]

    def _on_header_value(self, data: bytes, start: int, end: int) -> None:
        self._value += data[start:end]

    def _on_header_end(self) -> None:
        if self._header.lower() == b"content-disposition":
            self._disposition = self._value
        self._header = self._value = b""

    def _on_headers_finished(self) -> None:
        parameters = parse_options_header(self._disposition)[1]
        name, file_name = parameters.get(b"name"), parameters.get(b"filename", b"")
        self._disposition = b""
        if name is None:
            raise _malformed("a part has no name")
        self._upload.begin(name.decode(errors="replace"), file_name.decode(errors="replace"))


async def _limited(request: Request, backend: Backend, limit: int) -> AsyncGenerator[bytes]:
    too_large = TooLargeError(f"The upload is over the limit of {limit:,} bytes.")
    if (stated := int(request.headers.get("content-length", 0))) > limit:
        raise too_large
    backend.scratch.check_room(stated)
    received, chunks, patience = 0, request.stream(), backend.settings.upload_pause_seconds
    while True:
        try:
            async with asyncio.timeout(patience):
                chunk = await anext(chunks, None)
        except TimeoutError:
            detail = f"Nothing of the upload came for {patience:g} seconds. Send it again."
            raise ServiceError(408, "upload_stalled", detail, {"Connection": "close"}) from None
        if chunk is None:
            return
        if (received := received + len(chunk)) > limit:
            raise too_large
        if not stated:
            backend.scratch.check_room(len(chunk))
        if chunk:
            yield chunk


async def _read_form(upload: Upload, boundary: bytes | None, body: AsyncIterator[bytes]) -> None:
    if not boundary:
        raise _malformed("its Content-Type has no boundary; let the client set that header")
    try:
        reader = _FormReader(upload, boundary)
        async for chunk in body:
            await asyncio.to_thread(reader.parser.write, chunk)
    except FormParserError as error:
        raise _malformed(str(error)[:200]) from None
    if not reader.complete:
        raise _malformed("it ends before its closing boundary")


def _encoded_fields(head: bytes) -> list[tuple[str, str]]:
    """The fields of a URL-encoded form, if that is what it is.

    curl gives a raw file that type too. A form with no file must name a source, as no image does.
    """
    if len(head) > _MAX_ENCODED_BYTES or not re.fullmatch(rb"\w+=[^\0-\x1f]*", head.strip()):
        return []
    fields = parse_qsl(head.strip().decode(errors="replace"), keep_blank_values=True)
    return fields if "source" in dict(fields) else []


def _add_json(upload: Upload, path: Path) -> None:
    with _parsing:
        for name, data in parts_of(path.read_bytes(), upload.file_fields, upload.fields_type):
            upload.add(name, data)
    path.unlink()


async def _read_json(upload: Upload, head: bytes, body: AsyncIterator[bytes], limit: int) -> None:
    """It waits on disk, so that slow clients hold no memory."""
    with (path := upload.folder / "body.json").open("wb") as file:
        chunk: bytes | None = head
        while chunk:
            if file.tell() + len(chunk) > limit:
                raise TooLargeError(
                    f"A JSON body may have {limit:,} bytes. Send more in a form, or by source."
                )
            await asyncio.to_thread(file.write, chunk)
            chunk = await anext(body, None)
    await asyncio.to_thread(_add_json, upload, path)


async def _read_other(
    upload: Upload, body: AsyncIterator[bytes], media_type: bytes, max_json: int
) -> None:
    may_be_form = media_type == b"application/x-www-form-urlencoded"
    head, held_back = b"", _MAX_ENCODED_BYTES if may_be_form else _SNIFFED_BYTES
    while len(head) <= held_back and (chunk := await anext(body, None)):
        head += chunk
    if is_json(media_type, head):
        await _read_json(upload, head, body, max_json)
    elif may_be_form and (fields := _encoded_fields(head)):
        for name, text in fields:
            upload.add(name, text.encode())
    elif head:
        upload.begin(next(iter(upload.file_fields)))
        upload.write(head)
        async for chunk in body:
            await asyncio.to_thread(upload.write, chunk)
        upload.end()


@asynccontextmanager
async def receive(
    request: Request,
    backend: Backend,
    file_fields: Mapping[str, FileField],
    fields_type: type[Options],
    max_bytes: int,
) -> AsyncIterator[Upload]:
    """Read a form or JSON, or take any other body as the first file. The query adds fields."""
    media_type, parameters = parse_options_header(request.headers.get("content-type"))
    with backend.scratch.folder() as folder:
        upload = Upload(folder, file_fields, fields_type, request.query_params.multi_items())
        try:
            async with aclosing(_limited(request, backend, max_bytes)) as body:
                if media_type.lower() == b"multipart/form-data":
                    await _read_form(upload, parameters.get(b"boundary"), body)
                else:
                    await _read_other(
                        upload, body, media_type.lower(), backend.settings.max_json_bytes
                    )
        finally:
            upload.close()
        given = set(upload.files)
        has_source = any(name == "source" and text.strip() for name, text in upload.texts)
        if has_source and "source" in fields_type.model_fields:
            given.add(next(iter(file_fields)))
        for name, rules in file_fields.items():
            if rules.required and name not in given:
                raise InvalidOptionError(
                    f"{name}: no file was sent. With curl, add -F {name}=@FILE. "
                    "In JSON, give it as base64."
                )
        yield upload

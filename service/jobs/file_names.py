"""File names for results, derived from the name of the upload."""

import hashlib
import re
import unicodedata
from contextlib import suppress
from email.errors import HeaderParseError
from email.header import decode_header, make_header
from urllib.parse import quote

from deeprest.hosting import EXTENSIONS, READABLE_EXTENSIONS, format_name, split_name
from service.jobs.records import JobSpec

_MAX_STEM_BYTES = 160
# Browsers and curl escape quotes and line breaks in a file name this way.
_ESCAPES = re.compile("%22|%0A|%0D", re.IGNORECASE)
_ENCODED_WORD = re.compile(r"=\?[\w-]+\?[BbQq]\?[ -~]*\?=")
_OME = re.compile(r"\.ome$", re.IGNORECASE)
_FORBIDDEN = '<>:"|?*'
_KNOWN_EXTENSIONS = {*READABLE_EXTENSIONS, *EXTENSIONS.values(), "zip", "drc", "safetensors"}
_SUFFIXES = {
    "denoise": "denoised",
    "inpaint": "inpainted",
    "deblur": "deblurred",
    "decode": "decoded",
}


def _decoded(file_name: str) -> str:
    """.NET sends a name that is not ASCII as an encoded word (RFC 2047)."""
    if word := _ENCODED_WORD.fullmatch(file_name):
        with suppress(HeaderParseError, LookupError, ValueError):
            return str(make_header(decode_header(word[0])))
    return file_name


def base_name(file_name: str) -> str:
    # An encoded word can spell half a surrogate pair, which cannot be stored.
    return re.split(r"[/\\]", _decoded(file_name))[-1].encode(errors="replace").decode()


def _safe(stem: str) -> str:
    safe = ("_" if c in _FORBIDDEN or unicodedata.category(c)[0] == "C" else c for c in stem)
    return "".join(safe).encode()[:_MAX_STEM_BYTES].decode(errors="ignore").strip(" .")


def stem_of(file_name: str) -> str:
    """The name without its folders, its extension, or anything that a file system refuses."""
    return _safe(split_name(_ESCAPES.sub("_", base_name(file_name)))[0])


def attachment(file_name: str) -> str:
    """A Content-Disposition header (RFC 6266), with an ASCII fallback for older clients."""
    plain = re.sub(r"[^A-Za-z0-9 ._-]", "_", file_name)
    exact = "" if plain == file_name else f"; filename*=UTF-8''{quote(file_name, safe='')}"
    return f'attachment; filename="{plain}"{exact}'


def artifact_name(spec: JobSpec, name: str, extension: str, stem: str | None = None) -> str:
    if stem := stem or spec.stem:
        # Readers detect OME-TIFF by .ome.tif. Codes keep .ome to pass it to the decoded image.
        ome = ".ome" * bool(
            _OME.search(stem) and ((name, extension) == ("image", "tif") or name == "codes")
        )
        suffix = _SUFFIXES[spec.kind] if name == "image" else name
        return f"{_OME.sub('', stem)}-{suffix}{ome}.{extension}"
    return f"{name}-{spec.folder[:8]}.{extension}"


def _would_share(spec: JobSpec, artifact: str, extension: str, own: str, other: str) -> bool:
    """Whether another file beside the source would give a result of the same name."""
    stem, ending = split_name(other)
    if other == own or ending.lower() not in _KNOWN_EXTENSIONS:
        return False
    keeps_format = artifact == "image" and not spec.fields.get("output_format")
    # A DNG becomes a TIFF unless it is asked for, and a Zarr's name does not say which kind it is.
    keeps_format &= format_name(ending) not in ("dng", "zarr")
    if keeps_format and EXTENSIONS.get(format_name(ending), extension) != extension:
        return False
    names = (artifact_name(spec, artifact, extension, x) for x in (stem, split_name(own)[0]))
    return len(set(names)) == 1


def destination_name(
    spec: JobSpec, artifact: str, extension: str, own: str, beside: list[str]
) -> str:
    """A result's name in a folder, which keeps all that tells its input from those beside it."""
    stem, ending = split_name(own)
    plain = ending == extension and (extension == "tif" or not _OME.search(stem))
    shared = any(_would_share(spec, artifact, extension, own, other) for other in beside)
    if ending.lower() not in _KNOWN_EXTENSIONS or (shared and not plain):
        stem = own
    safe = _safe(_ESCAPES.sub("_", stem))
    # A whole name may in turn be the stem of another.
    clash = stem == own and any(split_name(other)[0] == own != other for other in beside)
    if safe and (safe != stem or clash):
        ome = ".ome" * bool(_OME.search(stem))
        digest = hashlib.sha256(stem.encode(errors="replace")).hexdigest()[:8]
        safe = f"{_OME.sub('', safe)}-{digest}{ome}"
    return artifact_name(spec, artifact, extension, safe)

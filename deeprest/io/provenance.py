"""Saying in a result which release and options made it. Nothing in that changes between runs."""

import json
from collections.abc import Mapping
from dataclasses import replace
from xml.sax.saxutils import escape

import deeprest
from deeprest.io.image import ImageFile
from deeprest.io.metadata import Metadata

PROGRAM = "DeepResT"
_OPENING = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    b'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/"><xmp:CreatorTool>'
)
_CLOSING = b"</xmp:CreatorTool></rdf:Description></rdf:RDF></x:xmpmeta>"


def statement(task: str, options: Mapping[str, object]) -> str:
    """The options are those that differ from the release's defaults."""
    given = (f"{x}={json.dumps(y, separators=(',', ':'))}" for x, y in options.items())
    return " ".join([PROGRAM, deeprest.__version__, task, *given]).replace('"', "")


def with_provenance(image: ImageFile, text: str) -> ImageFile:
    """It follows what the image says already, if it is itself a result."""
    whole = "; ".join(filter(None, (image.header.metadata.provenance, text)))
    first, *others = (
        replace(x, metadata=replace(x.metadata, provenance=whole)) for x in image.header.series
    )
    return replace(image, header=replace(first, others=tuple(others)))


def xmp_of(metadata: Metadata) -> bytes:
    """For a format with no other place for it. The user's own XMP is never rewritten."""
    packet, text = metadata.xmp, escape(metadata.provenance).encode()
    if not text or (packet and not packet.startswith(_OPENING + PROGRAM.encode())):
        return packet
    return packet.replace(_CLOSING, b"; " + text + _CLOSING) or _OPENING + text + _CLOSING

"""Saying in a result which release and options made it. Nothing in that changes between runs."""

import json
from collections.abc import Mapping
from dataclasses import replace
from xml.sax.saxutils import escape

import deeprest
from deeprest.io.image import ImageFile
from deeprest.io.metadata import Metadata

PROGRAM = "DeepResT"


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
    if metadata.xmp or not metadata.provenance:
        return metadata.xmp
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
        '<rdf:Description rdf:about="" xmlns:xmp="http://ns.adobe.com/xap/1.0/">'
        f"<xmp:CreatorTool>{escape(metadata.provenance)}</xmp:CreatorTool>"
        "</rdf:Description></rdf:RDF></x:xmpmeta>"
    ).encode()

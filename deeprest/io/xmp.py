"""XMP references to data appended after the picture: a motion photo's video, or a gain map."""

import re
from xml.dom.minidom import Document, Element

from deeprest.io.xml_text import descendants, parsed_xml, remove

_GOOGLE = "http://ns.google.com/photos/1.0/"
_CONTAINER, _ITEM, _CAMERA = (f"{_GOOGLE}{x}/" for x in ("container", "container/item", "camera"))
_GAIN_MAP = "http://ns.adobe.com/hdr-gain-map/1.0/"
_VIDEO_NAMES = ("MotionPhoto", "MicroVideo")


def _field(entry: Element, name: str) -> str:
    """RDF gives a field as an attribute or as an element."""
    for element in (entry, *descendants(entry)):
        if (element.namespaceURI, element.localName) == (_ITEM, name):
            return "".join(getattr(node, "data", "") for node in element.childNodes).strip()
        if element.hasAttributeNS(_ITEM, name):
            return element.getAttributeNS(_ITEM, name)
    return ""


def _drop(document: Document, namespace: str, names: tuple[str, ...]) -> None:
    for element in descendants(document):
        if element.namespaceURI == namespace and str(element.localName).startswith(names):
            remove(element)
        for own, name in list(element.attributes.keysNS()):
            if own == namespace and name.startswith(names):
                element.removeAttributeNS(own, name)


def _drop_items(document: Document, trailer_bytes: int) -> set[str]:
    """Drop items outside the trailer, counting back from the file's end. Return the kinds kept."""
    kept = set()
    for directory in document.getElementsByTagNameNS(_CONTAINER, "Directory"):
        for entry in reversed(descendants(directory, "li")[1:]):
            length = _field(entry, "Length")
            trailer_bytes -= max(1, int(length) if length.isdecimal() and len(length) < 18 else 1)
            if trailer_bytes < 0:
                remove(entry)
            else:
                kept.add(_field(entry, "Semantic"))
        if not kept:
            remove(directory)
    return kept


def claims_a_video(xmp: bytes) -> bool:
    return _CAMERA.encode() in xmp and bool(re.search(rb"(MotionPhoto|MicroVideo)(=.|>)\s*1", xmp))


def for_trailer(xmp: bytes, trailer_bytes: int, has_gain_map: bool = False) -> bytes:
    """The XMP without references to data outside the file's last `trailer_bytes` bytes."""
    if not (_CONTAINER.encode() in xmp or _GAIN_MAP.encode() in xmp or claims_a_video(xmp)):
        return xmp
    if (document := parsed_xml(xmp.rstrip(b"\0"))) is None:
        return xmp
    before = document.toxml()
    listed = bool(document.getElementsByTagNameNS(_CONTAINER, "Directory"))
    kept = _drop_items(document, trailer_bytes)
    if not ("MotionPhoto" in kept if listed else trailer_bytes):
        _drop(document, _CAMERA, _VIDEO_NAMES)
    if not ("GainMap" in kept if listed else has_gain_map):
        _drop(document, _GAIN_MAP, ("",))
    if document.toxml() == before:
        return xmp
    return "".join(node.toxml() for node in document.childNodes).encode()

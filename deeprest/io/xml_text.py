"""Editing the XML inside an image's metadata. minidom keeps the prefixes and comments."""

from xml.dom.minidom import Document, Element, parseString
from xml.parsers.expat import ExpatError


def parsed_xml(text: bytes) -> Document | None:
    """None if it is malformed. Text that is not UTF-8 is taken as Latin-1, as older tools write."""
    for attempt in (text, text.decode("latin-1")):
        try:
            return parseString(attempt)
        except (ExpatError, LookupError, ValueError):
            continue
    return None


def descendants(parent: Document | Element, name: str = "*") -> list[Element]:
    """The elements of this name under `parent`, in any namespace."""
    return list(parent.getElementsByTagNameNS("*", name))


def remove(*elements: Element) -> None:
    for element in elements:
        if element.parentNode is not None:
            element.parentNode.removeChild(element)

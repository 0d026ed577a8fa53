"""Warnings by their codes, because their words may change."""

from deeprest import hosting


def told(warnings):
    """What was said under each code. Look in it only for the value that a warning must name."""
    said = {}
    for notice in hosting.as_notices(warnings):
        said[notice.code] = f"{said.get(notice.code, '')} {notice.message}".strip()
    return said

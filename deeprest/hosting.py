"""The names that a program needs only if it hosts the library, as the service does."""

from deeprest.io.access import Access
from deeprest.io.drafts import Draft, clear_drafts, draft_of
from deeprest.io.folders import place_result
from deeprest.io.instruments.signatures import UNFINISHED, ZARR_METADATA

__all__ = [
    "UNFINISHED",
    "ZARR_METADATA",
    "Access",
    "Draft",
    "clear_drafts",
    "draft_of",
    "place_result",
]

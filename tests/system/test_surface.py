"""A program that was written against the last release must keep working."""

import json

import pytest

from tests.samples import STORED
from tests.surface import broken, surface

RELEASED = json.loads((STORED / "surface.json").read_text())
FORM = "openapi/paths//v1/denoise/post/requestBody/content/multipart/form-data/schema"


def test_nothing_that_was_released_is_removed_or_narrowed():
    assert broken(RELEASED, surface()) == []


def test_the_flags_of_newer_commands_are_recorded():
    flags = {"flags/inpaint --mask", "flags/deblur --psf", "flags/copy --to-database"}
    assert flags <= surface().keys()


@pytest.mark.parametrize(
    ("place", "value"),
    [
        ("python/denoise", None),
        ("python/Layout.tracks", None),
        ("python/read_image(source)/position", 1),
        ("python/denoise(preset)/default", "'fast'"),
        ("python/denoise(new)/required", True),
        ("python/OutputFormat/enum", ["png"]),
        ("flags/denoise --force", None),
        ("flags/denoise --new/required", True),
        ("settings/properties/max_pixels/default", 5),
        ("errors/queue_full", 503),
        ("openapi/components/schemas/Job/required", ["id"]),
        (f"{FORM}/required", ["image", "sigma"]),
        (f"{FORM}/properties/strength/maximum", 10),
        (f"{FORM}/properties/model_id/minLength", 32),
    ],
)
def test_a_removal_or_a_narrowing_is_noticed(place, value):
    assert broken(RELEASED, RELEASED | {place: value}) == [place]


def test_an_addition_or_a_widening_is_allowed():
    additions = {"python/new": True, "python/new(x)/required": True, f"{FORM}/properties/new": True}
    assert (
        broken(RELEASED, RELEASED | additions | {f"{FORM}/properties/strength/maximum": 999}) == []
    )

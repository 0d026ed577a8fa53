"""An image knows its axes and their spacing, and gives any region of itself."""

import numpy as np
import pytest

import deeprest
from deeprest.image.regions import Box, Region
from deeprest.io.image import as_file
from tests import samples
from tests.samples import saved

STACK = np.arange(2 * 4 * 3 * 6 * 8, dtype=np.uint16).reshape(2, 4, 3, 6, 8)
IMAGEJ = {"axes": "TZCYX", "unit": "nm", "spacing": 500, "finterval": 2}
OME = {"axes": "CTZYX", "PhysicalSizeX": 0.1, "TimeIncrement": 40, "TimeIncrementUnit": "ms"}


@pytest.mark.parametrize(
    ("data", "axes", "spacing"),
    [
        (
            saved(STACK, "tiff", imagej=True, resolution=(0.01, 0.02), metadata=IMAGEJ),
            "TZCYX",
            {"T": 2, "Z": 0.5, "Y": 0.05, "X": 0.1},
        ),
        (
            saved(STACK, "tiff", ome=True, photometric=1, metadata=OME),
            "CTZYX",
            {"T": 0.04, "X": 0.1},
        ),
        (saved(STACK[0, :, 0], "tiff", photometric=1, metadata=None), "QYX", {}),
        (
            saved(samples.grey(), "tiff", resolution=(100, 100), resolutionunit=3),
            "YX",
            {"Y": 100, "X": 100},
        ),
        (saved(samples.colour()), "YXS", {}),
    ],
    ids=["imagej", "ome", "pages", "resolution", "png"],
)
def test_a_file_names_its_axes(data, axes, spacing):
    layout = deeprest.inspect_image(data).layout
    assert (layout.axes, layout.spacing) == (axes, pytest.approx(spacing))


@pytest.mark.parametrize("channel_axis", range(5))
def test_a_region_is_read_wherever_the_channels_lie(channel_axis):
    image, box = as_file(STACK, channel_axis), Box(1, 2, 2, 3)
    frames = list(image.header.layout.each_frame(STACK))
    part = image.source.read(Region(len(frames) - 2, box), slice(1, 2))
    np.testing.assert_array_equal(part, frames[-2][box.slices][:, :, 1:2])

"""Stacks whose slices are not their first axis, written in formats that name their axes."""

import numpy as np
import pytest

import deeprest
from tests.samples import saved

VOLUME = np.random.default_rng(0).integers(0, 255, (6, 40, 50), np.uint8)


@pytest.mark.parametrize("given", ["npy", "tiff"])
@pytest.mark.parametrize("name", ["dicom", "fits", "mrc", "nifti", "ome-tiff", "ome-zarr"])
def test_a_conversion_has_the_slices_that_the_user_named(given, name, tmp_path):
    pages = {"photometric": "minisblack", "metadata": None} if given == "tiff" else {}
    (path := tmp_path / "stack").write_bytes(saved(np.moveaxis(VOLUME, 0, 2), given, **pages))
    image = deeprest.read_image(path, axes="YXZ", scratch=tmp_path)
    written = deeprest.read_image(deeprest.write_image(image, name))
    np.testing.assert_array_equal(written.pixels, VOLUME)

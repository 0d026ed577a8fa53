"""Version 2 of the codes, as first released. Version 1 is tested with each form."""

import numpy as np
import pytest

import deeprest
from tests.samples import STORED


@pytest.mark.parametrize("name", ["exact-v2.safetensors", "compact-v2.drc", "bundle-v2.drb"])
def test_stored_codes_decode_to_the_file_they_did(name):
    decoded = deeprest.write_image(deeprest.decode_file((STORED / name).read_bytes()))
    found, expected = map(deeprest.read_image, (decoded, (STORED / name).with_suffix(".tif")))
    assert found.header == expected.header
    for one, other in zip(found.series, expected.series, strict=True):
        np.testing.assert_allclose(one.pixels, other.pixels, atol=1)


def test_codes_that_need_nothing_new_are_version_1():
    image = np.arange(256, dtype=np.uint8).reshape(16, 16)
    assert deeprest.encode(image, form="compact").to_bytes()[4] == 1
    assert b'\\"version\\":1' in deeprest.encode(image).to_bytes()

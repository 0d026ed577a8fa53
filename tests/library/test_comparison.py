import io

import numpy as np
import pytest
from PIL import Image, ImageOps

import deeprest
from tests import samples
from tests.samples import saved

TRUTH = samples.grey(48, 64)
NOISY = samples.noisy_bytes(TRUTH, 10)
EXPECTED = samples.psnr(NOISY, TRUTH)
DEPTHS = {
    "8 bits": lambda image: image,
    "16 bits": lambda image: image.astype(np.uint16) * 257,
    "8 bits in 16": lambda image: image.astype(np.uint16),
    "floats to 1": lambda image: image / 255,
}


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ("8 bits", "16 bits"),
        ("16 bits", "8 bits"),
        ("8 bits", "8 bits in 16"),
        ("8 bits", "floats to 1"),
        ("floats to 1", "8 bits"),
        ("floats to 1", "16 bits"),
    ],
)
def test_a_reference_may_have_another_depth(own, other):
    quality = deeprest.compare(DEPTHS[own](NOISY), DEPTHS[other](TRUTH))
    assert quality.psnr == pytest.approx(EXPECTED)
    assert bool(quality.warnings) == (other != "8 bits in 16")


def test_twelve_bits_in_sixteen_meet_an_eight_bit_reference():
    quality = deeprest.compare((NOISY * (4095 / 255)).round().astype(np.uint16), TRUTH)
    assert (quality.psnr, quality.peak) == pytest.approx((EXPECTED, 4095), abs=0.01)


@pytest.mark.parametrize("orientation", range(2, 9))
def test_a_reference_may_be_upright_or_stored_like_the_image(orientation):
    noisy, truth = (saved(each, exif=samples.oriented(orientation)) for each in (NOISY, TRUTH))
    image = deeprest.read_image(noisy)
    upright = np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(truth))))
    assert deeprest.compare(image, upright).psnr == pytest.approx(EXPECTED)
    assert deeprest.compare(upright, image).psnr == pytest.approx(EXPECTED)
    assert deeprest.compare(image, TRUTH).psnr == pytest.approx(EXPECTED)


@pytest.mark.parametrize("other", [TRUTH.T, np.dstack([TRUTH] * 3), np.stack([TRUTH] * 2)])
def test_a_reference_of_another_shape_is_refused(other):
    with pytest.raises(deeprest.ReferenceMismatchError):
        deeprest.compare(NOISY, other)

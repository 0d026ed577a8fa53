import io

import numpy as np
import pytest
from PIL import Image

import deeprest
from tests import samples
from tests.samples import opened, saved

GREY, COLOUR = samples.grey(24, 32), samples.colour(24, 32)


def previews(data):
    image = deeprest.read_image(data)
    made = deeprest.Previews(image)
    return made.info, [opened(each) for each in made.pictures(image)]


def test_a_photograph_is_shown_as_it_is_and_upright():
    exif = Image.Exif()
    exif[274] = 6
    info, (before, _, removed) = previews(saved(np.dstack([COLOUR, GREY]), exif=exif))
    assert (info.width, info.height, info.stretched) == (24, 32, False)
    np.testing.assert_array_equal(before, np.rot90(np.dstack([COLOUR, GREY]), -1))
    assert (removed[..., :3] == 128).all()


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_floats_are_stretched_past_their_missing_pixels(scale):
    pixels = GREY * np.float32(scale)
    pixels[0, :3] = np.nan, np.inf, np.finfo(np.float32).min
    before = previews(saved(pixels, "tiff"))[1][0]
    assert (before.min(), before.max()) == (0, 255)
    assert np.corrcoef(before[1:].ravel(), GREY[1:].ravel())[0, 1] > 0.99


def test_a_constant_image_and_cmyk_can_be_shown():
    assert np.ptp(previews(saved(np.full((5, 5), 7, np.uint16)))[1][0]) == 0
    Image.fromarray(COLOUR).convert("CMYK").save(file := io.BytesIO(), "jpeg", quality=98)
    assert samples.psnr(previews(file.getvalue())[1][0], COLOUR) > 35


def test_a_huge_image_or_stack_is_thinned():
    info = deeprest.Previews(deeprest.read_image(saved(np.zeros((9000, 10), np.uint8)))).info
    assert (info.step, info.height) == (3, 3000)
    info = deeprest.Previews(deeprest.read_image(saved(np.zeros((5000, 2, 2)), "npy"))).info
    assert (len(info.frames), info.frames[-1], info.total_frames) == (2000, 4999, 5000)

"""Reading, denoising and saving from Python."""

import gc
import io

import numpy as np
import pytest
import tifffile
from PIL import Image

import deeprest
from deeprest.io import origins
from tests import samples
from tests.samples import opened, saved

NOISY = samples.noisy_bytes(samples.colour(32, 48), 15)


@pytest.fixture
def photo(tmp_path):
    exif = Image.Exif()
    exif.update({274: 6, 0x8769: {34855: 6400}})
    (path := tmp_path / "noisy.png").write_bytes(saved(NOISY, exif=exif))
    return path


@pytest.mark.parametrize(("name", "kind"), [("a.png", "PNG"), ("a.TIF", "TIFF"), ("a", "PNG")])
def test_three_lines_keep_the_metadata(photo, name, kind):
    clean = deeprest.denoise(deeprest.read_image(photo))
    assert type(clean) is np.ndarray
    path = photo.with_name(name)
    assert deeprest.save_image(clean, str(path)) == ()
    with Image.open(path) as image:
        assert (image.format, image.getexif()[274]) == (kind, 6)
    np.testing.assert_array_equal(opened(path.read_bytes()), clean)


def test_a_detailed_result_is_saved_like_a_plain_one(photo):
    result = deeprest.denoise_with_details(deeprest.read_image(photo))
    assert len({deeprest.write_image(each) for each in (result, result.image, result.file)}) == 1


def test_a_stack_is_saved_with_its_axes(tmp_path):
    stack = np.moveaxis(NOISY, 2, 0)
    data = saved(stack, "tiff", imagej=True, metadata={"axes": "CYX"})
    deeprest.save_image(deeprest.denoise(deeprest.read_image(data)), tmp_path / "a.tif")
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert tiff.series[0].axes == "CYX"


def test_any_array_can_be_saved_and_a_slice_is_just_an_array(photo):
    part = deeprest.denoise(deeprest.read_image(photo))[:8].copy()
    written = deeprest.write_image(part)
    np.testing.assert_array_equal(opened(written), part)
    assert deeprest.inspect_image(written).metadata.exif == b""


def test_a_header_is_forgotten_with_its_array(photo):
    key = id(deeprest.denoise(deeprest.read_image(photo)))
    gc.collect()
    assert key not in origins._origins


def test_a_file_that_is_open_only_for_writing_will_do(photo):
    image = deeprest.read_image(photo)
    with (path := photo.with_name("a")).open("wb") as file:
        assert "lossy" in deeprest.save_image(image, io.BytesIO(), "jpeg")[0]
        deeprest.save_image(image, file, "tiff")
    assert path.read_bytes() == deeprest.write_image(image, "tiff")


@pytest.mark.parametrize(
    ("image", "name", "cause"),
    [
        (NOISY / 2, "noisy.png", "tiff"),
        (NOISY, "a.gif", "\\.png"),
        ("a.png", "a.png", "Samples"),
    ],
    ids=["floats", "extension", "no image"],
)
def test_a_refusal_names_its_cause_and_changes_no_file(photo, image, name, cause):
    before = photo.read_bytes()
    with pytest.raises(deeprest.DeepRestError, match=cause):
        deeprest.save_image(image, photo.with_name(name))
    assert [path.read_bytes() for path in photo.parent.iterdir()] == [before]


def test_a_missing_folder_is_named_by_the_path_that_was_given(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent/a\.png"):
        deeprest.save_image(NOISY, tmp_path / "absent/a.png")

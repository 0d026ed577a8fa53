"""A result says which release and options made it."""

import pytest
import yaml

import deeprest
from tests import samples

GREY = samples.noisy_bytes(samples.grey(32, 48), 10)
SAID = f"DeepResT {deeprest.__version__} denoise preset=fast sigma=10.0".encode()


@pytest.mark.parametrize(
    "name",
    [
        "png",
        "jpeg",
        "tiff",
        "ome-tiff",
        "webp",
        "avif",
        "jxl",
        "fits",
        "nifti",
        "mrc",
        "dicom",
        "hdf5",
        "zarr",
    ],
)
def test_the_file_says_it_and_nothing_changes_from_run_to_run(name):
    first, second = (
        deeprest.write_image(deeprest.denoise(GREY, sigma=10, preset="fast", threads=n), name)
        for n in (1, 2)
    )
    assert SAID in first
    assert first == second


@pytest.mark.parametrize("name", ["png", "jpeg", "tiff", "webp", "avif", "jxl", "nifti"])
def test_a_second_run_is_added(name):
    first = deeprest.write_image(deeprest.denoise(GREY, sigma=10, preset="fast"), name)
    second = deeprest.write_image(deeprest.denoise(deeprest.read_image(first), sigma=3))
    assert SAID in second
    assert b"denoise sigma=3.0" in second


def test_it_stands_beside_the_users_own_software_and_comment():
    for data in (
        samples.saved(GREY, "tiff", software="Scope 3"),
        samples.saved(GREY, "jpeg", comment="Scope 3"),
    ):
        written = deeprest.write_image(
            deeprest.denoise(deeprest.read_image(data), sigma=10, preset="fast")
        )
        assert SAID in written
        assert b"Scope 3" in written


def test_the_citation_is_of_this_release():
    citation = yaml.safe_load((samples.ROOT / "CITATION.cff").read_text())
    assert citation["version"] == deeprest.__version__

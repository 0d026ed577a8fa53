"""The fields that the page needs of the server: crops, depths, and previews without work."""

import numpy as np
import pytest
from astropy.io import fits

import deeprest
from service.jobs.previews import picture_number
from service.jobs.records import PreviewReport
from tests import instruments, samples
from tests.instruments import counts, files_of, zipped
from tests.samples import opened, saved
from tests.system.server import SMALL, problem

TRUTH, VOLUME = samples.grey(64, 64), counts(samples.volume(9, 48))
PART = {"crop_left": 4, "crop_top": 8, "crop_width": 32, "crop_height": 24, "preset": "fast"}
FILES = {
    "imagej": lambda _: saved(VOLUME, "tiff", imagej=True, metadata={"axes": "ZYX"}),
    "ome": lambda _: saved(VOLUME[:2], "tiff", ome=True, metadata={"axes": "CYX"}),
    "fits": lambda _: instruments.fits_file(fits.PrimaryHDU(counts(TRUTH))),
    "dicom": lambda _: instruments.dicom_file(counts(TRUTH)),
    "series": lambda _: zipped(instruments.dicom_series(VOLUME)),
    "nifti": lambda _: instruments.nifti_file(VOLUME),
    "mrc": lambda folder: instruments.mrc_file(VOLUME, folder),
    "zarr": lambda folder: zipped(files_of(instruments.zarr_folder(folder / "z", VOLUME[None]))),
    "czi": lambda folder: instruments.czi_file([(counts(TRUTH), 0, {}, (0, 0))], folder),
    "raw": lambda _: instruments.dng_file(samples.colour()),
}


def preview(server, job, **query):
    return server.http.get(f"/v1/jobs/{job['id']}/preview.png", params=query)


@pytest.mark.parametrize("kind", FILES)
def test_a_part_of_any_file_can_be_tried(server, tmp_path, kind):
    data = FILES[kind](tmp_path)
    fields = {"crop_frame": 0, "preview": True, "preview_detail": True, "noise_map": True}
    job = server.run("denoise", {"image": data}, **PART, **fields)
    whole, part = map(deeprest.read_image, (data, server.artifact(job)))
    # A crop is measured on the picture as it is shown, and FITS shows its first row at the bottom.
    rows = slice(32, 56) if kind == "fits" else slice(8, 32)
    given = whole.picture[..., rows, 4:36, :].reshape(whole.header.layout.frames, -1)[:7]
    assert part.header.layout.size == (24, 32)
    assert np.corrcoef(part.picture.ravel(), given.ravel())[0, 1] > 0.8
    assert opened(preview(server, job, view="noise").content).shape == (24, 32)


def test_a_crop_applies_to_the_reference_and_the_mask(server):
    mask = np.zeros((64, 64), np.uint8)
    mask[12:15, 10:13] = 255
    files = {"image": saved(TRUTH | mask), "mask": saved(mask), "reference": saved(TRUTH)}
    job = server.run("inpaint", files, **PART)
    part = opened(server.artifact(job))
    assert job["result"]["psnr"] == pytest.approx(samples.psnr(part, TRUTH[8:32, 4:36]))
    assert job["result"]["psnr"] > job["result"]["input_psnr"] + 5


def test_an_image_can_be_drawn_without_any_work(server):
    job = server.run("denoise", {"image": SMALL}, preview_only=True)
    assert job["result"]["preview"]["views"] == ["before"]
    np.testing.assert_array_equal(
        opened(preview(server, job, view="before").content), opened(SMALL)
    )
    for query in ({"view": "after"}, {"view": "before", "tile": 0}):
        problem(preview(server, job, **query), 404, "artifact_not_found")
    waited = server.post("/v1/denoise", {"image": SMALL}, preview_only=True)
    np.testing.assert_array_equal(opened(waited.content), opened(SMALL))


def test_previews_that_were_stored_without_their_views_are_still_found():
    old = {"width": 9, "height": 9, "step": 1, "frames": [0, 1], "total_frames": 2, "channels": 2}
    report = PreviewReport.model_validate(old | {"stretched": True, "series": 1})
    assert picture_number(report, channel=1, index=1, tile=None, view="removed") == 11


@pytest.mark.slow
def test_a_job_that_is_split_works_on_its_crop(start):
    server = start("--workers=1", split_seconds=0.001)
    data = saved(counts(samples.volume(16, 64)), "tiff")
    job = server.run("denoise", {"image": data}, **PART, across="none", preview=True)
    part = deeprest.Crop(4, 8, 32, 24).image(deeprest.read_image(data))
    assert job["parts"]["total"] > 1
    expected = deeprest.denoise(part, preset="fast", across="none")
    np.testing.assert_array_equal(opened(server.artifact(job)), expected)


def test_the_depth_can_be_raised_and_lowered(server):
    deep = server.artifact(server.run("denoise", {"image": SMALL}, preset="fast", output_bits=16))
    exact = deeprest.denoise(opened(SMALL), preset="fast", output_dtype="float32")
    np.testing.assert_allclose(opened(deep), exact.clip(0, 255) * 257, atol=0.51)
    fields = {"preset": "fast", "output_bits": 8, "output_format": "jpeg"}
    job = server.run("denoise", {"image": instruments.dng_file(samples.colour())}, **fields)
    assert opened(server.artifact(job)).dtype == np.uint8
    job = server.run("denoise", {"image": saved(opened(SMALL) * np.uint16(257))}, **fields)
    assert samples.psnr(opened(server.artifact(job)), exact) > 35


@pytest.mark.parametrize(
    ("image", "fields"),
    [
        (SMALL, {"crop_left": 64}),
        (SMALL, {"crop_frame": 1}),
        (SMALL, {"output_bits": 12}),
        (SMALL, {"output_bits": 16, "output_dtype": "float32"}),
        (saved(TRUTH.astype(np.float32), "tiff"), {"output_bits": 8}),
    ],
    ids=["outside", "frame", "bits", "both", "floats"],
)
def test_fields_that_do_not_suit_the_image_are_refused_at_once(server, image, fields):
    problem(server.post("/v1/jobs/denoise", {"image": image}, **fields), 422, "invalid_field")

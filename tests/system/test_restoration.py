"""Inpainting and deblurring, as jobs, direct routes and commands."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

import deeprest
from benchmarks.blurs import blur, gaussian
from benchmarks.serving import COMMAND
from tests import samples
from tests.samples import opened, saved
from tests.system.server import problem

PSF = gaussian(1.3, 1.3)
BLURRED, TRUTH = blur(samples.grey(74, 74), PSF, 1, 0, wrap=False)
BLURRED = samples.noisy_bytes(BLURRED, 0)
HOLES = np.random.default_rng(0).random(TRUTH.shape) < 0.5


def test_a_deblurring_job_has_all_that_a_denoising_one_has(server):
    files = {
        "image": saved(BLURRED, dpi=(300, 300)),
        "psf": saved(PSF * 9, "npy"),
        "reference": saved(TRUTH),
    }
    job = server.run("deblur", files, preview=True, noise_map=True)
    result, file = job["result"], server.artifact(job)
    np.testing.assert_array_equal(opened(file), deeprest.deblur(BLURRED, PSF * 9))
    kept, given = (deeprest.inspect_image(each).metadata for each in (file, files["image"]))
    assert replace(kept, png_text=b"") == given
    assert b" deblur psf_sha256=" in kept.png_text
    assert result["psnr"] > result["input_psnr"] + 3
    (notice,) = result["notices"]
    assert (notice["code"], " 9" in notice["message"]) == ("psf_adjusted", True)
    assert deeprest.Model.from_bytes(server.artifact(job, "model")).id == result["model_id"]
    assert opened(server.artifact(job, "noise_map")).shape == TRUTH.shape
    assert server.http.get(f"/v1/jobs/{job['id']}/preview.png").status_code == 200


def test_the_direct_routes(server):
    reply = server.http.post("/v1/deblur?psf_sigma=1.3&preset=fast", content=saved(BLURRED))
    expected = deeprest.deblur(BLURRED, psf_sigma=1.3, preset="fast")
    np.testing.assert_array_equal(opened(reply.content), expected)
    files = {"image": ("old.png", saved(TRUTH * ~HOLES)), "mask": saved(HOLES, "npy")}
    reply = server.http.post("/v1/inpaint", files=files)
    np.testing.assert_array_equal(opened(reply.content), deeprest.inpaint(TRUTH, HOLES))
    assert "old-inpainted.png" in reply.headers["content-disposition"]


@pytest.mark.parametrize(
    ("kind", "files", "cause"),
    [
        ("deblur", {"psf": saved(PSF * 0, "npy")}, "all zero"),
        ("deblur", {"psf": saved(np.zeros((5, 5), np.uint8))}, "all zero"),
        ("deblur", {"psf": saved(PSF * np.nan, "tiff")}, "NaN"),
        ("deblur", {"psf": saved(np.ones((65, 9)), "npy")}, "larger than the image"),
        ("deblur", {"psf": saved(np.array([[{}]]), "npy")}, "real numbers"),
        ("deblur", {}, "Give one of psf"),
        ("inpaint", {"mask": saved(HOLES[:9])}, "same height and width"),
    ],
    ids=["zero", "black", "NaN", "large", "pickle", "none", "small mask"],
)
def test_what_cannot_be_used_is_refused_at_once(server, kind, files, cause):
    for route in (f"/v1/{kind}", f"/v1/jobs/{kind}"):
        reply = server.http.post(route, files={"image": saved(BLURRED), **files})
        problem(reply, 422, "invalid_field")
        assert cause in reply.json()["detail"]


@pytest.mark.slow
def test_the_commands(tmp_path):
    (folder := tmp_path / "in").mkdir()
    (folder / "old.png").write_bytes(saved(TRUTH * ~HOLES))
    (folder / "mask.png").write_bytes(saved(HOLES))
    (tmp_path / "soft.png").write_bytes(saved(BLURRED))
    np.save(tmp_path / "psf.npy", PSF)
    for line in (
        "inpaint in out --mask in/mask.png",
        "deblur soft.png out/sharp.tif --psf psf.npy",
    ):
        subprocess.run([COMMAND, *line.split()], cwd=tmp_path, check=True)
    results = {path.name: opened(path.read_bytes()) for path in (tmp_path / "out").iterdir()}
    assert results.keys() == {"old.png", "sharp.tif"}
    np.testing.assert_array_equal(results["old.png"], deeprest.inpaint(TRUTH, HOLES))
    np.testing.assert_array_equal(results["sharp.tif"], deeprest.deblur(BLURRED, PSF))

import json
import subprocess

import numpy as np
import pytest

import deeprest
from tests import samples
from tests.samples import opened, saved
from tests.system.server import DAMAGED, ENDLESS, LARGE, SMALL, TIME_LIMIT, problem
from tests.system.tools import need

TRUTH = samples.colour()
NOISY = samples.noisy_bytes(TRUTH, 15)


def test_the_curl_line(server, tmp_path):
    need("curl")
    (tmp_path / "noisy.png").write_bytes(saved(NOISY))
    line = f"curl -F image=@noisy.png {server.url}/v1/denoise -o clean.png"
    subprocess.run([*line.split(), "--noproxy", "*"], cwd=tmp_path, check=True)
    clean = opened((tmp_path / "clean.png").read_bytes())
    np.testing.assert_array_equal(clean, deeprest.denoise(NOISY))
    assert samples.psnr(clean, TRUTH) > samples.psnr(NOISY, TRUTH) + 5


def test_a_raw_body_takes_its_fields_from_the_query(server):
    reply = server.http.post(
        "/v1/denoise?sigma=12&keep=20&keep=10&preset=FAST&noise=", content=SMALL
    )
    assert (reply.headers["content-type"], reply.headers["x-sigma"]) == ("image/png", "12")
    expected = deeprest.denoise(opened(SMALL), sigma=12, keep=[20, 10], preset="fast")
    np.testing.assert_array_equal(opened(reply.content), expected)
    assert server.job(reply.headers["x-job-id"])["status"] == "succeeded"


@pytest.mark.parametrize(
    ("image", "kind"),
    [
        (NOISY[:, :, 1].astype(np.uint16) * 200, "png"),
        (NOISY, "tiff"),
        (samples.noisy(samples.grey(), 50), "tiff"),
        (NOISY / 255, "npy"),
    ],
    ids=["16-bit png", "rgb tiff", "float tiff", "npy"],
)
def test_the_format_and_sample_type_come_back(server, image, kind):
    reply = server.post("/v1/denoise", {"image": saved(image, kind)})
    assert kind in reply.headers["content-type"]
    np.testing.assert_array_equal(opened(reply.content), deeprest.denoise(image), strict=True)


def test_quality_is_that_of_the_file_returned(server):
    files = {"image": saved(NOISY), "reference": saved(TRUTH)}
    reply = server.post("/v1/denoise", files, output_format=" JPG ")
    assert reply.headers["content-type"] == "image/jpeg"
    assert "lossy" in server.notices(reply)
    expected = deeprest.compare(opened(reply.content), TRUTH)
    assert float(reply.headers["x-psnr"]) == pytest.approx(expected.psnr, abs=1e-3)
    result = server.job(reply.headers["x-job-id"])["result"]
    assert (result["ssim"], result["peak"]) == (pytest.approx(expected.ssim), 255)
    assert result["input_psnr"] == pytest.approx(samples.psnr(NOISY, TRUTH))


def test_the_result_says_what_noise_was_found(server):
    image = np.random.default_rng(0).poisson(samples.grey(200, 200) / 4).astype(np.uint16) * 4
    result = server.run("denoise", {"image": saved(image)}, strength=2, preset="fast")["result"]
    found, noise = deeprest.estimate_noise(image), result["noise"]
    assert (noise["kind"], noise["sigma"], result["sigma"]) == (
        "poisson",
        found.sigma,
        2 * found.sigma,
    )
    assert noise["description"] == found.description
    assert noise["channels"][0]["gain"] == pytest.approx(4, rel=0.1)


def test_a_perfect_match_is_still_json(server):
    flat = saved(np.full((20, 20), 7, np.uint8))
    result = server.run("denoise", {"image": flat, "reference": flat})["result"]
    assert (result["psnr"], result["input_psnr"], result["sigma"]) == (200, 200, 0)


def test_a_part_needs_no_file_name(server):
    reply = server.http.post("/v1/denoise", files={"image": (None, SMALL), "reference": ("", b"")})
    assert opened(reply.content).shape == (64, 64)


@pytest.mark.parametrize(
    ("files", "fields", "status", "code", "words"),
    [
        ({"image": SMALL}, {"sigam": 3}, 422, "invalid_field", "'sigma'"),
        ({"imgae": SMALL}, {}, 422, "invalid_field", "'image'"),
        ({"reference": SMALL}, {}, 422, "invalid_field", "image: no file"),
        ([("image", SMALL)] * 2, {}, 422, "invalid_field", "send one file"),
        ({"image": SMALL}, {"sigma": "inf"}, 422, "invalid_field", "finite"),
        ({"image": SMALL}, {"sigma": [1, 2]}, 422, "invalid_field", "twice"),
        ({"image": SMALL}, {"sigma": "9" * 5000}, 422, "invalid_field", "4096 bytes"),
        ({"image": SMALL}, {"iterations": 10**9}, 422, "invalid_field", "1000"),
        ({"image": SMALL}, {"stride": 12}, 422, "invalid_field", "patch size"),
        ({"image": SMALL}, {"model_id": "../x"}, 404, "model_not_found", "'../x'"),
        ({"image": SMALL[:900]}, {}, 422, "invalid_image", "image: The PNG file is damaged"),
        ({"image": b"noisy.png"}, {}, 415, "unsupported_image", "@"),
        ({"image": b""}, {}, 415, "unsupported_image", "empty"),
        ({"image": SMALL, "reference": LARGE}, {}, 422, "reference_mismatch", "340×400"),
        ({"image": SMALL, "reference": b"%PDF"}, {}, 415, "unsupported_image", "reference:"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_requests_are_refused_before_a_job_exists(server, files, fields, status, code, words):
    folders = set((server.data / "jobs").iterdir())
    assert words in problem(server.post("/v1/jobs/denoise", files, **fields), status, code)
    assert set((server.data / "jobs").iterdir()) == folders


@pytest.mark.parametrize(
    ("boundary", "body"),
    [
        ("", b"x"),
        ("; boundary=b", b"nonsense"),
        ("; boundary=b", b'--b\r\nContent-Disposition: form-data; name="image"\r\n\r\n' + SMALL),
    ],
    ids=["no boundary", "nonsense", "unfinished"],
)
def test_a_malformed_form_is_refused(server, boundary, body):
    headers = {"Content-Type": f"multipart/form-data{boundary}"}
    reply = server.http.post("/v1/denoise", content=body, headers=headers)
    assert "malformed" in problem(reply, 422, "invalid_form")


def test_damage_past_the_header_fails_the_job(server):
    reply = server.post("/v1/denoise", {"image": DAMAGED})
    assert "damaged" in problem(reply, 422, "invalid_image")
    job = server.http.get(reply.json()["job"]).json()
    assert (job["status"], job["error"]["code"]) == ("failed", "invalid_image")


def test_limits(start):
    server = start("--workers=0", max_upload_bytes=50_000, max_pixels=5000, max_queued_jobs=2)
    assert "50,000 bytes" in problem(server.post("/v1/denoise", {"image": LARGE}), 413, "too_large")
    problem(server.http.post("/v1/denoise", content=iter([LARGE])), 413, "too_large")
    wide = saved(np.zeros((10, 501), np.uint8))
    assert "5,010 pixels" in problem(server.post("/v1/denoise", {"image": wide}), 413, "too_large")
    server.submit()
    server.submit()
    reply = server.post("/v1/denoise", {"image": SMALL})
    problem(reply, 429, "queue_full")
    assert int(reply.headers["retry-after"]) > 0


@pytest.mark.slow
def test_a_job_outlasts_the_wait_and_then_its_time_limit(start):
    server = start("--workers=1", sync_wait_seconds=0.2, job_timeout_seconds=TIME_LIMIT)
    reply = server.post("/v1/denoise", {"image": LARGE}, **ENDLESS)
    assert reply.headers["location"] in problem(reply, 504, "still_running")
    error = server.job(reply.headers["x-job-id"], wait=100)["error"]
    assert (error["code"], f"{TIME_LIMIT} seconds" in error["detail"]) == ("job_timeout", True)
    server.finish(server.submit())


def test_the_openapi_document_suits_generated_clients(server):
    document = server.http.get("/openapi.json").json()
    text = json.dumps(document)
    assert not any(word in text for word in ("anyOf", "prefixItems", "null", "HTTPValidationError"))
    form = document["paths"]["/v1/jobs/denoise"]["post"]["requestBody"]["content"]
    properties = form["multipart/form-data"]["schema"]["properties"]
    assert properties["image"]["format"] == "binary"
    for name, schema in properties.items():
        leaf = schema.get("items", schema)
        assert schema["description"], name
        if leaf["type"] in ("number", "integer"):
            assert "maximum" in leaf, name
            assert {"minimum", "exclusiveMinimum"} & leaf.keys(), name


def test_the_api_process_loads_no_kernels(server):
    server.finish(server.submit())
    api, *workers = server.family()
    loaded = [any("llvmlite" in m.path for m in p.memory_maps()) for p in (api, *workers)]
    assert loaded == [False, True, True]


@pytest.mark.parametrize(
    ("sent", "given"),
    [
        ("cells.OME.tiff", 'filename="cells-denoised.ome.tif"'),
        ("=?utf-8?B?57Sw6IOeLnRpZg==?=", "%E7%B4%B0%E8%83%9E-denoised.tif"),
        ("=?utf-8?Q?a=0D=0Ab/=2E=2E/c=0A.tif?=", 'filename="c_-denoised.tif"'),
        ("=?nothing?B?YQ==?=", "nothing_B_YQ"),
    ],
)
def test_a_download_is_named_as_its_readers_and_its_sender_expect(server, sent, given):
    reply = server.http.post("/v1/denoise", files={"image": (sent, saved(opened(SMALL), "tiff"))})
    assert given in reply.headers["content-disposition"]


@pytest.mark.parametrize(("field", "name"), [("file", "a.png"), ("file", None), ("size", "a.png")])
def test_a_file_under_another_name_is_told_the_right_one(server, field, name):
    reply = server.http.post("/v1/denoise", files={field: (name, SMALL)})
    assert "Did you mean 'image'?" in problem(reply, 422, "invalid_field")


def test_floats_and_the_noise_map_come_as_tiffs(server):
    fields = {"output_dtype": "float32", "noise_map": True, "preview": True}
    job = server.run("denoise", {"image": saved(NOISY), "reference": saved(TRUTH)}, **fields)
    expected = deeprest.denoise_with_details(NOISY, output_dtype="float32", noise_map=True)
    assert set(job["artifacts"]) == {"image", "model", "noise_map"}
    np.testing.assert_array_equal(opened(server.artifact(job)), expected.image, strict=True)
    reply = server.http.get(job["artifacts"]["noise_map"])
    assert reply.headers["content-type"] == "image/tiff"
    np.testing.assert_array_equal(opened(reply.content), expected.noise_map, strict=True)
    assert job["result"]["psnr"] == pytest.approx(samples.psnr(expected.image, TRUTH))
    shown = opened(server.http.get(f"/v1/jobs/{job['id']}/preview.png").content)
    assert np.abs(shown - np.clip(expected.image, 0, 255)).max() <= 0.5


def test_floats_in_a_format_without_them_are_refused_before_any_work(server):
    reply = server.post(
        "/v1/jobs/denoise", {"image": SMALL}, output_dtype="float32", output_format="png"
    )
    assert reply.status_code == 422
    assert "Choose tiff or npy" in reply.json()["detail"]


def test_a_stack_says_what_was_assumed_and_its_model_is_3d(server):
    truth = samples.film(6, 64)
    file = saved(np.moveaxis(samples.noisy(truth, 20), 0, 2), "npy")
    results = {}
    for across in ("auto", "none"):
        reply = server.http.post(f"/v1/denoise?axes=yxt&across={across}", content=file)
        result = server.job(reply.headers["x-job-id"])["result"]
        model = server.http.get(f"/v1/models/{result['model_id']}").json()
        quality = samples.psnr(np.moveaxis(opened(reply.content), 2, 0), truth)
        results[across] = result["stack"]["across"], model["patch_depth"], quality
    assert (results["auto"][:2], results["none"][:2]) == (("T", 4), ("", 1))
    assert results["auto"][2] > results["none"][2] + 2
    refused = server.http.post("/v1/denoise?axes=TZYX", content=file)
    assert (refused.status_code, refused.json()["code"]) == (422, "invalid_field")

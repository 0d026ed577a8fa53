import numpy as np
import pytest

import deeprest
from tests import samples
from tests.forging import forged
from tests.samples import opened, saved
from tests.system.server import LARGE, SMALL, problem, unpack_data_folder

MODEL = (samples.STORED / "model-v1.safetensors").read_bytes()
EXACT = (samples.STORED / "exact-v1.safetensors").read_bytes()
COMPACT = (samples.STORED / "compact-v1.drc").read_bytes()
COLOUR = samples.colour()
FORMS = {"exact": {"form": "exact"}, "compact": {"form": "compact", "target_psnr": 37}}


def test_a_model_from_learning_to_deletion(server):
    job = server.run("learn", [("images", SMALL), ("images", LARGE)], keep=[20, 10], iterations=7)
    model_id, layers = job["result"]["model_id"], job["result"]["layers"]
    assert [(layer["maps"], layer["maps_kept"]) for layer in layers] == [
        (64, 20),
        (20, 10),
        (10, 0),
    ]
    for layer in layers:
        assert len(layer["objective"]) == 8
        assert layer["objective"][-1] < layer["objective"][0]
        assert 0.9 < layer["sparsity"] < 1

    address = f"/v1/models/{model_id}"
    data = server.artifact(job, "model")
    server.http.delete(f"/v1/jobs/{job['id']}")
    assert server.http.get("/v1/models").json()["models"][0] == server.http.get(address).json()
    assert server.http.get(f"{address}/file").content == data
    expected = deeprest.learn([opened(SMALL), opened(LARGE)], keep=[20, 10], iterations=7)
    assert data == expected.to_bytes()
    assert opened(server.http.get(f"{address}/atoms.png").content).std() > 30
    problem(server.http.get(f"{address}/atoms.png?channel=1"), 422, "invalid_field")

    reply = server.post("/v1/denoise", {"image": SMALL}, model_id=model_id)
    np.testing.assert_array_equal(
        opened(reply.content), deeprest.denoise(opened(SMALL), model=expected)
    )
    assert server.http.delete(address).status_code == 204
    for reply in (server.http.get(address), server.http.delete(address)):
        problem(reply, 404, "model_not_found")


def test_a_denoise_jobs_model_goes_with_it_unless_uploaded(server):
    jobs = [server.run("denoise", {"image": SMALL}, sigma=sigma) for sigma in (11.1, 11.2)]
    addresses = [f"/v1/models/{job['result']['model_id']}" for job in jobs]
    assert server.http.get(addresses[0]).json()["permanent"] is False
    reply = server.post("/v1/models", {"model": server.artifact(jobs[1], "model")})
    assert (reply.status_code, reply.headers["location"]) == (201, addresses[1])
    for job in jobs:
        server.http.delete(f"/v1/jobs/{job['id']}")
    assert [server.http.get(address).status_code for address in addresses] == [404, 200]


@pytest.mark.slow
def test_round_trips_across_a_restart_and_two_servers(server, start):
    first = start("--workers=1")
    image = saved(COLOUR)
    model_id = first.run("learn", {"images": image}, iterations=9)["result"]["model_id"]
    encoded = [
        first.run("encode", {"image": image}, model_id=model_id, embed_model=embed, **fields)
        for fields in FORMS.values()
        for embed in (True, False)
    ]
    first.kill()
    first.start()

    files = [first.artifact(job, "codes") for job in encoded]
    detail = problem(server.post("/v1/jobs/decode", {"codes": files[3]}), 404, "model_not_found")
    assert model_id in detail
    model = first.http.get(f"/v1/models/{model_id}/file").content
    for _ in range(2):
        assert server.post("/v1/models", {"model": model}).json()["id"] == model_id
    pictures = []
    for job, codes in zip(encoded, files, strict=True):
        result = job["result"]
        assert (result["bytes"], result["bits_per_pixel"]) == (len(codes), len(codes) * 8 / 96**2)
        assert min(result["nonzeros"]) > 0
        decoded = [
            (each, each.run("decode", {"codes": codes, "reference": image}))
            for each in (first, server)
        ]
        assert {job["result"]["psnr"] for _, job in decoded} == {result["psnr"]}
        (picture,) = {each.artifact(job) for each, job in decoded}
        pictures.append(picture)
    assert 37 <= samples.psnr(opened(pictures[3]), COLOUR) < 37.05
    for each in (first, server):
        denoised = each.post(
            "/v1/denoise", {"image": image}, model_id=model_id, preset="fast", noise="white"
        )
        np.testing.assert_array_equal(opened(denoised.content), opened(pictures[0]))
    assert pictures[0] == pictures[1]


def test_codes_that_name_a_new_model_outlive_their_job(server):
    jpeg = saved(COLOUR, "jpeg")
    job = server.run("encode", {"image": jpeg}, form="COMPACT", embed_model="false")
    codes = server.artifact(job, "codes")
    server.http.delete(f"/v1/jobs/{job['id']}")
    picture = server.artifact(server.run("decode", {"codes": codes}))
    assert picture.startswith(b"\x89PNG")
    assert samples.psnr(opened(picture), opened(jpeg)) >= 40


@pytest.mark.slow
def test_deleting_a_model_breaks_no_accepted_job(start):
    server = start("--workers=0")
    model_id = server.post("/v1/models", {"model": MODEL}).json()["id"]
    job_id = server.submit(model_id=model_id)
    server.http.delete(f"/v1/models/{model_id}")
    server.kill()
    assert server.start("--workers=1").finish(job_id)["result"]["model_id"] == model_id


@pytest.mark.parametrize(
    ("path", "files", "status", "code", "words"),
    [
        ("models", {"model": MODEL[:-5]}, 422, "invalid_model", "cut short"),
        ("models", {"model": forged(MODEL, {"version": 9})}, 422, "invalid_model", "newer"),
        ("models", {"model": SMALL}, 422, "invalid_model", "not a DeepResT model"),
        ("models", {"model": EXACT}, 422, "invalid_model", "deeprest-codes"),
        ("jobs/decode", {"codes": MODEL}, 422, "invalid_codes", "deeprest-model"),
        ("jobs/decode", {"codes": COMPACT[:-5]}, 422, "invalid_codes", "cut short"),
        ("jobs/decode", {"codes": EXACT, "reference": SMALL}, 422, "reference_mismatch", "24×20"),
        (
            "jobs/decode",
            {"codes": forged(EXACT, {"image.shape.0": 10**9})},
            413,
            "too_large",
            "limit",
        ),
        (
            "jobs/learn",
            [("images", SMALL), ("images", saved(COLOUR))],
            422,
            "invalid_image",
            "Image 2",
        ),
        ("jobs/learn", [("images", SMALL), ("images", b"")], 415, "unsupported_image", "file 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_at_once(server, path, files, status, code, words):
    assert words in problem(server.post(f"/v1/{path}", files), status, code)


def test_a_wrong_model_and_late_damage_name_their_causes(server):
    wrong = server.post("/v1/models", {"model": MODEL}).json()["id"]
    reply = server.post("/v1/jobs/decode", {"codes": COMPACT}, model_id=wrong)
    assert wrong in problem(reply, 422, "model_mismatch")
    flipped = EXACT[:-99] + bytes([EXACT[-99] ^ 4]) + EXACT[-98:]
    job = server.job(server.post("/v1/jobs/decode", {"codes": flipped}).json()["id"], wait=100)
    assert (job["status"], job["error"]["code"]) == ("failed", "invalid_codes")
    assert "checksum" in job["error"]["detail"]


@pytest.mark.parametrize(("version", "key"), [(1, ""), (2, "stored"), (3, "stored"), (4, "stored")])
def test_a_data_folder_of_each_version_opens_whole(start, tmp_path, version, key):
    """It was killed holding a model, a job of each kind that ended, a running one and a queued."""
    unpack_data_folder(version, tmp_path / "server/data")
    server = start("--workers=1", retention_hours=876_000, api_keys=key)
    server.http.headers["Authorization"] = f"Bearer {key}".strip()
    listed = server.http.get("/v1/jobs").json()["jobs"][::-1]
    jobs = [server.job(job["id"], wait=150) for job in listed]
    assert [(job["kind"], job["status"]) for job in jobs] == [
        ("learn", "succeeded"),
        ("encode", "succeeded"),
        ("decode", "succeeded"),
        ("denoise", "failed"),
        ("denoise", "succeeded"),
        ("denoise", "succeeded"),
    ]
    (model,) = server.http.get("/v1/models").json()["models"]
    assert server.http.get(f"/v1/models/{model['id']}/file").content == server.artifact(
        jobs[0], "model"
    )
    decoded = deeprest.decode(server.artifact(jobs[1], "codes"))
    np.testing.assert_allclose(decoded, opened(server.artifact(jobs[2])), atol=1)
    if version >= 3:
        assert len(server.http.get("/v1/jobs?label=kept").json()["jobs"]) == len(jobs)
        assert server.http.get("/v1/models/lens").json() == model
    assert jobs[3]["error"]["code"] == "invalid_image"
    assert [opened(server.artifact(job)).shape for job in jobs[4:]] == [(64, 64)] * 2


def test_a_model_carries_the_noise_of_its_repeats(server):
    def counts(*shape):
        light = np.broadcast_to(samples.grey(96, 96), (*shape, 96, 96))
        return (2 * np.random.default_rng(len(shape)).poisson(light / 2)).astype(np.uint16)

    repeats = saved(counts(12), "tiff", imagej=True, metadata={"axes": "TYX"})
    learned = server.run("learn", [("images", repeats)], keep_noise=True, iterations=1)["result"]
    assert learned["noise"]["channels"][0]["gain"] == pytest.approx(2, rel=0.05)
    assert server.http.get(f"/v1/models/{learned['model_id']}").json()["keeps_noise"]
    crop = [("image", saved(counts()[:28, :28], "tiff"))]
    for fields in {"model_id": learned["model_id"]}, {"noise_gain": 2}:
        result = server.run("denoise", crop, **fields)["result"]
        assert result["noise"]["channels"][0]["gain"] == pytest.approx(2, rel=0.05)
    assert server.run("denoise", [("image", repeats)])["result"]["stack"]["series"] == "T"

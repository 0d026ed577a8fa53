"""Labels, what a job shows of itself, and the names of models."""

import io
import json
import uuid
import zipfile

from tests.system.server import BORIS, DAMAGED, LARGE, SMALL, problem

ODD = "night 1/../<b>&'%_ µ\"\nx"


def submit(server, name, data=SMALL, **fields):
    reply = server.http.post(
        "/v1/jobs/denoise", files={"image": (name, data)}, data={"preset": "fast", **fields}
    )
    return reply.raise_for_status().json()["id"]


def listed(server, **query):
    return [job["id"] for job in server.http.get("/v1/jobs", params=query).json()["jobs"]]


def test_a_job_shows_its_label_input_and_options(server):
    job = server.finish(submit(server, "plates/A1 µ.png", label=ODD, strength="1.5"))
    assert (job["label"], job["input_name"]) == (ODD, "A1 µ.png")
    assert job["options"].items() >= {"preset": "fast", "strength": 1.5, "noise": "auto"}.items()
    assert server.job(submit(server, "=?utf-7?Q?+2AA-.png?="))["input_name"] == "?.png"
    for label in ("x" * 201, "a\0b"):
        assert "label" in problem(
            server.post("/v1/jobs/denoise", {"image": SMALL}, label=label), 422, "invalid_field"
        )


def test_a_labels_jobs_are_listed_zipped_and_cancelled(start, backend):
    server = start("--workers=1", environment=backend)
    ids = [submit(server, *each, label=ODD) for each in (["a.png"], ["A.png"], ["b.png", DAMAGED])]
    other = submit(server, "c.png", label=ODD[:-1])
    server.finish(other)
    assert listed(server, label=ODD) == ids[::-1]
    assert listed(server, label=ODD, status="succeeded", limit=1, offset=1) == ids[:1]

    reply = server.http.get("/v1/results.zip", params={"label": ODD})
    assert "content-length" not in reply.headers
    with zipfile.ZipFile(io.BytesIO(reply.content)) as archive:
        first, second, failed = json.loads(archive.read("manifest.json"))["jobs"]
        assert archive.namelist() == [
            "a-denoised.png",
            f"A-denoised-{ids[1][:12]}.png",
            "manifest.json",
        ]
        assert [archive.read(x["file"]) for x in (first, second)] == [server.artifact(first)] * 2
    assert (failed["error"]["code"], failed.get("file")) == ("invalid_image", None)

    slow = [submit(server, "d.png", LARGE, label=ODD, preset="paper") for _ in range(3)]
    spared = submit(server, "e.png")
    assert server.http.post("/v1/jobs/cancel", params={"label": ODD}).json() == {"cancelled": 3}
    assert listed(server, label=ODD, status="cancelled") == slow[::-1]
    server.finish(spared)
    server.http.delete(f"/v1/jobs/{other}")
    assert listed(server, label=ODD[:-1]) == []


def test_a_label_is_needed_and_is_each_keys_own(keyed):
    keyed.finish(submit(keyed, "a.png", label=(label := uuid.uuid4().hex)))
    problem(keyed.http.post("/v1/jobs/cancel?label="), 422, "invalid_field")
    stranger = {"Authorization": f"Bearer {BORIS}"}
    assert keyed.http.get(f"/v1/jobs?label={label}", headers=stranger).json() == {"jobs": []}
    problem(
        keyed.http.get(f"/v1/results.zip?label={label}", headers=stranger), 404, "job_not_found"
    )


def test_a_models_name_stands_for_its_id_and_moves_to_its_successor(start, backend):
    server = start("--workers=1", environment=backend)
    first = server.run("learn", {"images": SMALL}, name="Änne's lens", preset="fast")["result"][
        "model_id"
    ]
    used = server.run("denoise", {"image": SMALL}, model_id="ÄNNE'S LENS", preset="fast")
    assert server.http.get("/v1/models/änne's lens").json()["id"] == first
    assert used["options"]["model_id"] == "änne's lens"

    second = server.run("denoise", {"image": SMALL}, preset="fast", iterations=1)["result"][
        "model_id"
    ]
    named = server.http.post(f"/v1/models/{second}/name", params={"name": "Änne's lens"}).json()
    assert (named["name"], named["permanent"]) == ("Änne's lens", True)
    assert "name" not in server.http.get(f"/v1/models/{first}").json()
    data = server.http.get(f"/v1/models/{first}/file").content
    assert server.post("/v1/models", {"model": data}, name="old").json()["name"] == "old"
    problem(server.post("/v1/models", {"model": data}, name=second), 422, "invalid_field")
    assert server.http.delete("/v1/models/old").status_code == 204
    assert [model["id"] for model in server.http.get("/v1/models").json()["models"]] == [second]


def test_the_zips_files_are_dated_and_readable(server):
    server.finish(server.submit(label="dated"))
    with zipfile.ZipFile(io.BytesIO(server.http.get("/v1/results.zip?label=dated").content)) as got:
        assert {(x.date_time[0] > 2020, x.external_attr >> 16) for x in got.infolist()} == {
            (True, 0o100644)
        }


def test_a_labels_jobs_are_deleted_and_no_others(keyed):
    label, theirs = uuid.uuid4().hex, {"Authorization": f"Bearer {BORIS}"}
    ended = keyed.finish(submit(keyed, "a.png", label=label))["id"]
    running, other = keyed.submit(LARGE, label=label, preset="paper"), submit(keyed, "b.png")
    assert keyed.http.delete(f"/v1/jobs?label={label}", headers=theirs).json() == {"deleted": 0}
    for query in ("", "?label="):
        assert "label" in problem(keyed.http.delete(f"/v1/jobs{query}"), 422, "invalid_field")
    assert keyed.http.delete(f"/v1/jobs?label={label}").json() == {"deleted": 2}
    assert [keyed.http.get(f"/v1/jobs/{x}").status_code for x in (ended, running, other)] == [
        404,
        404,
        200,
    ]

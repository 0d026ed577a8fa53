import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import deeprest
from tests.samples import opened
from tests.system.server import ENDLESS, LARGE, SLOW, SMALL, problem, until


def test_a_job_from_submission_to_deletion(server):
    reply = server.post("/v1/jobs/denoise", {"image": SMALL})
    address = reply.headers["location"]
    assert (reply.status_code, address) == (202, f"/v1/jobs/{reply.json()['id']}")
    job = server.finish(reply.json()["id"])
    assert job["progress"] == {"fraction": 1.0, "stage": "done"}
    assert not {"psnr", "input_psnr", "ssim"} & job["result"].keys()

    expected = deeprest.denoise_with_details(opened(SMALL))
    assert (job["result"]["sigma"], job["result"]["model_id"]) == (
        expected.sigma,
        expected.model.id,
    )
    assert server.artifact(job, "model") == expected.model.to_bytes()
    for _ in range(2):
        np.testing.assert_array_equal(opened(server.artifact(job)), expected.image)
    problem(server.http.get(f"{address}/artifacts/codes"), 404, "artifact_not_found")
    problem(server.http.post(f"{address}/cancel"), 409, "job_ended")

    assert server.http.delete(address).status_code == 204
    for path in (address, f"{address}/events", job["artifacts"]["image"]):
        problem(server.http.get(path), 404, "job_not_found")
    assert not list((server.data / "jobs").glob(f"{job['id']}*"))


def test_events_follow_a_job_to_its_end(server):
    with server.http.stream("GET", f"/v1/jobs/{server.submit(LARGE, **SLOW)}/events") as stream:
        assert stream.headers["content-type"].startswith("text/event-stream")
        jobs = [json.loads(line[5:]) for line in stream.iter_lines() if line.startswith("data:")]
    fractions = [job["progress"]["fraction"] for job in jobs]
    assert fractions == sorted(fractions)
    assert any(0 < fraction < 1 for fraction in fractions)
    assert jobs[-1]["status"] == "succeeded"


def test_a_long_job_holds_up_no_short_one_and_a_cancel_frees_its_worker(server):
    first = server.submit(LARGE, **ENDLESS)
    server.await_progress(first)
    server.finish(server.submit())
    second = server.submit(LARGE, **ENDLESS)
    server.await_progress(second)
    dropped, waiting = server.submit(), server.submit()
    assert server.job(waiting, wait=0.5)["status"] == "queued"
    problem(server.http.get(f"/v1/jobs/{first}/artifacts/image"), 409, "job_not_succeeded")

    workers = server.family()
    for job_id in (dropped, first, first):
        assert server.http.post(f"/v1/jobs/{job_id}/cancel").json()["status"] == "cancelled"
    server.finish(waiting)
    assert [server.job(each)["status"] for each in (dropped, first)] == ["cancelled"] * 2
    assert server.http.delete(f"/v1/jobs/{second}").status_code == 204

    def idle():
        return all(worker.cpu_percent(0.2) < 30 for worker in workers)

    until(idle, 20)
    assert server.family() == workers


def test_an_idempotency_key_names_one_job(server):
    def send(image=SMALL, **fields):
        headers = {"Idempotency-Key": "../order 66"}
        return server.post("/v1/jobs/denoise", {"image": image}, headers, **fields)

    with ThreadPoolExecutor(6) as clients:
        replies = list(clients.map(lambda _: send(sigma=9), range(6)))
    (job_id,) = {reply.json()["id"] for reply in replies}
    server.finish(job_id)
    assert send(sigma="9.0").json()["status"] == "succeeded"
    problem(send(sigma=10), 409, "idempotency_conflict")
    problem(send(LARGE, sigma=9), 409, "idempotency_conflict")
    assert len(list((server.data / "jobs").glob(f"{job_id}*"))) == 1


def test_jobs_are_listed_newest_first_by_status_and_in_pages(start):
    server = start("--workers=0")
    ids = [server.submit() for _ in range(7)][::-1]
    server.http.post(f"/v1/jobs/{ids[2]}/cancel")

    def listed(**query):
        page = server.http.get("/v1/jobs", params=query).json()
        return [job["id"] for job in page["jobs"]], page.get("next_offset")

    assert listed() == (ids, None)
    assert listed(limit=4) == (ids[:4], 4)
    assert listed(limit=4, offset=4) == (ids[4:], None)
    assert listed(status="Cancelled") == ([ids[2]], None)
    assert "'status'" in problem(server.http.get("/v1/jobs?state=queued"), 422, "invalid_field")
    problem(server.http.get(f"/v1/jobs/{ids[0]}?wait=-1"), 422, "invalid_field")
    problem(server.http.get("/v2/jobs"), 404, "route_not_found")
    problem(server.http.put("/v1/denoise"), 405, "method_not_allowed")


def test_a_job_checks_its_result_when_asked(server):
    found = server.run("denoise", {"image": SMALL}, verify=True)["result"]["verification"]
    expected = deeprest.denoise_with_details(opened(SMALL), verify=True).verification
    assert [x["kept"] for x in found["spots"]] == [x.kept for x in expected.spots] != []
    assert (found["false_spots"], found["description"]) == (0, expected.description)

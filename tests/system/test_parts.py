"""Long jobs that are split into parts, and the order in which work is taken."""

import json
import os
import signal
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest

import deeprest
from tests import samples
from tests.system.server import ANNA, BORIS, LARGE, SLOW, SMALL, files_under, problem, until

FILM = samples.noisy_bytes(samples.film(8, 96), 15)
STACK = samples.saved(FILM, "npy")
# Every job that can be split is. A frame is then a part.
EAGER = {"split_seconds": 0.001}
ALONE = {"axes": "TYX", "across": "none"}
# Little to learn, and a good fraction of a second for each part.
LONG_STACK = samples.saved(samples.noisy_bytes(samples.film(8, 160), 15), "npy")
LONG = {**ALONE, "preset": "best"}


def logged(server, message):
    lines = (line for log in server.folder.glob("*.log") for line in log.read_text().splitlines())
    return [json.loads(line) for line in lines if f'"message": "{message}"' in line]


def parts_among(paths):
    return [path for path in paths if path.parent.name == "parts"]


def await_parts(server, job_id, done=1):
    until(lambda: server.job(job_id).get("parts", {}).get("done", 0) >= done)
    return server.job(job_id)


@pytest.fixture(scope="module")
def long_result(server):
    """What the long job gives when it is not split."""
    whole = server.run("denoise", {"image": LONG_STACK}, **LONG)
    assert "parts" not in whole
    return server.artifact(whole)


def test_a_split_job_gives_the_same_bytes_and_counts_as_one_job(start, backend, server, job_files):
    splitting = start("--workers=2", environment=backend, **EAGER)
    fields = {**ALONE, "noise_map": True, "preview": True}
    files = {"image": STACK, "reference": samples.saved(samples.film(8, 96), "npy")}
    split, whole = (each.run("denoise", files, **fields) for each in (splitting, server))

    assert split["parts"] == {"done": 8, "total": 8}
    assert "parts" not in whole
    for name in whole["artifacts"]:
        assert splitting.artifact(split, name) == server.artifact(whole, name)
    assert split["result"] | {"seconds": 0} == whole["result"] | {"seconds": 0}
    assert [job["id"] for job in splitting.http.get("/v1/jobs").json()["jobs"]] == [split["id"]]
    assert splitting.metric('deeprest_jobs_total{kind="denoise",outcome="succeeded"}') == 1
    assert not parts_among(job_files(splitting))
    assert "parts" not in splitting.finish(splitting.submit(SMALL))
    assert "Traceback" not in splitting.log.read_text()


@pytest.mark.slow
def test_inpainting_and_deblurring_are_split_too(start, server):
    splitting, holes = start("--workers=2", **EAGER), np.zeros(FILM.shape[1:], np.uint8)
    holes[40:43] = 255
    for kind, files, fields in (
        ("inpaint", {"mask": samples.saved(holes)}, ALONE),
        ("deblur", {}, {"psf_sigma": 1}),
    ):
        files, fields = {"image": STACK, **files}, {"preset": "fast", **fields}
        split, whole = (each.run(kind, files, **fields) for each in (splitting, server))
        assert split["parts"] == {"done": 8, "total": 8}
        assert splitting.artifact(split) == server.artifact(whole)
        assert split["result"] | {"seconds": 0} == whole["result"] | {"seconds": 0}
    assert "done whole" not in splitting.log.read_text()


@pytest.mark.slow
def test_a_large_frame_is_split_into_tiles(start):
    server = start("--workers=2", **EAGER)
    image = samples.noisy_bytes(np.tile(samples.grey(340, 340), (5, 5)), 15)
    job = server.run("denoise", {"image": samples.saved(image)}, preset="fast")
    assert job["parts"]["total"] == 4
    expected = deeprest.denoise(image, preset="fast")
    np.testing.assert_array_equal(samples.opened(server.artifact(job)), expected)


@pytest.mark.slow
def test_progress_covers_the_parts_and_a_small_job_does_not_wait_for_them(start, backend):
    server = start("--workers=1", environment=backend, **EAGER)
    job_id = server.submit(LONG_STACK, **LONG)
    early = await_parts(server, job_id)
    listed = {
        status: [job["id"] for job in server.http.get(f"/v1/jobs?status={status}").json()["jobs"]]
        for status in ("queued", "running")
    }
    assert listed == {"queued": [], "running": [job_id]}
    assert (server.metric("deeprest_queue_depth"), server.metric("deeprest_jobs_running")) == (0, 1)
    assert server.metric("deeprest_parts_waiting") > 0

    small = server.submit()
    before = server.job(job_id)["parts"]["done"]
    with server.http.stream("GET", f"/v1/jobs/{job_id}/events") as stream:
        seen = [json.loads(x[6:]) for x in stream.iter_lines() if x.startswith("data: ")]
    ended = server.finish(small)["finished_at"]
    assert sum(part["time"][:23] < ended[:23] for part in logged(server, "Part done")) <= before + 1
    fractions = [job["progress"]["fraction"] for job in (early, *seen)]
    assert fractions == sorted(fractions)
    assert len(set(fractions)) > 5
    assert {job["status"] for job in seen} == {"running", "succeeded"}
    assert {job["started_at"] for job in seen} == {early["started_at"]}


@pytest.mark.slow
def test_finished_parts_are_not_done_again_after_a_kill(start, backend, long_result):
    killed = start("--workers=1", environment=backend, **EAGER)
    job_id = killed.submit(LONG_STACK, **LONG)
    done = await_parts(killed, job_id, 3)["parts"]["done"]
    killed.kill()

    job = killed.start().finish(job_id)
    assert not logged(killed, "Job split")
    again = Counter(each["part"] for each in logged(killed, "Part done"))
    assert set(again.values()) == {1}
    assert not {f"part{number}" for number in range(done)} & set(again)
    assert killed.artifact(job) == long_result


@pytest.mark.slow
def test_cancelling_or_deleting_a_job_stops_its_parts(start, backend, job_files):
    server = start("--workers=1", environment=backend, **EAGER)
    cancelled = server.submit(LONG_STACK, **LONG)
    await_parts(server, cancelled)
    assert len(parts_among(job_files(server))) > 1
    job = server.http.post(f"/v1/jobs/{cancelled}/cancel").json()
    assert job["status"] == "cancelled"
    assert 0 < job["parts"]["done"] < job["parts"]["total"]
    assert server.metric("deeprest_parts_waiting") == 0
    server.finish(server.submit())
    assert server.job(cancelled)["parts"] == job["parts"]
    # A part may have been storing its result just then.
    assert len(parts_among(job_files(server))) <= 1

    deleted = server.submit(LONG_STACK, **LONG)
    await_parts(server, deleted)
    assert server.http.delete(f"/v1/jobs/{deleted}").status_code == 204
    assert server.metric("deeprest_parts_waiting") == 0
    server.finish(server.submit())
    assert not list(server.data.glob(f"jobs/{deleted}*"))
    assert not [path for path in job_files(server) if deleted in str(path)]
    assert "Traceback" not in server.log.read_text()


@pytest.mark.slow
def test_the_time_limit_is_for_all_the_parts_together_and_they_expire(start, job_files):
    server = start("--workers=1", job_timeout_seconds=3, retention_hours=0.0005, **EAGER)
    frames = samples.noisy_bytes(np.tile(samples.film(8, 224), (30, 1, 1)), 15)
    job = server.job(server.submit(samples.saved(frames, "npy"), **LONG), wait=150)
    assert (job["status"], job["error"]["code"]) == ("failed", "job_timeout")
    assert server.metric("deeprest_parts_waiting") == 0
    assert server.metric('deeprest_jobs_total{kind="denoise",outcome="failed"}') == 1
    assert not parts_among(job_files(server))
    until(lambda: not files_under(server.data / "jobs"))
    problem(server.http.get(f"/v1/jobs/{job['id']}"), 404, "job_not_found")
    assert server.rows("SELECT name FROM workflow_status") == []


@pytest.mark.slow
def test_a_part_that_keeps_killing_workers_fails_its_job(start):
    server = start("--workers=1", **EAGER)
    job_id = server.submit(LONG_STACK, **LONG)
    await_parts(server, job_id)
    ((last,),) = server.rows("SELECT max(workflow_uuid) FROM workflow_status")

    def has_ended():
        if worker := server.worker_of(last):
            with suppress(ProcessLookupError):
                os.kill(worker, signal.SIGKILL)
        return "finished_at" in server.job(job_id)

    until(has_ended)
    job = server.job(job_id)
    assert (job["status"], job["error"]["code"]) == ("failed", "worker_crashed")
    assert job["parts"] == {"done": 7, "total": 8}


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [os.remove, lambda path: path.write_bytes(b"of another release")]
)
def test_a_job_whose_parts_are_unusable_is_done_whole(start, damage, long_result):
    server = start("--workers=1", **EAGER)
    job_id = server.submit(LONG_STACK, **LONG)
    await_parts(server, job_id)
    damage(*server.data.glob("jobs/*/parts/part7.*"))
    assert server.artifact(server.finish(job_id)) == long_result
    assert "done whole" in server.log.read_text()


@pytest.mark.slow
def test_one_keys_backlog_does_not_starve_another_key(start, backend):
    server = start("--workers=0", environment=backend, api_keys=f"{ANNA},{BORIS}")
    owners = {}
    for key, count in (ANNA, 6), (BORIS, 2):
        server.http.headers["Authorization"] = f"Bearer {key}"
        owners |= {server.submit(LARGE, **SLOW | {"iterations": 2}): key for _ in range(count)}
    server.add_machine("worker", **({} if backend else {"data_dir": server.data}))
    until(lambda: len(logged(server, "Job succeeded")) == len(owners))
    order = [each["job_id"] for each in logged(server, "Job succeeded")]
    assert [owners[each] for each in order[:5]] == [ANNA, BORIS, ANNA, BORIS, ANNA]
    assert [each for each in order if owners[each] == ANNA] == list(owners)[:6]

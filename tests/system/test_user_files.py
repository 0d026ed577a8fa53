"""`source` and `destination`, in a folder and in a bucket."""

import json
import os
import subprocess

import pytest

from tests import samples
from tests.instruments import counts, dicom_series, files_of
from tests.system.buckets import Bucket
from tests.system.server import SMALL, Server, problem


def sent(server, key="one", kind="denoise", **fields):
    headers = {"Authorization": f"Bearer {key}"}
    return server.http.post(
        f"/v1/jobs/{kind}", params={"preset": "fast", **fields}, headers=headers
    )


def ended(server, **fields):
    return server.job(sent(server, **fields).raise_for_status().json()["id"], wait=150)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Its data folder lies within Anna's files."""
    root = tmp_path_factory.mktemp("files")
    for name in ("anna", "boris"):
        (root / name).mkdir()
        (root / name / f"{name}.png").write_bytes(SMALL)
    keys = {"named_api_keys": "anna:one,boris:two,carla:four", "api_keys": "three"}
    server = Server(
        root / "anna" / "server",
        "--workers=1",
        files_url=root.as_uri(),
        max_upload_bytes="1KiB",
        **keys,
    ).start()
    server.http.headers["Authorization"] = "Bearer one"
    yield server, root / "anna"
    server.kill()


def test_a_file_is_read_and_written_in_place_and_outlives_its_job(lab):
    server, own = lab
    job = ended(server, source="anna.png", destination="out/deep/a.tif")
    assert (job["input_name"], job["result"]["destination"]) == ("anna.png", "out/deep/a.tif")
    assert (result := server.artifact(job)).startswith(b"II*")
    server.http.delete(f"/v1/jobs/{job['id']}")
    assert files_of(own / "out") == {"deep/a.tif": result}
    assert (own / "anna.png").read_bytes() == SMALL


def test_a_form_without_files_may_be_url_encoded(lab):
    server, own = lab
    fields = {"preset": "fast", "source": "anna.png", "destination": "ü & co/", "label": "a+b"}
    job = server.job(server.http.post("/v1/jobs/denoise", data=fields).json()["id"], wait=150)
    assert (job["label"], list(files_of(own / "ü & co"))) == ("a+b", ["anna-denoised.png"])
    misspelt = server.http.post("/v1/jobs/denoise", data={"source": "anna.png", "presett": "fast"})
    assert "Did you mean 'preset'?" in misspelt.json()["detail"]


def test_the_manifest_tells_sources_of_one_name_apart(lab):
    server, own = lab
    for well in ("A1", "A2"):
        (own / well).mkdir()
        (own / well / "cells.png").write_bytes(SMALL)
        ended(server, source=f"{well}/cells.png", label="plate")
    files = files_of(server.http.get("/v1/results.zip?label=plate").content)
    jobs = json.loads(files.pop("manifest.json"))["jobs"]
    assert [job["source"] for job in jobs] == ["A1/cells.png", "A2/cells.png"]
    assert [job["file"] for job in jobs] == list(files)


def test_nothing_is_overwritten_unless_that_is_asked(lab):
    server, own = lab
    (own / "anna-denoised.png").write_bytes(b"precious")
    problem(
        sent(server, source="anna.png", destination="anna-denoised.png"), 409, "destination_exists"
    )
    assert (
        ended(server, source="anna.png", destination="./")["error"]["code"] == "destination_exists"
    )
    assert (own / "anna-denoised.png").read_bytes() == b"precious"
    job = ended(server, source="anna.png", destination="./", overwrite="true")
    assert (own / "anna-denoised.png").read_bytes() == server.artifact(job)
    # This is what a worker finds after it has died between writing a result and recording it.
    assert ended(server, source="anna.png", destination="./")["status"] == "succeeded"
    assert not list(own.glob(".deeprest-*"))


def test_no_path_or_link_leads_out_of_a_keys_part(lab):
    server, own = lab
    (own / "link.png").symlink_to("../boris/boris.png")
    (own / "dangling.png").symlink_to("../boris/new.png")
    (own / "next").symlink_to("../boris")
    (own / "holder").mkdir()
    (own / "holder/IM1").symlink_to("../../boris/boris.png")
    os.mkfifo(own / "pipe.png")
    paths = "../boris/boris.png", str(own / "anna.png"), "link.png", "next/boris.png", "pipe.png"
    for path in (*paths, "holder", "server/data/deeprest.sqlite", "server/data/jobs/a.png"):
        assert str(own.parent) not in problem(
            sent(server, source=path), 422, "invalid_field"
        ).replace(path, "")
    for path in (*paths, "dangling.png", "next/", "server/data/models/"):
        problem(
            sent(server, source="anna.png", destination=path, overwrite="true"),
            422,
            "invalid_field",
        )
    assert files_of(own.parent / "boris") == {"boris.png": SMALL}
    problem(sent(server, "two", source="anna.png"), 404, "source_not_found")
    assert "name" in problem(sent(server, "three", source="anna/anna.png"), 422, "invalid_field")


def test_a_folder_in_the_results_place_is_refused_before_any_work(lab):
    server, own = lab
    (own / "results").mkdir()
    for overwrite in ("false", "true"):
        reply = sent(server, source="anna.png", destination="results", overwrite=overwrite)
        assert "Put / after it" in problem(reply, 422, "invalid_field")
    assert ended(server, source="anna.png", destination="results/")["status"] == "succeeded"


def test_a_keys_folder_that_is_a_link_is_not_followed(lab):
    server, own = lab
    (own.parent / "carla").symlink_to(own)
    assert "is a link" in problem(sent(server, "four", source="anna.png"), 422, "invalid_field")


def test_a_series_goes_from_folder_to_folder(lab):
    server, own = lab
    (own / "scan").mkdir()
    for name, data in dicom_series(counts(samples.volume(4, 48))).items():
        (own / name).write_bytes(data)
    job = ended(server, source="scan", destination="clean")
    assert files_of(own / "clean") == files_of(server.artifact(job))
    assert files_of(own / "clean").keys() == files_of(own / "scan").keys()
    assert (
        ended(server, source="scan", destination="scan", overwrite="true")["status"] == "succeeded"
    )
    assert files_of(own / "scan") == files_of(own / "clean")
    problem(server.http.post("/v1/jobs/decode?source=scan"), 422, "invalid_field")


def test_they_are_refused_without_the_setting(server):
    assert "FILES_URL" in problem(sent(server, source="a.png"), 422, "invalid_field")


@pytest.mark.slow
def test_what_changes_while_a_job_waits_is_noticed(start, tmp_path):
    (root := tmp_path / "files").mkdir()
    (tmp_path / "outside").mkdir()
    for name in "ab":
        (root / f"{name}.png").write_bytes(SMALL)
    server = start("--workers=0", files_url=root)
    ids = [
        sent(server, **x).json()["id"]
        for x in ({"source": "a.png"}, {"source": "b.png", "destination": "out/b.png"})
    ]
    (root / "a.png").write_bytes(SMALL + b"more")
    (root / "out").symlink_to(tmp_path / "outside")
    server.kill()
    server.start("--workers=1")
    assert [server.job(each, wait=150)["error"]["code"] for each in ids] == [
        "source_changed",
        "invalid_field",
    ]
    assert not files_of(tmp_path / "outside")


def test_a_bucket_serves_as_well(start, s3):
    url = (environment := s3.new_bucket())["DEEPREST_STORAGE_URL"]
    client, bucket = Bucket(environment).client, url.split("/")[2]
    client.put_object(Bucket=bucket, Key="in/a\u202fµ%20#.png", Body=SMALL)
    server = start("--workers=1", environment=environment, files_url=f"s3://{bucket}")
    job = ended(server, source="in/a\u202fµ%20#.png", destination="out/")
    written = client.get_object(Bucket=bucket, Key="out/a\u202fµ%20#-denoised.png")["Body"].read()
    assert written == server.artifact(job)
    assert (
        ended(server, source="in/a\u202fµ%20#.png", destination="out/", strength=2)["error"]["code"]
        == "destination_exists"
    )
    series = dicom_series(counts(samples.volume(4, 48)))
    for key, data in {"scan/": b"", "clean/": b"", **series}.items():
        client.put_object(Bucket=bucket, Key=key, Body=data)
    assert ended(server, source="scan", destination="clean")["status"] == "succeeded"
    problem(sent(server, source="in/b.png"), 404, "source_not_found")
    problem(sent(server, source="/".join([*url.split("/")[3:], "jobs"])), 422, "invalid_field")


@pytest.mark.slow
def test_the_database_is_out_of_reach(start, tmp_path):
    (root := tmp_path / "files").mkdir()
    (root / "a.png").write_bytes(SMALL)
    server = start("--workers=0", files_url=root, database_url=f"sqlite:///{root}/queue.db")
    for path in ("queue.db", "queue.db-wal", "a.png/b"):
        problem(
            sent(server, kind="encode", source="a.png", destination=path, overwrite="true"),
            422,
            "invalid_field",
        )


def test_what_no_retry_could_mend_is_a_422(lab):
    server, own = lab
    folder = os.open(own, os.O_RDONLY)
    for _ in range(1200):
        os.mkdir("d", dir_fd=folder)
        folder, above = os.open("d", os.O_RDONLY, dir_fd=folder), folder
        os.close(above)
    os.close(folder)
    try:
        for fields in (
            {"source": "d"},
            {"source": "x" * 300},
            {"source": "anna.png", "destination": "x" * 300 + "/"},
            {"source": "anna.png", "destination": "x/" * 400 + "a.png"},
        ):
            problem(sent(server, **fields), 422, "invalid_field")
    finally:
        subprocess.run(["rm", "-r", own / "d"], check=True)


def test_what_a_bucket_refuses_for_good_is_a_422(start, s3):
    bucket = Bucket(environment := s3.new_bucket())
    bucket.put({"odd//a.png": SMALL, "secret/a.png": SMALL, "a.png": SMALL, "scan": b""})
    bucket.put(dicom_series(counts(samples.volume(4, 48))))
    bucket.client.put_object(Bucket=bucket.name, Key="cold.png", Body=SMALL, StorageClass="GLACIER")
    rule = {"Effect": "Deny", "Principal": "*", "Action": "s3:*"}
    rule["Resource"] = f"arn:aws:s3:::{bucket.name}/secret/*"
    bucket.client.put_bucket_policy(Bucket=bucket.name, Policy=json.dumps({"Statement": [rule]}))
    server = start("--workers=0", environment=environment, files_url=f"s3://{bucket.name}")
    assert "archived" in problem(sent(server, source="cold.png"), 422, "invalid_field")
    for fields in (
        {"source": "odd"},
        {"source": "secret/a.png"},
        {"source": "a.png", "destination": "secret/b.png"},
        {"source": "a.png", "destination": "µ" * 600 + ".png"},
    ):
        problem(sent(server, **fields), 422, "invalid_field")
    # An empty object has the folder's name.
    assert sent(server, source="scan").status_code == 202

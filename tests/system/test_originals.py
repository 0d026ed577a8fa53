"""A destination is the old thing or the new, whole, and no more public than it was."""

import os
import re
import shutil
import stat
import subprocess
from pathlib import Path

import numpy as np
import pytest

import deeprest
from benchmarks.serving import COMMAND
from tests import samples
from tests.instruments import counts, dicom_series, files_of, zarr_folder, zipped
from tests.system.buckets import Bucket
from tests.system.proxy import Relay
from tests.system.server import LARGE, SLOW, SMALL, Server, problem, until, with_small_disk
from tests.system.test_user_files import ended, sent

IN_PLACE = {"source": "scan", "destination": "scan", "overwrite": "true"}
# Only root can give a file away.
OWNER = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())


def write_series(root, slices=4):
    (root / "scan").mkdir(parents=True)
    for name, data in dicom_series(counts(samples.volume(slices, 32))).items():
        (root / name).write_bytes(data)
    return files_of(root / "scan")


def restricted(path, mode):
    os.chown(path, *OWNER)
    path.chmod(mode)


def access(path):
    return stat.S_IMODE((found := path.stat()).st_mode), found.st_uid, found.st_gid


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    root = tmp_path_factory.mktemp("files")
    server = Server(tmp_path_factory.mktemp("server"), "--workers=1", files_url=root).start()
    yield server, root
    server.kill()


@pytest.mark.slow
@pytest.mark.parametrize("blow", ["cancel", "kill"])
def test_a_folder_is_whole_after_a_blow_while_it_is_written(start, tmp_path, blow):
    before = write_series(root := tmp_path / "files", 150)
    server = start("--workers=1", files_url=root)
    job_id = sent(server, **IN_PLACE).json()["id"]
    while not (list(root.glob(".deeprest-*")) or files_of(root / "scan") != before):
        pass
    if blow == "cancel":
        server.http.post(f"/v1/jobs/{job_id}/cancel")
        until(lambda: not list(root.glob(".deeprest-*")))
    else:
        server.kill()
    after = files_of(root / "scan")
    assert after.keys() == before.keys()
    assert len({after[name] == before[name] for name in before}) == 1
    if blow == "kill":
        job = server.start().finish(job_id)
        assert files_of(root / "scan") == files_of(server.artifact(job))
    assert os.listdir(root) == ["scan"]


@pytest.mark.slow
def test_a_full_disk_leaves_the_source_and_no_half_of_a_result(start, tmp_path):
    (root := tmp_path / "files").mkdir()
    server = start("--workers=1", files_url=root, wrapper=with_small_disk(root, 2))
    seen = Path(f"/proc/{server.process.pid}/root{root}")
    zarr_folder(tmp_path / "a.zarr", counts(samples.volume(8, 128))[None])
    before = files_of(shutil.copytree(tmp_path / "a.zarr", seen / "a.zarr"))
    (seen / "filler").write_bytes(bytes(shutil.disk_usage(seen).free - 60_000))
    for destination in ("a.zarr", "b.zarr"):
        job = ended(server, source="a.zarr", destination=destination, overwrite="true")
        assert job["error"]["code"] == "disk_full"
    assert sorted(os.listdir(seen)) == ["a.zarr", "filler"]
    assert files_of(seen / "a.zarr") == before


@pytest.mark.slow
def test_in_a_bucket_an_unfinished_result_does_not_open_and_the_originals_are_kept(start, s3):
    relay = Relay(s3.port)
    environment = s3.new_bucket(relay.port)
    bucket = Bucket({**environment, "AWS_ENDPOINT_URL": f"http://127.0.0.1:{s3.port}"})
    bucket.put(dicom_series(counts(samples.volume(6, 32))))
    before = bucket.files("scan/")
    server = start("--workers=1", environment=environment, files_url=f"s3://{bucket.name}")
    relay.refused = re.compile(rb"PUT /\w+/scan/IM4 ")
    job_id = sent(server, **IN_PLACE).json()["id"]
    until(lambda: server.job(job_id)["progress"]["stage"] == "waiting for storage")
    server.kill()

    with pytest.raises(deeprest.InvalidImageError, match="unfinished"):
        deeprest.read_image(zipped(bucket.files("scan/")))
    aside = re.search(r"\.deeprest-\w+", bucket.files("scan/")["IM0"].decode())[0]
    assert bucket.files(f"{aside}/") == before

    relay.refused = None
    job = server.start().finish(job_id)
    assert bucket.files("scan/") == files_of(server.artifact(job))
    assert not bucket.files(".deeprest-")
    relay.close()


@pytest.mark.slow
def test_a_source_that_is_replaced_while_its_job_waits_is_not_overwritten(start, tmp_path):
    write_series(root := tmp_path / "files")
    for name in ("replaced", "linked", "moved", "twice"):
        (root / f"{name}.png").write_bytes(SMALL)
    (root / "link.png").symlink_to("linked.png")
    server = start("--workers=0", files_url=root)
    pairs = [("scan", "scan"), ("linked.png", "link.png")]
    pairs += [(f"{name}.png",) * 2 for name in ("replaced", "moved", "twice", "twice")]
    ids = [sent(server, source=a, destination=b, overwrite="true").json()["id"] for a, b in pairs]
    for name in ("replaced.png", "linked.png", "scan/IM1"):
        (root / name).write_bytes(LARGE)
    (root / "moved.png").rename(root / "kept.png")
    server.kill()
    server.start("--workers=1")

    assert {server.job(each, wait=150)["error"]["code"] for each in ids[:3]} == {"source_changed"}
    assert {(root / x).read_bytes() for x in ("replaced.png", "link.png", "scan/IM1")} == {LARGE}
    # The last job finds its own result there, as a second attempt would.
    for job_id, (name, _) in zip(ids[3:], pairs[3:], strict=True):
        assert server.artifact(server.finish(job_id)) == (root / name).read_bytes()


@pytest.mark.slow
def test_a_source_may_be_moved_once_its_parts_are_laid_out(start, tmp_path):
    (root := tmp_path / "files").mkdir()
    np.save(root / "a.npy", counts(samples.volume(60, 96)))
    server = start("--workers=1", files_url=root, split_seconds=0.2)
    job_id = sent(server, source="a.npy", preset="balanced", axes="TYX").json()["id"]
    until(lambda: server.job(job_id).get("parts"))
    (root / "a.npy").rename(root / "b.npy")
    server.finish(job_id)


def test_what_cannot_stand_in_for_a_source_does_not_replace_it(site):
    server, root = site
    (root / "stack.tif").write_bytes(stack := samples.saved(counts(samples.volume(5, 32)), "tiff"))
    (root / "one.png").write_bytes(SMALL)
    for source, destination, fields in (
        ("stack.tif", "stack.tif", {"preview_only": "true"}),
        ("stack.tif", "other.tif", {"preview_only": "true"}),
        ("one.png", "one.png", {"preview_only": "true"}),
        ("stack.tif", "./stack.tif", {"crop_width": 8}),
        ("stack.tif", "stack.tif", {"kind": "encode"}),
        ("stack.tif", "stack.tif", {"kind": "learn"}),
    ):
        reply = sent(server, source=source, destination=destination, overwrite="true", **fields)
        problem(reply, 422, "invalid_field")
    for command in ("encode", "learn"):
        arguments = [COMMAND, command, "-f", *[root / "stack.tif"] * 2]
        done = subprocess.run(arguments, capture_output=True)
        assert (done.returncode, b"stand in" in done.stderr) == (1, True)
    assert (root / "stack.tif").read_bytes() == stack
    job = ended(server, source="stack.tif", destination="look.png", preview_only="true")
    assert server.artifact(job) == (root / "look.png").read_bytes()


@pytest.mark.parametrize("way", ["service", "command"])
def test_a_result_is_no_more_public_than_its_original(site, way):
    server, root = site
    before = write_series(own := root / way)
    for name in ("private.png", "public.png", "shared.png"):
        (own / name).write_bytes(SMALL)
    modes = {"private.png": 0o600, "shared.png": 0o660, "scan": 0o750, "scan/IM1": 0o400}
    for name, mode in modes.items():
        restricted(own / name, mode)

    def denoise(source, destination):
        if way == "service":
            paths = {"source": f"{way}/{source}", "destination": f"{way}/{destination}"}
            assert ended(server, **paths, overwrite="true")["status"] == "succeeded"
        else:
            arguments = "denoise", "-f", "--preset=fast", source, destination
            subprocess.run([COMMAND, *arguments], cwd=own, check=True)

    denoise("private.png", "private.png")
    denoise("private.png", "new.png")
    denoise("public.png", "shared.png")
    denoise("public.png", "plain.png")
    denoise("scan", "clean")
    denoise("scan", "scan")
    assert files_of(own / "scan")["IM1"] != before["IM1"]
    for name, mode in {**modes, "new.png": 0o600, "clean": 0o750}.items():
        assert access(own / name) == (mode, *OWNER), name
    assert access(own / "plain.png") == access(own / "public.png")


def test_sources_of_like_names_get_destinations_of_their_own(site):
    server, root = site
    (own := root / "names").mkdir()
    names = ["scan.001a", "scan.001b", "x" * 170 + "1.png", "x" * 170 + "2.png", "a:b.png"]
    names += ["a_b.png", "cell.png", "cell.bmp", "cell", "lone.bmp", "e.dat", "e.dat.png"]
    for name in [*names, "lone.json", "lone.jpg"]:
        (own / name).write_bytes(SMALL)
    jobs = [ended(server, source=f"names/{x}", destination="out/", overwrite="true") for x in names]
    written = dict(zip(names, (job["result"]["destination"] for job in jobs), strict=True))
    assert len(set(written.values())) == len(os.listdir(root / "out")) == len(names)
    for name in ("cell.png", "a_b.png", "lone.bmp"):
        assert written[name] == f"out/{name[:-4]}-denoised.png"


def test_a_preview_or_codes_do_not_replace_a_file_within_their_source(site):
    server, root = site
    before = write_series(root / "within")
    paths = {"source": "within/scan", "destination": "within/scan/IM1", "overwrite": "true"}
    for fields in ({"preview_only": "true"}, {"kind": "encode"}):
        problem(sent(server, **paths, **fields), 422, "invalid_field")
    done = subprocess.run([COMMAND, "encode", "-f", "scan", "scan/IM1"], cwd=root / "within")
    assert (done.returncode, files_of(root / "within/scan")) == (1, before)


def test_a_result_is_private_if_its_source_was_moved_or_lay_in_a_private_folder(site):
    server, root = site
    (root / "locked").mkdir(0o700)
    (root / "locked/a.png").write_bytes(SMALL)
    ended(server, source="locked/a.png", destination="from-locked.png")
    (root / "moving.png").write_bytes(LARGE)
    (root / "moving.png").chmod(0o600)
    job_id = sent(server, source="moving.png", destination="from-moved.png", **SLOW).json()["id"]
    server.await_progress(job_id)
    (root / "moving.png").rename(root / "moved.png")
    server.finish(job_id)
    assert [access(root / f"from-{x}.png")[0] for x in ("locked", "moved")] == [0o600] * 2


def test_the_command_leaves_a_source_that_is_replaced_while_it_works(tmp_path):
    (path := tmp_path / "a.png").write_bytes(LARGE)
    with subprocess.Popen([COMMAND, "denoise", "-f", "--preset=best", path, path]) as process:
        until(lambda: list(tmp_path.glob(".deeprest-*")))
        path.write_bytes(SMALL)
    assert (process.returncode, path.read_bytes()) == (1, SMALL)

"""The page's jobs: many files, reloads, recent jobs, and downloads that match the settings."""

import io
import zipfile

import numpy as np
from playwright.sync_api import expect

import deeprest
from tests import samples
from tests.samples import opened, saved
from tests.system import browsing
from tests.system.browsing import choose, download, finish, press, shown
from tests.system.server import ANNA, ENDLESS, LARGE, SMALL, until

visit = browsing.visit

OTHER = saved(samples.noisy_bytes(samples.grey(48, 56), 20))


def fast(data, **options):
    return deeprest.denoise(opened(data), preset="fast", **options)


def unzipped(page):
    archive = zipfile.ZipFile(io.BytesIO(download(page, "Download all")[1]))
    return {x: opened(archive.read(x)) for x in archive.namelist() if x != "manifest.json"}


def test_a_download_has_the_settings_that_are_on_show(visit, server):
    page = visit(server)
    page.get_by_label("Fast").check()
    choose(page, SMALL)
    finish(page)
    page.locator("#strength").fill("2")
    expect(page.locator("#outdated")).to_contain_text("settings have changed")
    result = opened(download(page, "Download image")[1])
    np.testing.assert_array_equal(result, fast(SMALL, strength=2))
    np.testing.assert_array_equal(shown(page, "after"), result)
    expect(page.locator("#outdated")).to_be_hidden()

    page.locator("#output summary").click()
    page.get_by_label("Format").select_option("TIFF")
    for depth, dtype in (("16 bits", np.uint16), ("32-bit floats", np.float32)):
        page.get_by_label("Depth").select_option(depth)
        name, data = download(page, "Download image")
        assert (name, opened(data).dtype) == ("noisy-denoised.tif", dtype)


def test_a_reload_brings_back_the_result_and_its_settings(visit, server):
    page = visit(server)
    page.get_by_label("Fast").check()
    page.locator("#strength").fill("1.5")
    choose(page, SMALL, name="kept.png")
    finish(page)
    page.reload()
    finish(page)
    expect(page.locator("#image-name")).to_have_text("kept.png")
    expect(page.locator("#strength")).to_have_value("1.5")
    page.locator("#strength").fill("2")
    expect(page.locator("#outdated")).to_contain_text("Choose the image again")
    expect(page.get_by_role("button", name="Download image")).to_be_disabled()
    press(page, "Restore the settings")
    result = opened(download(page, "Download image")[1])
    np.testing.assert_array_equal(result, fast(SMALL, strength=1.5))


def test_a_running_job_is_followed_from_its_address(visit, server):
    job = server.submit(LARGE, **ENDLESS)
    try:
        page = visit(server, f"/#job={job}")
        expect(page.locator("#stage")).to_contain_text("Learning")
        press(page, "Cancel")
        until(lambda: server.job(job)["status"] == "cancelled", 20)
    finally:
        server.http.delete(f"/v1/jobs/{job}")
    page.goto(f"{server.url}/#job={job}")
    expect(page.get_by_role("alert")).to_contain_text("job")
    expect(page.locator("#welcome")).to_be_visible()


def test_many_files_give_one_download_and_survive_a_reload(visit, keyed):
    page = visit(keyed)
    page.get_by_label("API key").fill(ANNA)
    page.keyboard.press("Enter")
    page.get_by_label("Fast").check()
    files = {"a.png": SMALL, "<b>notes.pdf": b"%PDF-1.7", "b.png": OTHER}
    page.set_input_files(
        "#image", [{"name": name, "mimeType": "", "buffer": data} for name, data in files.items()]
    )
    expect(page.locator("#batch-heading")).to_have_text("2 of 3 files done, 1 failed")
    expect(page.locator("#batch li", has_text="<b>notes.pdf")).to_contain_text("PDF document")
    finish(page)
    page.locator("#strength").fill("2")
    results = unzipped(page)
    assert sorted(results) == ["a-denoised.png", "b-denoised.png"]
    np.testing.assert_array_equal(results["b-denoised.png"], fast(OTHER, strength=2))

    page.get_by_role("button", name="b.png").click()
    expect(page.locator("#batch [aria-current]")).to_contain_text("b.png")
    page.reload()
    finish(page)
    np.testing.assert_array_equal(shown(page, "after"), results["b-denoised.png"])
    assert sorted(unzipped(page)) == sorted(results)


def test_recent_jobs_are_opened_and_deleted(visit, server):
    name = "<i>by curl.png"
    files = {"image": (name, OTHER)}
    reply = server.http.post("/v1/jobs/denoise", files=files, data={"preset": "fast"})
    job = server.finish(reply.json()["id"])
    page = visit(server)
    press(page, "Recent jobs")
    page.locator("#recent .entry", has_text="by curl.png").click()
    expect(page.locator("#no-preview")).to_be_visible()
    assert download(page, "Download image")[1] == server.artifact(job)

    press(page, "Recent jobs")
    page.on("dialog", lambda question: question.accept())
    press(page, f"Delete {job['input_name']}")
    expect(page.locator("#recent .entry", has_text="by curl.png")).to_have_count(0)
    expect(page.locator("#result")).to_be_hidden()
    assert server.http.get(f"/v1/jobs/{job['id']}").status_code == 404


def test_a_dropped_folder_is_a_batch_under_a_prefix(visit, start, tmp_path):
    (folder := tmp_path / "scans" / "more").mkdir(parents=True)
    files = {"../a.png": SMALL, "a.png": OTHER, "b.png": OTHER, ".hidden": b"no image"}
    for name, data in files.items():
        (folder / name).write_bytes(data)
    page = visit(start("--workers=1", root_path="/lab"), "/lab/")
    asked = []
    page.on("request", lambda sent: asked.append(sent.url))
    page.get_by_label("Fast").check()
    browser = page.context.new_cdp_session(page)
    data = {"items": [], "files": [str(folder.parent)], "dragOperationsMask": 1}
    for step in ("dragEnter", "dragOver", "drop"):
        browser.send("Input.dispatchDragEvent", {"type": step, "x": 300, "y": 300, "data": data})
    expect(page.locator("#batch-heading")).to_have_text("3 of 3 files done")
    results = unzipped(page)
    assert list(results) == [f"{x}-denoised.png" for x in ("scans_a", "scans_more_a", "b")]
    np.testing.assert_array_equal(results["scans_more_a-denoised.png"], fast(OTHER))
    assert all("/lab/" in url for url in [page.url, *asked] if url.startswith("http"))

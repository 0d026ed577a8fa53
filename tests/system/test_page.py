"""The page, in a real browser."""

import io

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import deeprest
from tests import samples
from tests.samples import opened, saved
from tests.system import browsing
from tests.system.browsing import choose, download, finish, shown, tab_to
from tests.system.server import ANNA, DAMAGED, LARGE, SMALL, until

visit = browsing.visit

TRUTH = samples.grey(64, 64)
PLANES = np.stack([[np.roll(TRUTH, 9 * n, 0), TRUTH.T] for n in range(5)]).astype(np.uint16) + 1000
STACK = saved(
    samples.noisy(PLANES, 12).astype(np.uint16), "tiff", imagej=True, metadata={"axes": "ZCYX"}
)


def test_a_dropped_image_is_denoised_compared_and_downloaded(visit, server):
    page, name = visit(server), "<img src=x onerror=alert(1)>細胞.png"
    choose(page, saved(TRUTH), "reference")
    drop = """([bytes, name]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.evaluate(drop, [list(SMALL), name])
    finish(page)
    expected = deeprest.denoise_with_details(opened(SMALL))
    expect(page.locator("#image-name")).to_have_text(name)
    expect(page.locator("#noise")).to_have_text(expected.noise.description)
    expect(page.locator("#figures")).to_contain_text(
        f"{samples.psnr(expected.image, TRUTH):.2f} dB"
    )
    np.testing.assert_array_equal(shown(page, "before"), opened(SMALL))
    np.testing.assert_array_equal(shown(page, "after"), expected.image)
    assert page.locator("#atoms").evaluate("image => image.naturalWidth") > 500

    file_name, data = download(page, "Download image")
    assert file_name.endswith("細胞-denoised.png")
    np.testing.assert_array_equal(opened(data), expected.image)
    assert download(page, "Download model")[1] == expected.model.to_bytes()

    page.get_by_role("radio", name="What was removed").check()
    expect(page.locator("#divider")).to_be_hidden()
    removed = opened(SMALL) - expected.image.astype(float)
    assert np.corrcoef(shown(page, "after").ravel(), removed.ravel())[0, 1] > 0.99


def test_the_mouse_moves_the_divider_zooms_and_pans(visit, server):
    page = visit(server)
    choose(page, SMALL)
    finish(page)
    canvas, fitted = (page.locator(each).bounding_box() for each in ("#canvas", "#after"))
    x, y = canvas["x"] + canvas["width"] / 2, canvas["y"] + canvas["height"] / 2

    def drag(start, end):
        page.mouse.move(start, y)
        page.mouse.down()
        page.mouse.move(end, y)
        page.mouse.up()

    drag(x, x - canvas["width"] / 4)
    expect(page.get_by_role("slider", name="Divider")).to_have_attribute("aria-valuenow", "25")
    page.mouse.move(x, y)
    for _ in range(2):
        page.mouse.wheel(0, -300)
    until(lambda: page.locator("#after").bounding_box()["width"] > 3 * fitted["width"])
    zoomed = page.locator("#after").bounding_box()
    drag(x, x + 50)
    assert page.locator("#after").bounding_box()["x"] == pytest.approx(zoomed["x"] + 50, abs=1)
    assert page.locator("#before").bounding_box() == page.locator("#after").bounding_box()
    page.get_by_role("button", name="Fit").click()
    assert page.locator("#after").bounding_box() == fitted


def test_it_works_by_keyboard_at_phone_width(visit, server):
    page = visit(server, viewport={"width": 360, "height": 700})
    with page.expect_file_chooser() as waiting:
        tab_to(page, "#welcome button")
        page.keyboard.press("Enter")
    waiting.value.set_files({"name": "long-" * 40 + ".png", "mimeType": "", "buffer": SMALL})
    finish(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360

    zoom = page.locator("#zoom").inner_text()
    for selector, key in (
        ("#canvas", "+"),
        ("#divider", "Home"),
        ("[name=preset]", "ArrowLeft"),
        ("#strength", "End"),
    ):
        tab_to(page, selector)
        page.keyboard.press(key)
    expect(page.locator("#zoom")).not_to_have_text(zoom)
    expect(page.locator("#divider")).to_have_attribute("aria-valuenow", "0")
    tab_to(page, "#run")
    page.keyboard.press("Enter")
    finish(page)
    expected = deeprest.denoise(opened(SMALL), preset="fast", strength=2.5)
    np.testing.assert_array_equal(shown(page, "after"), expected)


def test_a_sixteen_bit_stack_is_stretched_and_has_slices_and_channels(visit, server):
    page = visit(server)
    choose(page, STACK, name="cells.tif")
    finish(page)
    expect(page.locator("#caption")).to_contain_text("stretched")
    expect(page.locator("#slice-number")).to_have_text("3 of 5")

    def shows(plane):
        return np.corrcoef(shown(page, "after").ravel(), plane.ravel())[0, 1] > 0.98

    assert shows(PLANES[2, 0])
    assert np.ptp(shown(page, "after")) > 180
    page.locator("#slice").fill("4")
    until(lambda: shows(PLANES[4, 0]))
    page.get_by_role("combobox", name="Channel").select_option("2")
    until(lambda: shows(PLANES[4, 1]))
    assert opened(download(page, "Download image")[1]).shape == PLANES.shape


def test_progress_is_shown_and_a_job_can_be_cancelled(visit, server):
    page = visit(server)
    page.get_by_label("Paper").check()
    choose(page, saved(np.tile(opened(LARGE), (4, 4))))
    until(
        lambda: (
            page.locator("#progress").evaluate("bar => bar.value") > 0.01
            and "Learning" in page.locator("#stage").inner_text()
        )
    )
    page.get_by_role("button", name="Cancel").click()
    expect(page.locator("#welcome")).to_be_visible()
    until(lambda: server.http.get("/v1/jobs?limit=1").json()["jobs"][0]["status"] == "cancelled")
    expect(page.get_by_role("alert")).to_be_hidden()


def test_errors_are_shown_in_words(visit, start):
    server = start("--workers=1")
    page = visit(server)
    page.get_by_label("Fast").check()
    choose(page, b"%PDF-1.7")
    expect(page.get_by_role("alert")).to_contain_text("This is a PDF document")
    choose(page, DAMAGED)
    expect(page.get_by_role("alert")).to_contain_text("damaged")
    choose(page, saved(np.dstack([opened(SMALL)] * 2), "npy"))
    page.get_by_label("Axis that holds channels").fill("-1")
    page.get_by_role("button", name="Denoise").click()
    finish(page)
    server.kill()
    page.get_by_role("button", name="Denoise again").click()
    expect(page.get_by_role("alert")).to_contain_text("cannot be reached")


def test_it_asks_for_a_key_when_the_server_needs_one(visit, keyed):
    page = visit(keyed)
    for key, message in (("wrong", "can give you one"), (ANNA, "not accepted")):
        expect(page.get_by_role("dialog")).to_contain_text(message)
        page.get_by_label("API key").fill(key)
        page.keyboard.press("Enter")
    page.reload()
    page.get_by_label("Fast").check()
    choose(page, SMALL)
    finish(page)
    assert Image.open(io.BytesIO(download(page, "Download image")[1])).size == (64, 64)


def test_the_api_docs_work_offline(visit, server):
    expect(visit(server, "/docs").get_by_text("Denoise an image and wait for it")).to_be_visible()

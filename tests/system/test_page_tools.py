"""The page's tools: the trial, the brush, deblurring, and the ways of looking at a result."""

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import ndimage

import deeprest
from tests import samples
from tests.samples import opened, saved
from tests.system import browsing
from tests.system.browsing import choose, download, finish, on_screen, press, shown, tab_to
from tests.system.server import until

visit = browsing.visit

TRUTH = samples.grey(48, 64)
# With no grain to be taken for noise, inpainting keeps the known samples exactly.
SMOOTH = ndimage.gaussian_filter(TRUTH, 2)
PLANES = np.array(
    [[[np.roll(TRUTH, (9 * z, 20 * t), (0, 1)), TRUTH[::-1]] for z in range(3)] for t in range(2)]
)
CELLS = samples.noisy(PLANES + 1000.0, 10).astype(np.uint16)
CHANNELS = {"Name": ["<b>DAPI", "GFP"], "Color": [65535, 16711935]}
STACK = saved(CELLS, "tiff", ome=True, metadata={"axes": "TZCYX", "Channel": CHANNELS})


def alike(one, other):
    return one.shape == other.shape and np.corrcoef(one.ravel(), other.ravel())[0, 1] > 0.97


def sideways(pixels):
    """A file that is shown as these pixels, but stored turned."""
    return saved(np.ascontiguousarray(np.rot90(pixels)), exif=samples.oriented(6))


def start(visit, server, data, task="Remove noise", name="noisy.png", **options):
    page = visit(server, **options)
    page.get_by_label("Fast").check()
    page.get_by_label("Task").select_option(task)
    choose(page, data, name=name)
    finish(page)
    return page


def test_a_stack_has_time_depth_a_composite_contrast_and_a_noise_map(visit, server):
    page = start(visit, server, STACK, name="cells.ome.tif")
    assert alike(shown(page, "after"), PLANES[0, 1, 0])
    page.get_by_label("Time (T)").fill("1")
    page.get_by_label("Slice (Z)").fill("2")
    until(lambda: alike(shown(page, "after"), PLANES[1, 2, 0]), 20)

    page.locator("#contrast summary").click()
    expect(page.locator("#contrast summary")).to_have_text("Contrast of <b>DAPI")
    for end, value in (("black", "1100"), ("white", "1151")):
        page.get_by_label(f"The value shown as {end}").fill(value)
        page.keyboard.press("Enter")
    windowed = np.clip((CELLS[1, 2, 0] - 1100.0) * 5, 0, 255)
    until(lambda: np.abs(shown(page, "before") - windowed).max() <= 1, 20)

    page.get_by_role("checkbox", name="Composite").check()
    until(lambda: not shown(page, "before").any(), 20)
    assert alike(shown(page, "before", 1), CELLS[1, 2, 1])
    assert np.abs(shown(page, "before", 2) - windowed).max() <= 1
    page.get_by_role("checkbox", name="GFP").uncheck()
    until(lambda: not shown(page, "before", 1).any(), 20)

    page.get_by_role("radio", name="Noise map").check()
    press(page, "Run again with one")
    expect(page.locator("#legend")).to_be_visible()
    assert float(page.locator("#legend-most").inner_text()) == pytest.approx(10, rel=0.3)
    assert opened(download(page, "Download noise map")[1]).shape == CELLS.shape


def test_a_part_is_tried_where_it_was_put_on_a_turned_photograph(visit, server):
    noisy = samples.noisy_bytes(samples.grey(160, 256), 15)
    page = start(visit, server, sideways(noisy))
    press(page, "Try a part")
    page.get_by_role("combobox", name="Size").select_option("128")
    page.mouse.click(*on_screen(page, 0.99, 0.01))
    page.keyboard.press("ArrowLeft")
    page.keyboard.press("Enter")
    expect(page.locator("#result-heading")).to_have_text("Trial on a part")
    finish(page)
    np.testing.assert_array_equal(shown(page, "before"), noisy[:128, 112:240])
    expect(page.get_by_role("button", name="Download image")).to_be_hidden()
    press(page, "Denoise it all")
    assert opened(download(page, "Download image")[1]).shape == (256, 160)


def test_a_long_job_gives_way_to_a_trial_on_a_stack(visit, server):
    film = saved(np.tile(CELLS[0, :, 0], (7, 8, 6)), "tiff", imagej=True, metadata={"axes": "TYX"})
    page = visit(server)
    page.get_by_label("Best").check()
    choose(page, film, name="film.tif")
    expect(page).to_have_url(browsing.OF_A_JOB)
    long_job = page.url.partition("job=")[2]
    press(page, "Try a part first")
    page.get_by_role("combobox", name="Size").select_option("128")
    page.get_by_label("Fast").check()
    press(page, "Try this part")
    expect(page.locator("#slice-number")).to_have_text("1 of 7")
    assert shown(page, "after").shape == (128, 128)
    assert server.job(long_job)["status"] == "cancelled"


def test_the_brush_mends_what_it_covers_on_a_turned_photograph(visit, server):
    scratched = SMOOTH.copy()
    scratched[11:13, 8:30] = 255
    page = start(visit, server, sideways(scratched), "Fill in damage")
    page.mouse.click(*on_screen(page, 0.8, 0.8))
    press(page, "Undo")
    page.mouse.move(*on_screen(page, 8 / 64, 0.25))
    page.mouse.down()
    page.mouse.move(*on_screen(page, 30 / 64, 0.25), steps=3)
    page.mouse.up()
    page.locator("#brush-run").click()
    name, data = download(page, "Download image")
    mended = np.rot90(opened(data), -1)
    assert name == "noisy-inpainted.png"
    assert samples.psnr(mended, SMOOTH) > samples.psnr(scratched, SMOOTH) + 6
    np.testing.assert_array_equal(mended[18:], SMOOTH[18:])


def test_the_brush_works_by_touch_and_keyboard_on_a_phone(visit, server):
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True}
    page = start(visit, server, saved(SMOOTH * np.uint16(9), "tiff"), "Fill in damage", **phone)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    fitted, (x, y) = page.locator("#zoom").inner_text(), on_screen(page, 0.55, 0.6)
    screen = page.context.new_cdp_session(page)
    for step, reach in (("touchStart", 20), ("touchMove", 60), ("touchEnd", 0)):
        fingers = [{"x": x, "y": y + side * reach} for side in (-1, 1) if reach]
        screen.send("Input.dispatchTouchEvent", {"type": step, "touchPoints": fingers})
    # A pinch zooms, and leaves no paint.
    expect(page.locator("#zoom")).not_to_have_text(fitted)
    press(page, "Fit")
    page.touchscreen.tap(*on_screen(page, 0.25, 0.25))
    tab_to(page, "#canvas")
    for key in ("Shift+ArrowRight", "Space", "ArrowDown", "ArrowDown", "Space"):
        page.keyboard.press(key)
    page.locator("#brush-run").click()
    changed = opened(download(page, "Download image")[1]) != SMOOTH * np.uint16(9)
    assert changed[9:15, 13:19].mean() > 0.5
    assert changed[12:20, 53:59].mean() > 0.5
    assert not changed[:, 23:49].any()


def test_a_blur_is_given_by_its_size_or_by_a_file(visit, server):
    soft = samples.noisy_bytes(ndimage.gaussian_filter(TRUTH, 1.5), 2)
    page = start(visit, server, saved(soft), "Remove blur")
    expected = deeprest.deblur(soft, psf_sigma=1.5, preset="fast")
    np.testing.assert_array_equal(shown(page, "after"), expected)
    page.locator("#blur").select_option("psf")
    press(page, "Deblur again")
    expect(page.get_by_role("alert")).to_contain_text("Choose the file")
    psf = np.outer(*[[1.0, 4, 6, 4, 1]] * 2)
    choose(page, saved(psf, "npy"), "psf", "bead.npy")
    result = opened(download(page, "Download image")[1])
    np.testing.assert_array_equal(result, deeprest.deblur(soft, psf, preset="fast"))


def test_at_full_size_a_large_picture_shows_every_pixel(visit, server):
    noisy = samples.noisy_bytes(np.tile(TRUTH[:16], (1, 66)), 15)
    page = start(visit, server, saved(noisy), device_scale_factor=2)
    press(page, "100%")
    expect(page.locator("#zoom")).to_have_text("100%")
    assert page.locator("#after").bounding_box()["width"] == noisy.shape[1] / 2
    tile = "over .tile[style*='left: 48.']"
    np.testing.assert_array_equal(shown(page, tile), noisy[:, 2048:3072])

"""The page loses no work, shows what is there, and leaves no dead end."""

import io

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from playwright.sync_api import expect

import deeprest
from tests import instruments, samples
from tests.samples import opened, saved
from tests.system import browsing
from tests.system.browsing import choose, download, finish, on_screen, press, shown
from tests.system.server import DAMAGED, LARGE, SMALL, until

visit = browsing.visit

TRUTH = samples.grey(48, 64)
NOISY = samples.noisy_bytes(TRUTH, 25)
PHONE = {"viewport": {"width": 360, "height": 640}}


@pytest.fixture
def page(visit, server):
    opened_page = visit(server)
    opened_page.get_by_label("Fast").check()
    return opened_page


def choose_many(page, **files):
    given = [{"name": f"{name}.png", "mimeType": "", "buffer": x} for name, x in files.items()]
    page.set_input_files("#image", given)


def hold_uploads(page, after=0):
    """The submission after the first few waits in the list that is returned."""
    held, seen = [], []

    def handle(route):
        seen.append(route)
        held.append(route) if len(seen) == after + 1 else route.continue_()

    page.route("**/v1/jobs/denoise", handle)
    return held


def await_held(page, held):
    until(lambda: page.wait_for_timeout(20) or held)
    return held[0]


def heading(page):
    return expect(page.locator("#batch-heading"))


def painted(page):
    script = "(c) => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(Boolean)"
    return page.locator("#marks").evaluate(script)


def test_painting_survives_a_reload_and_changes_only_what_it_covers(page):
    page.get_by_label("Task").select_option("Fill in damage")
    choose(page, saved(NOISY))
    finish(page)
    page.mouse.click(*on_screen(page, 0.25, 0.25))
    page.mouse.click(*on_screen(page, 0.75, 0.75))
    page.locator("#strength").focus()
    page.keyboard.press("Control+z")
    page.reload()
    expect(page.get_by_label("Fast")).to_be_checked()
    expect(page.locator("#outdated")).to_contain_text("Choose noisy.png again")
    assert painted(page)
    choose(page, saved(TRUTH), "reference", "truth.png")
    choose(page, saved(NOISY))
    expect(page.locator("#outdated")).to_be_hidden()
    finish(page)
    page.locator("#brush-run").click()
    changed = opened(download(page, "Download image")[1]) != NOISY
    assert changed[9:15, 13:19].mean() > 0.5
    assert not changed[20:].any()
    expect(page.locator("#figures")).to_contain_text("PSNR")
    page.get_by_label("Also denoise").check()
    assert (opened(download(page, "Download image")[1]) != NOISY)[20:].mean() > 0.5


def test_a_batch_goes_on_uploading_and_accounts_for_every_file(page, server):
    held = hold_uploads(page, after=1)
    choose_many(page, a=SMALL, b=SMALL, c=b"Dear reader,", d=SMALL)
    waiting, address = await_held(page, held), page.url
    page.get_by_label("Task").select_option("Fill in damage")
    page.get_by_label("Task").select_option("Remove noise")
    choose(page, saved(NOISY), name="other.png")
    finish(page)
    waiting.continue_()
    page.goto(address)
    heading(page).to_have_text("3 of 4 files done, 1 failed")
    expect(page.locator("#batch li", has_text="c.png")).to_contain_text("Choose a picture")

    server.http.delete(f"/v1/jobs/{server.http.get('/v1/jobs?limit=1').json()['jobs'][0]['id']}")
    page.reload()
    heading(page).to_have_text("2 of 4 files done, 1 failed, 1 expired")
    press(page, "Recent jobs")
    entry = page.locator("#recent .entry", has_text="a.png and 3 others").first
    expect(entry).to_contain_text("2 of 4 done")
    expect(entry).to_contain_text("expires")
    (other_tab := page.context.new_page()).goto(page.url)
    heading(other_tab).to_have_text("2 of 4 files done, 2 missing")


def test_cancelling_before_the_uploads_reply_stops_the_job(page, server):
    held = hold_uploads(page)
    page.get_by_label("Paper").check()
    choose(page, saved(np.tile(opened(LARGE), (3, 3))), name="called off.png")
    waiting = await_held(page, held)
    press(page, "Cancel")
    with page.expect_response("**/cancel") as cancelling:
        waiting.continue_()
    job = cancelling.value.json()
    assert (job["input_name"], server.job(job["id"])["status"]) == ("called off.png", "cancelled")


def test_a_float_fits_is_upright_in_every_tool_and_is_saved_as_shown(page):
    sky = samples.noisy(samples.grey(160, 64), 5)
    choose(page, instruments.fits_file(fits.PrimaryHDU(sky)), name="sky.fits")
    finish(page)
    assert np.corrcoef(shown(page, "before").ravel(), sky[::-1].ravel())[0, 1] > 0.99
    page.locator("#output summary").click()
    assert page.locator("#format option:disabled").all_inner_texts()[:2] == ["PNG", "JPEG"]
    page.locator("#contrast summary").click()
    usual = shown(page, "after")
    page.locator("#gamma").fill("1")
    until(lambda: shown(page, "after").mean() > usual.mean() + 20)
    name, data = download(page, "Save as shown")
    assert name == "sky-as-shown.png"
    np.testing.assert_array_equal(opened(data)[..., 0], shown(page, "after"))

    press(page, "Try a part")
    page.get_by_role("combobox", name="Size").select_option("128")
    page.mouse.click(*on_screen(page, 0.5, 0.01))
    press(page, "Try this part")
    expect(page.locator("#result-heading")).to_have_text("Trial on a part")
    finish(page)
    assert np.corrcoef(shown(page, "before").ravel(), sky[:31:-1].ravel())[0, 1] > 0.9

    page.get_by_label("Task").select_option("Fill in damage")
    expect(page.locator("#marks")).to_be_visible()
    finish(page)
    page.mouse.click(*on_screen(page, 0.5, 0.1))
    page.locator("#brush-run").click()
    rows = np.flatnonzero(
        (fits.getdata(io.BytesIO(download(page, "Download image")[1])) != sky).any(1)
    )
    assert 135 < rows.min() < rows.max() < 152


def test_a_trial_is_of_the_file_on_show_whose_colours_are_imagejs(page):
    ramp, none = np.arange(256, dtype=np.uint8), np.zeros(256, np.uint8)
    tables = [np.array([none, none, ramp]), np.array([ramp, ramp, none])]
    cells = np.array([NOISY[::-1], NOISY], np.uint16)
    stack = saved(cells, "tiff", imagej=True, metadata={"axes": "CYX", "LUTs": tables})
    choose_many(page, first=SMALL, second=stack)
    heading(page).to_have_text("2 of 2 files done")
    page.get_by_role("button", name="second.png").click()
    page.get_by_role("checkbox", name="Composite").check()
    colours = page.locator("#mixture [type=color]")
    assert [each.input_value() for each in colours.all()] == ["#0000ff", "#ffff00"]
    press(page, "Try a part")
    press(page, "Try this part")
    expect(page.locator("#result-heading")).to_have_text("Trial on a part")
    finish(page)
    assert np.corrcoef(shown(page, "before", 2).ravel(), cells[0].ravel())[0, 1] > 0.97
    expect(page.locator("#batch [aria-current]")).to_contain_text("second.png")


def test_a_damaged_first_file_does_not_stop_the_painting_of_a_batch(page):
    page.get_by_label("Task").select_option("Fill in damage")
    choose_many(page, broken=DAMAGED, whole=SMALL)
    finish(page)
    page.mouse.click(*on_screen(page, 0.5, 0.5))
    page.locator("#brush-run").click()
    heading(page).to_have_text("1 of 2 files done, 1 failed")
    expect(page.locator("#batch li", has_text="broken")).to_contain_text(
        "Copy or download it again"
    )


def test_errors_and_notices_have_buttons_and_go_when_they_are_cured(page):
    page.locator("#output summary").click()
    page.get_by_label("Format").select_option("PNG")
    choose(page, instruments.dicom_file(NOISY.astype(np.int16) - 100), name="slice.dcm")
    expect(page.get_by_role("alert")).to_contain_text("cannot hold")
    press(page, "Keep the input's format")
    finish(page)
    expect(page.get_by_role("alert")).to_be_hidden()

    choose(page, saved(np.random.default_rng(0).poisson(np.full((128, 128), 1.5)).astype(np.uint8)))
    expect(page.locator("#warnings")).to_contain_text("Keep the fractions")
    expect(page.locator("#warnings")).not_to_contain_text("output_dtype")
    press(page, "Keep the fractions")
    assert opened(download(page, "Download image")[1]).dtype == np.float32
    choose(page, saved(NOISY), name="next.png")
    assert download(page, "Download image")[0] == "next-denoised.png"

    choose(page, saved(NOISY[:9]), "reference")
    expect(page.get_by_role("alert")).to_be_visible()
    page.locator("#reference-clear").click()
    expect(page.get_by_role("alert")).to_be_hidden()


def test_a_pasted_image_has_amount_colour_strength_a_check_and_a_noise_map(page):
    photograph = samples.noisy_bytes(samples.colour(96, 96), 15)
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    copy = """(bytes) => navigator.clipboard.write([
        new ClipboardItem({
            "image/png": new Blob([new Uint8Array(bytes)], { type: "image/png" }) })])"""
    page.evaluate(copy, list(saved(photograph)))
    for name in ("more", "output"):
        page.locator(f"#{name} summary").click()
    page.get_by_label("Amount").fill("0.8")
    page.get_by_label("Colour strength").fill("2")
    page.get_by_label("Also map the noise").check()
    page.keyboard.press("Control+v")
    finish(page)
    expected = deeprest.denoise(photograph, preset="fast", amount=0.8, chroma_strength=2)
    np.testing.assert_array_equal(opened(download(page, "Download image")[1])[..., :3], expected)
    press(page, "Check this result")
    expect(page.locator("#verification")).to_contain_text("%")
    page.get_by_label("Also map the noise").uncheck()
    for strength in ("1", "1.5"):
        page.locator("#strength").fill(strength)
        assert opened(download(page, "Download noise map")[1]).shape == photograph.shape


def test_a_raw_files_notice_leads_to_its_dng(page):
    choose(page, instruments.dng_file(samples.colour(128, 128)), name="shot.dng")
    press(page, "Make a DNG instead")
    name, data = download(page, "Download image")
    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        assert (name, tiff.is_dng) == ("shot-denoised.dng", True)
    expect(page.locator("#warnings")).not_to_contain_text("developed to sRGB")
    page.locator("#more summary").click()
    page.get_by_label("Noise level").fill("300")
    page.locator("#run").click()
    expect(page.get_by_role("alert")).to_contain_text("takes no Noise level")
    press(page, "Measure the noise instead")
    finish(page)
    page.get_by_label("Noise map", exact=True).check()
    press(page, "Run again with one")
    assert download(page, "Download noise map")[0].endswith(".tif")


@pytest.mark.parametrize("files", [1, 2])
def test_the_arrays_of_an_hdf5_file_can_be_named(page, files):
    with h5py.File(data := io.BytesIO(), "w") as file:
        file.update(one=NOISY, two=NOISY[::-1])
    choose_many(page, **{f"scan{n}": data.getvalue() for n in range(files)})
    press(page, "Name the array")
    page.keyboard.type("/one, /two\n")
    with h5py.File(io.BytesIO(download(page, "Download image")[1])) as file:
        assert samples.psnr(file["two"][()], TRUTH[::-1]) > samples.psnr(NOISY, TRUTH) + 3
        assert (file["one"][()] != NOISY).mean() > 0.5


def test_a_download_is_never_the_noisy_image_and_outlasts_its_job(page, server):
    choose(page, b"only some text")
    expect(page.get_by_role("alert")).to_be_visible()
    choose(page, saved(TRUTH), "reference", "truth.png")
    expect(page.get_by_role("alert")).to_be_visible()
    choose(page, saved(NOISY))
    expect(page.locator("#figures")).to_contain_text("PSNR")
    page.get_by_label("Task").select_option("Fill in damage")
    expect(page.locator("#outdated")).to_contain_text("Paint over the damage")
    expect(page.locator("#download-image")).to_be_disabled()
    press(page, "Restore the settings")
    assert server.http.delete(f"/v1/jobs/{page.url.partition('job=')[2]}").is_success
    assert (opened(download(page, "Download image")[1]) != NOISY).mean() > 0.5


def test_on_a_phone_the_download_and_a_rows_picture_are_in_sight(visit, server):
    page = visit(server, **PHONE)
    choose(page, SMALL)
    finish(page)
    page.evaluate("scrollTo(0, 0)")
    expect(page.locator("#download-image")).to_be_in_viewport(ratio=1)
    choose_many(page, **dict.fromkeys("abcde", SMALL))
    heading(page).to_have_text("5 of 5 files done")
    page.locator("#batch").evaluate("list => list.scrollIntoView()")
    page.get_by_role("button", name="e.png").click()
    expect(page.locator("#canvas")).to_be_in_viewport(ratio=0.95)


def test_the_key_dialog_can_be_cancelled_and_opened_again(visit, keyed):
    page = visit(keyed)
    page.get_by_role("dialog").get_by_role("button", name="Cancel").click()
    press(page, "Enter the key")
    expect(page.get_by_label("API key")).to_be_visible()

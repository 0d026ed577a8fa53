"""Images and fields as people send them."""

import email.message
import io

import numpy as np
import pytest
import tifffile

from tests import samples
from tests.samples import opened, saved
from tests.system.server import SMALL, files_under, problem

TRUTH = samples.grey(64, 64)


@pytest.mark.parametrize(
    ("spelling", "media_type"),
    [("JPG", "jpeg"), (" tif ", "tiff"), (".png", "png"), ("WebP", "webp"), ("avif\r\n", "avif")],
)
def test_fields_may_have_spaces_any_case_and_usual_spellings(server, spelling, media_type):
    fields = {"output_format": spelling, "preset": " Fast ", "sigma": " 15.0 ", "noise": "WHITE"}
    reply = server.post("/v1/denoise", {"image": SMALL}, **fields)
    assert reply.headers["content-type"] == f"image/{media_type}"
    assert samples.psnr(np.atleast_3d(opened(reply.content))[..., 0], TRUTH) > 28


def test_a_decimal_comma_is_explained(server):
    assert "comma" in problem(
        server.post("/v1/denoise", {"image": SMALL}, sigma="2,5"), 422, "invalid_field"
    )


def test_the_name_and_the_declared_type_do_not_decide_the_format(server):
    reply = server.http.post("/v1/denoise", files={"image": ("scan.pdf", SMALL, "image/jpeg")})
    assert reply.headers["content-type"] == "image/png"


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ("cells.v2.tif", "cells.v2-denoised.png"),
        ("細胞 №1.png", "細胞 №1-denoised.png"),
        ('a"b\r\nSet-Cookie: x=1.png', "a_b__Set-Cookie_ x=1-denoised.png"),
        ("../../etc/passwd", "passwd-denoised.png"),
        ("C:\\scans\\day 1.png", "day 1-denoised.png"),
        ("é" * 400 + ".png", "é" * 80 + "-denoised.png"),
    ],
)
def test_a_file_name_stays_text_and_names_the_download(server, sent, expected):
    reply = server.http.post("/v1/denoise", files={"image": (sent, SMALL)})
    header = email.message.Message()
    header["Content-Disposition"] = reply.headers["content-disposition"]
    names = [
        value for key, value in header.get_params(header="content-disposition") if key == "filename"
    ]
    assert email.utils.collapse_rfc2231_value(names[-1]) == expected
    assert "set-cookie" not in reply.headers
    assert not any(expected[:5] in path.name for path in files_under(server.folder))


def test_a_format_that_cannot_hold_the_image_is_refused_or_warned_of(server):
    deep = saved(TRUTH.astype(np.uint16) * 257)
    reply = server.post("/v1/denoise", {"image": deep}, output_format="webp")
    assert "Choose png or tiff or jxl or npy" in problem(reply, 422, "invalid_field")
    reply = server.post("/v1/denoise", {"image": SMALL}, output_format="webp")
    assert "samples_converted" in server.notices(reply)


def test_a_reference_in_another_depth_gives_the_same_figures(server):
    same, deep = (
        server.run("denoise", {"image": SMALL, "reference": saved(each)})["result"]
        for each in (TRUTH, TRUTH.astype(np.uint16) * 257)
    )
    for name in ("psnr", "input_psnr", "ssim", "peak"):
        assert deep[name] == pytest.approx(same[name])
    assert deep["notices"][0] == {"code": "reference_adjusted", "message": deep["warnings"][0]}


def test_a_stack_with_missing_pixels_passes_every_route(server):
    truth = np.stack([[TRUTH, ~TRUTH]] * 3).astype(np.float32)
    stack = samples.noisy(truth, 15)
    stack[1, 0, 5:9] = np.nan
    data, reference = (
        saved(x, "tiff", imagej=True, metadata={"axes": "ZCYX", "spacing": 2})
        for x in (stack, truth)
    )
    model = server.run("learn", {"images": data})["result"]["model_id"]
    encoded = server.run("encode", {"image": data}, model_id=model, embed_model="FALSE")
    for job in (
        server.run("denoise", {"image": data, "reference": reference}, model_id=model),
        server.run("decode", {"codes": server.artifact(encoded, "codes"), "reference": reference}),
    ):
        assert job["result"]["psnr"] > 29
        with tifffile.TiffFile(io.BytesIO(server.artifact(job))) as tiff:
            assert (tiff.series[0].axes, tiff.imagej_metadata["spacing"]) == ("ZCYX", 2)
            np.testing.assert_array_equal(np.isnan(tiff.asarray()), np.isnan(stack))


def test_guessed_or_ignored_axes_are_said(server):
    stack = saved(np.stack([opened(SMALL)] * 3), "npy")
    assert "axes_guessed" in server.notices(server.post("/v1/denoise", {"image": stack}))
    reply = server.post("/v1/denoise", {"image": SMALL}, channel_axis=0)
    assert "axes_ignored" in server.notices(reply)


def test_a_list_may_come_as_generated_java_clients_send_it(server):
    repeated, as_json = (
        server.post("/v1/denoise", {"image": SMALL}, keep=keep).content
        for keep in (["20", "9"], ["[20,9]"] * 2)
    )
    assert (
        repeated
        == as_json
        != server.post("/v1/denoise", {"image": SMALL}, keep="[]").raise_for_status().content
    )

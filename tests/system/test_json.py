"""Submissions that are JSON."""

import base64
import json

import pytest

import deeprest
from tests.system.server import SMALL, problem

IMAGE = base64.b64encode(SMALL).decode()
JSON = {"Content-Type": "application/json"}


def test_json_gives_what_a_form_does(server):
    fields = {"preset": "fast", "sigma": 15, "keep": [32, 16], "noise_map": False}
    expected = server.post("/v1/denoise", {"image": SMALL}, **fields).raise_for_status().content
    wrapped = base64.encodebytes(SMALL).decode()
    for image in (
        IMAGE,
        f"data:image/png;base64,{wrapped}",
        base64.urlsafe_b64encode(SMALL).decode().rstrip("="),
    ):
        reply = server.http.post("/v1/denoise", json=fields | {"image": image, "reference": None})
        assert reply.raise_for_status().content == expected
    # The first is how curl -d sends it. The second worked before JSON did.
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    as_curl = server.http.post(
        "/v1/denoise", content=json.dumps(fields | {"image": IMAGE}), headers=form
    )
    mislabelled = server.http.post("/v1/denoise", content=SMALL, params=fields, headers=JSON)
    assert as_curl.content == mislabelled.content == expected


def test_jobs_and_models_take_json_and_a_result_names_its_release(server):
    reply = server.http.post(
        "/v1/jobs/learn", json={"images": [IMAGE, IMAGE], "preset": "fast", "label": "é"}
    )
    job = server.finish(reply.raise_for_status().json()["id"])
    assert (job["label"], job["result"]["version"]) == ("é", deeprest.__version__)
    model = base64.b64encode(server.artifact(job, "model")).decode()
    assert (
        server.http.post("/v1/models", json={"model": model}).json()["id"]
        == job["result"]["model_id"]
    )


@pytest.mark.parametrize(
    ("body", "status", "code", "words"),
    [
        ('{"image": "noisy.png"}', 422, "invalid_field", "base64"),
        ('{"image": 7}', 422, "invalid_field", "base64"),
        ('{"preset": "fast"}', 422, "invalid_field", "image"),
        (f'{{"image": "{IMAGE}", "sigmaa": 3}}', 422, "invalid_field", "'sigma'"),
        (f'{{"image": "{IMAGE}", "sigma": {{}}}}', 422, "invalid_field", "sigma"),
        (f'{{"image": "{IMAGE}", "sigma": -1}}', 422, "invalid_field", "sigma"),
        ('{"image": ', 422, "invalid_form", "JSON"),
        ('{"label": "\\ud800"}', 422, "invalid_form", "JSON"),
        ("[" * 5000, 422, "invalid_form", "JSON"),
        ("[]", 422, "invalid_form", "object"),
        ('{"image": [' + "0," * 30_000 + "0]}", 413, "too_large", "base64"),
        ('{"image": "' + "A" * (32 << 20) + '"}', 413, "too_large", "33,554,432"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_body_gets_its_cause(server, body, status, code, words):
    assert words in problem(
        server.http.post("/v1/jobs/denoise", content=body, headers=JSON), status, code
    )


def test_the_second_document_has_the_forms_fields(server):
    forms, bodies = (
        server.http.get(name).json()["paths"]["/v1/jobs/denoise"]["post"]["requestBody"]["content"]
        for name in ("/openapi.json", "/openapi-json-bodies.json")
    )
    fields = bodies["application/json"]["schema"]["properties"]
    assert fields.keys() == forms["multipart/form-data"]["schema"]["properties"].keys()
    assert fields["image"]["contentEncoding"] == "base64"

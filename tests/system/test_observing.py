"""Metrics, logs, and the OpenAPI document against the replies."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.system.server import DAMAGED, SMALL, until


@pytest.mark.slow
def test_metrics_count_the_jobs_of_every_machine(start, backend):
    server = start("--workers=0", environment=backend)
    ids = [server.submit(), server.submit(), server.submit(DAMAGED)]
    assert (server.metric("deeprest_queue_depth"), server.metric("deeprest_workers_live")) == (3, 0)
    for _ in range(2):
        server.http.post(f"/v1/jobs/{ids[0]}/cancel")
    server.add_machine("data")
    for job_id in ids:
        server.job(job_id, wait=60)
        server.http.delete(f"/v1/jobs/{job_id}")

    assert (server.metric("deeprest_queue_depth"), server.metric("deeprest_workers_live")) == (0, 1)
    for outcome in ("succeeded", "failed", "cancelled"):
        assert server.metric(f'deeprest_jobs_total{{kind="denoise",outcome="{outcome}"}}') == 1
    for name in ("wait", "run"):
        assert server.metric(f'deeprest_job_{name}_seconds_count{{kind="denoise"}}') == 2
        assert server.metric(f'deeprest_job_{name}_seconds_sum{{kind="denoise"}}') > 0
    labels = 'method="DELETE",route="/v1/jobs/{id}",status="204"'
    assert server.metric(f"deeprest_http_requests_total{{{labels}}}") == 3
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    assert all(family.name.startswith("deeprest_") for family in families)


def test_log_lines_are_json_and_join_a_request_to_its_job(server):
    reply = server.post("/v1/denoise", {"image": SMALL}, {"X-Request-Id": "order-17"})
    assert reply.headers["x-request-id"] == "order-17"
    assert (
        server.http.get("/healthz", headers={"X-Request-Id": "a b"}).headers["x-request-id"]
        != "a b"
    )
    until(lambda: server.log.read_text().count("order-17") == 2)
    lines = map(json.loads, server.log.read_text().splitlines())
    own = {
        line["message"]: line["job_id"] for line in lines if line.get("request_id") == "order-17"
    }
    assert own == dict.fromkeys(["Job succeeded", "POST /v1/denoise"], reply.headers["x-job-id"])


@pytest.mark.slow
def test_schemathesis_finds_no_5xx_and_no_reply_off_the_schema(start, backend):
    # A body is read before the database is used, so each kind is fuzzed on one of them.
    bodies = "-json-bodies" if backend else ""
    server = start("--workers=1", api_keys="key", environment=backend)
    server.http.headers["Authorization"] = "Bearer key"
    server.run("learn", {"images": SMALL})
    checks = "not_a_server_error,status_code_conformance,content_type_conformance"
    checks += ",response_headers_conformance,response_schema_conformance"
    document = f"{server.url}/openapi{bodies}.json"
    command = [Path(sys.executable).with_name("schemathesis"), "run", document]
    options = [
        f"--checks={checks}",
        "--header=Authorization: Bearer key",
        "--seed=1",
        # A waiting route queues behind every job that was generated before it.
        "--request-timeout=150",
        "--max-examples=15",
    ]
    environment = {**server.environment, "NO_PROXY": "127.0.0.1"}
    run = subprocess.run(
        [*command, *options], cwd=server.folder, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout[-6000:]


def test_a_users_mistake_is_no_error_in_the_log(start):
    server = start("--workers=1")
    assert server.job(server.submit(DAMAGED), wait=150)["error"]["status"] == 422
    server.finish(server.submit())
    log = server.log.read_text()
    assert "Job failed" in log
    assert "Traceback" not in log
    assert "ERROR" not in log

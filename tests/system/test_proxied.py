"""The service behind a real nginx, under a prefix."""

import socket
import subprocess
import sys
import time

import httpx
import pytest
from playwright.sync_api import expect

from benchmarks.backends import NGINX, running_nginx
from tests import samples
from tests.system.server import SMALL, Server, problem, until
from tests.system.tools import need

pytestmark = pytest.mark.slow
expect.set_options(timeout=120_000)

ROOT = "/tools/denoiser"
# The server must not take this proxy for a client on its own machine.
FORWARDING = "proxy_bind 127.0.0.2; proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;"


@pytest.fixture(scope="module", autouse=True)
def nginx():
    need(NGINX or "nginx")


@pytest.fixture(scope="module")
def behind(tmp_path_factory):
    folder = tmp_path_factory.mktemp("behind")
    running = Server(folder, "--workers=1", root_path=f"{ROOT}/", api_keys="k").start()
    yield running
    running.kill()


@pytest.fixture(scope="module", params=["/", ""], ids=["strips the prefix", "passes it on"])
def http(request, behind):
    location = f"location {ROOT}/ {{ proxy_pass {behind.url}{request.param}; {FORWARDING} }}"
    with (
        running_nginx(location) as url,
        httpx.Client(
            base_url=url, headers={"Authorization": "Bearer k"}, trust_env=False, timeout=180
        ) as client,
    ):
        yield client


def test_every_address_in_a_reply_leads_through_the_proxy(http):
    accepted = http.post(f"{ROOT}/v1/jobs/denoise/", files={"image": SMALL})
    job = http.get(accepted.headers["location"], params={"wait": 150}).json()
    assert http.get(job["artifacts"]["image"]).content.startswith(b"\x89PNG")
    stored = http.post(
        f"{ROOT}/v1/models", files={"model": http.get(job["artifacts"]["model"]).content}
    )
    assert http.get(stored.headers["location"]).json()["id"] == job["result"]["model_id"]
    assert http.get(f"{ROOT}/openapi.json").json()["servers"] == [{"url": ROOT}]
    docs = http.get(f"{ROOT}/docs/", follow_redirects=True)
    assert (docs.url.path, docs.history[0].headers["location"]) == (f"{ROOT}/docs", "../docs")


def test_the_prefix_is_no_way_round_the_keys(http):
    for path in (f"{ROOT}/v1/jobs", f"{ROOT}/v1/jobs/"):
        problem(http.get(path, headers={"Authorization": ""}), 401, "unauthorized")


def test_head_gives_the_headers_of_a_download(http):
    job_id = http.post(f"{ROOT}/v1/denoise", files={"image": SMALL}).headers["x-job-id"]
    job = http.get(f"{ROOT}/v1/jobs/{job_id}").json()
    for path in (job["artifacts"]["image"], f"{ROOT}/v1/models/{job['result']['model_id']}/file"):
        head, whole = http.head(path), http.get(path)
        assert (head.status_code, head.content) == (200, b"")
        for name in ("content-length", "content-type", "content-disposition", "etag"):
            assert head.headers[name] == whole.headers[name]


def test_the_log_names_the_client_and_nothing_else_that_it_claims(http, behind):
    http.get(f"{ROOT}/v1/jobs", headers={"X-Forwarded-For": "2001:db8::1, hush"})
    until(lambda: '"forwarded_for": "2001:db8::1,127.0.0.1"' in behind.log.read_text(), 20)
    assert "hush" not in behind.log.read_text()


def test_an_idle_connection_outlasts_five_seconds(behind):
    with socket.create_connection(("127.0.0.1", behind.http.base_url.port)) as client:
        for pause in (6, 0):
            client.sendall(b"HEAD /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
            assert client.recv(4096).startswith(b"HTTP/1.1 200")
            time.sleep(pause)


def test_the_python_example_works_under_a_prefix(http, tmp_path):
    (tmp_path / "in.png").write_bytes(SMALL)
    environment = {"DEEPREST_URL": str(http.base_url.join(ROOT)), "DEEPREST_KEY": "k"}
    command = [sys.executable, samples.ROOT / "examples/python/denoise.py", "in.png", "out.png"]
    subprocess.run(command, env=environment, cwd=tmp_path, check=True)
    assert samples.opened((tmp_path / "out.png").read_bytes()).shape == (64, 64)


def test_the_page_downloads_under_a_prefix(http, browser):
    with browser.new_context() as context:
        context.add_init_script("sessionStorage.setItem('deeprest-key', 'k')")
        page = context.new_page()
        page.goto(str(http.base_url.join(ROOT)))
        page.set_input_files("#image", {"name": "a.png", "mimeType": "", "buffer": SMALL})
        expect(page.locator("#viewer")).to_be_visible()
        with page.expect_download() as download:
            page.get_by_role("button", name="Download image").click()
        assert download.value.suggested_filename == "a-denoised.png"


@pytest.mark.parametrize(
    ("operation", "status"), [("denoise", 200), ("submit_encode", 202), ("submit_learn", 202)]
)
def test_try_it_out_needs_only_a_file_and_no_setting(server, browser, operation, status):
    with (
        running_nginx(f"location {ROOT}/ {{ proxy_pass {server.url}/; }}") as url,
        browser.new_context() as context,
    ):
        page = context.new_page()
        page.goto(f"{url}{ROOT}/docs#/submit/{operation}")
        page.get_by_role("button", name="Try it out").click()
        page.set_input_files("input[type=file]", {"name": "a.png", "mimeType": "", "buffer": SMALL})
        with page.expect_response(lambda reply: reply.request.method == "POST", timeout=0) as sent:
            page.get_by_role("button", name="Execute").click()
        assert sent.value.status == status, sent.value.text()

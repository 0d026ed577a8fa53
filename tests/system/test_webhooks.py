"""Calls to a receiver of the test's own, on loopback."""

import json
import socket
import sqlite3
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psutil
import pytest
from standardwebhooks import Webhook

from deeprest import InvalidOptionError
from service.api.webhooks import Webhooks
from service.settings import Settings, SetupError
from tests.system.server import DAMAGED, LARGE, SMALL, problem, until

SECRET = "whsec_b25seSBmb3IgdGhlc2UgdGVzdHMgb2YgY2FsbHM="
TRACE = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            status = server.answers.pop(0) if server.answers else 204
            server.calls.append((self.path, dict(self.headers), body))
            self.send_response(status)
            self.send_header("Location", "/hooks/elsewhere")
            self.send_header("Retry-After", "3600" if status == 429 else "0")
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.calls, server.answers = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/hooks"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_every_ending_is_called_signed_and_tried_again(start, backend, receiver):
    server = start(
        "--workers=1", environment=backend, webhook_urls=receiver.url, webhook_secret=SECRET
    )
    receiver.answers += [307, 500]
    fields = {"callback_url": f"{receiver.url}/a?token=hush", "label": "µ"}
    reply = server.post("/v1/jobs/denoise", {"image": SMALL}, {"traceparent": TRACE}, **fields)
    assert reply.json()["webhook"] == {"status": "owed", "tries": 0}
    until(lambda: server.job(reply.json()["id"])["webhook"] == {"status": "delivered", "tries": 3})
    for path, headers, body in receiver.calls:
        assert (path, headers["traceparent"]) == ("/hooks/a?token=hush", TRACE)
        sent = Webhook(SECRET).verify(body, headers)
        assert server.job(sent["id"]) == sent | {"webhook": {"status": "delivered", "tries": 3}}
    assert len({headers["webhook-id"] for _, headers, _ in receiver.calls}) == 1

    failed = server.submit(DAMAGED, callback_url=receiver.url)
    cancelled = server.submit(LARGE, preset="paper", callback_url=receiver.url)
    server.http.post(f"/v1/jobs/{cancelled}/cancel")
    until(lambda: server.log.read_text().count("Callback delivered") == 3)
    ended = {(job := json.loads(body))["id"]: job["status"] for _, _, body in receiver.calls[3:]}
    assert ended == {failed: "failed", cancelled: "cancelled"}
    assert "hush" not in server.log.read_text()

    refused = server.post("/v1/jobs/denoise", {"image": SMALL}, callback_url=f"{receiver.url}-not")
    assert "callback_url" in problem(refused, 422, "invalid_field")
    assert len(receiver.calls) == 5

    receiver.answers += [410, 429]
    gone = server.submit(SMALL, callback_url=receiver.url, label="µ")
    until(lambda: server.metric("deeprest_webhooks_given_up_total") == 1)
    assert server.job(gone)["webhook"] == {"status": "given_up", "tries": 1}
    server.finish(server.submit(SMALL, callback_url=receiver.url))
    assert [server.metric(f"deeprest_webhooks_{x}") for x in ("owed", "delivered_total")] == [1, 3]


@pytest.mark.slow
def test_a_call_outlives_a_kill_and_its_jobs_deletion(start, receiver):
    server = start("--workers=1", webhook_urls=receiver.url, webhook_secret=SECRET)
    receiver.answers += [503] * 99
    job_id = server.submit(SMALL, callback_url=receiver.url)
    until(lambda: "Callback failed" in server.log.read_text())
    server.http.delete(f"/v1/jobs/{job_id}")
    server.kill()
    receiver.answers.clear()
    server.start()
    until(lambda: not server.rows("SELECT * FROM deeprest_callbacks"))
    assert "Callback delivered" in server.log.read_text()
    assert json.loads(receiver.calls[-1][2])["id"] == job_id
    until(lambda: not server.rows("SELECT * FROM deeprest_deliveries"))


@pytest.mark.slow
def test_a_receiver_that_hangs_holds_up_no_other(start, receiver):
    # It never accepts, so each call to it waits for the whole of its time limit.
    with socket.create_server(("127.0.0.1", 0), backlog=128) as silent:
        hanging = f"http://127.0.0.1:{silent.getsockname()[1]}/hooks"
        settings = {"webhook_urls": f"{hanging},{receiver.url}", "webhook_secret": SECRET}
        server = start("--workers=0", **settings)
        for number in range(70):
            server.submit(SMALL, callback_url=f"{hanging}/{number}", label="stuck")
        server.http.post("/v1/jobs/cancel?label=stuck")
        server.http.post(f"/v1/jobs/{server.submit(SMALL, callback_url=receiver.url)}/cancel")
        until(lambda: "Callback delivered" in server.log.read_text())
        assert "Callback failed" not in server.log.read_text()


def test_workers_are_given_no_key_and_no_secret(start, receiver):
    secrets = {"api_keys": "hush", "named_api_keys": "lab:quiet", "webhook_secret": SECRET}
    server = start("--workers=1", webhook_urls=receiver.url, **secrets)
    until(lambda: "is ready" in server.log.read_text())
    (worker,) = psutil.Process(server.process.pid).children()
    assert "DEEPREST_WEBHOOK_URLS" in worker.environ()
    assert not set(secrets.values()) & set(worker.environ().values())


def test_without_the_setting_none_is_accepted(server, receiver):
    reply = server.post("/v1/denoise", {"image": SMALL}, callback_url=receiver.url)
    assert "DEEPREST_WEBHOOK_URLS" in problem(reply, 422, "invalid_field")
    assert not receiver.calls


def test_addresses_are_compared_as_parsed():
    # `check` reads only the text, so nothing is sent to any of these.
    hooks = Webhooks(Settings(webhook_urls="https://lab.invalid/hooks/", webhook_secret=SECRET))
    for url in ("https://lab.invalid/hooks", "HTTPS://LAB.invalid:443/hooks/a?b=/../c"):
        assert hooks.check(url).host == "lab.invalid"
    for url in (
        *(
            "http://lab.invalid/hooks/",
            "https://lab.invalid:444/hooks/",
            "https://lab.invalid/hooksy",
        ),
        *("https://lab.invalid.other.invalid/hooks/", "https://lab.invalid@other.invalid/hooks/"),
        *("https://other.invalid\\@lab.invalid/hooks/", "https://user@lab.invalid/hooks/"),
        *(
            f"https://lab.invalid/hooks/{x}"
            for x in ("../a", "%2e%2E/a", "..%2fa", "..;/a", "a\r\nb", "#a")
        ),
    ):
        with pytest.raises(InvalidOptionError, match="callback_url"):
            hooks.check(url)


@pytest.mark.parametrize(
    ("urls", "secret"),
    [("https://lab.invalid", None), ("lab.invalid", SECRET), ("ftp://lab.invalid:1", SECRET)],
)
def test_a_server_that_could_not_call_does_not_start(urls, secret):
    with pytest.raises(SetupError, match="DEEPREST_WEBHOOK_URLS"):
        Webhooks(Settings(webhook_urls=urls, webhook_secret=secret))


def test_a_receiver_is_left_alone_as_long_as_it_asks_and_gets_the_trace_state(start, receiver):
    server = start("--workers=0", webhook_urls=receiver.url, webhook_secret="whsec_c2hvcnQ=")
    assert "DEEPREST_WEBHOOK_SECRET is shorter" in server.log.read_text()
    receiver.answers.append(429)
    trace = {"traceparent": TRACE, "tracestate": "lab=t61rc,other=00f067"}
    reply = server.post("/v1/jobs/denoise", {"image": SMALL}, trace, callback_url=receiver.url)
    server.http.post(f"/v1/jobs/{reply.json()['id']}/cancel")
    until(lambda: "Callback failed" in server.log.read_text())
    assert trace.items() <= receiver.calls[0][1].items()
    due = "SELECT due_ms / 1000 - strftime('%s') FROM deeprest_callbacks"
    assert until(lambda: (left := server.rows(due)[0][0]) > 3000 and left) <= 3600


def test_thousands_of_calls_to_a_hung_receiver_hold_up_no_other(start, receiver):
    with socket.create_server(("127.0.0.1", 0)) as hung:
        url = f"http://127.0.0.1:{hung.getsockname()[1]}/"
        server = start("--workers=0", webhook_urls=f"{url},{receiver.url}", webhook_secret=SECRET)
        assert "shorter" not in server.log.read_text()
        rows = [(f"folder{n}", "job", url, "", 0, 0, "{}") for n in range(5000)]
        with closing(sqlite3.connect(server.data / "deeprest.sqlite")) as database, database:
            database.executemany("INSERT INTO deeprest_callbacks VALUES (?,?,?,?,?,?,?)", rows)
        server.http.post(f"/v1/jobs/{server.submit(callback_url=receiver.url)}/cancel")
        until(lambda: receiver.calls)
        assert server.rows("SELECT count(*) FROM deeprest_callbacks WHERE url=?", url) == [(5000,)]

"""Refusals and large transfers, by an API process that has little memory to spare."""

import hashlib
import socket
import struct
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest

from tests import samples
from tests.samples import saved
from tests.system.server import LARGE, SMALL, Server, problem, until

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits"),
    pytest.mark.slow,
]

MEGABYTE = bytes(1 << 20)
GREY = samples.grey(32, 32)


def cap_memory(server, megabytes=120):
    process = psutil.Process(server.process.pid)
    process.rlimit(psutil.RLIMIT_DATA, (process.memory_info().data + (megabytes << 20),) * 2)


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("capped"), "--workers=1", max_upload_bytes=300 << 20)
    server.start().post("/v1/denoise", {"image": SMALL}).raise_for_status()
    cap_memory(server)
    yield server
    server.kill()


def huge_png():
    header = b"IHDR" + struct.pack(">II", 90_000, 90_000) + SMALL[24:29]
    return SMALL[:12] + header + struct.pack(">I", zlib.crc32(header)) + SMALL[33:]


def replaced(data, old, new):
    assert old in data
    return data.replace(old, new, 1)


def many_pages():
    entries = [(256, 4000), (257, 4000), (258, 8), (259, 8), (262, 1), (273, 8), (279, 1)]
    page = struct.pack("<H", 7) + b"".join(struct.pack("<HHII", c, 3, 1, v) for c, v in entries)
    links = [8 + (n + 1) * (len(page) + 4) for n in range(19)]
    return b"II*\0\x08\0\0\0" + b"".join(page + struct.pack("<I", link) for link in [*links, 0])


SIDE = struct.pack("<H", 13000)
BOMBS = {
    "png": huge_png(),
    "jpeg": replaced(saved(GREY, "jpeg"), b"\x08\0\x20\0\x20", b"\x08\xf0\0\xf0\0"),
    "gif": saved(GREY, "gif")[:6] + SIDE * 2 + saved(GREY, "gif")[10:],
    "bmp": replaced(
        saved(GREY, "bmp"), struct.pack("<ii", 32, 32), struct.pack("<ii", 2**20, 2**20)
    ),
    "webp": (webp := saved(GREY, "webp", lossless=True))[:21] + b"\xff\xff\xff\x0f" + webp[25:],
    "jpeg 2000": saved(GREY, "jpeg2000").replace(
        struct.pack(">II", 32, 32), struct.pack(">II", 2**16, 2**16)
    ),
    "pages": many_pages(),
    "planes": saved(np.zeros((100_001, 2, 2), np.uint8), "npy"),
}


@pytest.mark.parametrize("data", BOMBS.values(), ids=BOMBS)
def test_too_many_pixels_or_pages_are_refused_from_the_header(capped, data):
    assert "limit" in problem(capped.post("/v1/denoise", {"image": data}), 413, "too_large")


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "chunked"])
def test_an_upload_over_the_limit_is_refused(capped, stated):
    headers = {"Content-Length": str(301 << 20)} if stated else {}
    reply = capped.http.post("/v1/denoise", content=iter([MEGABYTE] * 301), headers=headers)
    assert "314,572,800 bytes" in problem(reply, 413, "too_large")


def test_too_many_or_too_long_fields_are_refused(capped):
    problem(capped.post("/v1/denoise", {"image": SMALL}, keep=["1"] * 1001), 413, "too_large")
    problem(
        capped.post("/v1/denoise", {"image": SMALL}, sigma="1" * (1 << 26)), 422, "invalid_field"
    )
    endless_header = iter([b"--b\r\nContent-Disposition: ", *[b"x" * (1 << 20)] * 200])
    form = {"Content-Type": "multipart/form-data; boundary=b"}
    problem(
        capped.http.post("/v1/denoise", content=endless_header, headers=form), 422, "invalid_form"
    )


@pytest.mark.parametrize(
    ("kind", "field"), [("denoise", "image"), ("encode", "image"), ("learn", "images")]
)
def test_options_that_ask_for_too_much_work_are_refused(capped, kind, field):
    fields = {"layers": 16, "iterations": 1000, "patch_size": 16, "keep": 256, "filter_size": 2}
    detail = problem(capped.post(f"/v1/jobs/{kind}", {field: LARGE}, **fields), 413, "too_large")
    assert "fewer layers" in detail


@pytest.mark.parametrize("kind", ["webp", "avif"])
def test_a_header_is_read_without_loading_its_file(capped, kind):
    data, padding = saved(GREY, kind), 200 << 20
    if kind == "webp":
        data = (
            data[:4]
            + struct.pack("<I", len(data) + padding)
            + data[8:]
            + b"JUNK"
            + struct.pack("<I", padding)
        )
    else:
        data += struct.pack(">I", padding + 8) + b"free"
    reply = capped.http.post("/v1/jobs/denoise", content=iter([data, *[MEGABYTE] * 200]))
    capped.finish(reply.json()["id"])


def test_uploads_and_downloads_stream(start, backend):
    server = start("--workers=0", environment=backend)
    server.add_machine("data")
    server.post("/v1/denoise", {"image": SMALL}).raise_for_status()
    cap_memory(server)
    data = saved(np.zeros((100, 512, 512)), "npy")
    assert len(data) > 200e6
    with server.http.stream("POST", "/v1/denoise?preset=fast", content=data) as reply:
        digest = hashlib.sha256()
        for chunk in reply.raise_for_status().iter_bytes():
            digest.update(chunk)
    assert digest.digest() == hashlib.sha256(data).digest()


def test_a_full_queue_is_429_even_for_a_crowd_but_not_for_a_repeat(start, backend, job_files):
    server = start("--workers=0", max_queued_jobs=5, environment=backend)

    def send(number):
        return server.post("/v1/jobs/denoise", {"image": SMALL}, {"Idempotency-Key": str(number)})

    with ThreadPoolExecutor(12) as clients:
        replies = list(clients.map(send, range(12)))
    accepted = [number for number, reply in enumerate(replies) if reply.status_code == 202]
    assert len(accepted) == 5
    assert "5 jobs" in problem(refused := send(99), 429, "queue_full")
    assert int(refused.headers["retry-after"]) > 0
    assert send(accepted[0]).status_code == 202
    assert len(list(server.data.glob("jobs/*"))) == (0 if backend else 5)
    assert len({path.parent for path in job_files(server)}) == 5


@pytest.mark.parametrize(
    ("wanted", "part"),
    [("bytes=2-9", slice(2, 10)), ("bytes=-5", slice(-5, None)), ("lines=1", slice(None))],
)
def test_a_download_can_be_resumed(server, wanted, part):
    address = server.finish(server.submit())["artifacts"]["image"]
    assert (
        server.http.get(address, headers={"Range": wanted}).content
        == server.http.get(address).content[part]
    )
    problem(
        server.http.get(address, headers={"Range": "bytes=999999-"}), 416, "range_not_satisfiable"
    )


def test_a_connection_that_never_finishes_its_headers_is_closed(start):
    server = start("--workers=0", upload_pause_seconds=1)
    address, request = (
        ("127.0.0.1", server.http.base_url.port),
        b"GET /healthz HTTP/1.1\r\nHost: a\r\n",
    )
    silent, slow, later, idle = sockets = [socket.create_connection(address, 60) for _ in range(4)]
    for each in (later, idle):
        each.sendall(request + b"\r\n")
        until(lambda each=each: each.recv(4096).endswith(b"}"))
    slow.sendall(request)
    later.sendall(request)
    assert [each.recv(1) for each in (silent, slow, later)] == [b""] * 3
    idle.sendall(request + b"\r\n")
    assert b"200" in idle.recv(4096)
    for each in sockets:
        each.close()


def test_downloads_that_vanish_leave_no_file_open(server):
    flat = saved(np.zeros((2000, 2000), np.float32), "npy")
    path = server.finish(server.submit(flat, preset="fast"))["artifacts"]["image"]

    def open_results():
        files = psutil.Process(server.process.pid).open_files()
        return sum(path.split("/")[3] in each.path for each in files)

    stalled = [socket.create_connection(("127.0.0.1", server.http.base_url.port)) for _ in range(5)]
    for each in stalled:
        each.sendall(f"GET {path} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
    until(lambda: open_results() == len(stalled))
    for each in stalled:
        each.close()
    until(lambda: not open_results())

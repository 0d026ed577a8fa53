import socket

import psycopg
import pytest
from psycopg import sql

from tests.system.server import ANNA, BORIS, LAB, SMALL, problem


def use(server, key):
    server.http.headers["Authorization"] = f"Bearer {key}"


def rows_of(url):
    """Every row of every table in a PostgreSQL database, as text."""
    tables = "SELECT schemaname, tablename FROM pg_tables WHERE schemaname IN ('public', 'dbos')"
    whole = sql.SQL("SELECT whole::text FROM {} AS whole")
    with psycopg.connect(url) as database:
        # Otherwise a key in a column of bytes would be hidden in hexadecimal.
        database.execute("SET bytea_output = 'escape'")
        return "\n".join(
            row
            for table in database.execute(tables).fetchall()
            for (row,) in database.execute(whole.format(sql.Identifier(*table)))
        )


def test_everything_under_v1_needs_a_key_before_its_body_is_read(keyed):
    server, no_key = keyed, {"Authorization": ""}
    paths = server.http.get("/openapi.json").json()["paths"]
    for header in ("", "Bearer", "Bearer wrong", f"Basic {ANNA}", f"Bearer {ANNA},{BORIS}"):
        for path in (each for each in paths if each.startswith("/v1/")):
            for method in paths[path]:
                reply = server.http.request(method, path, headers={"Authorization": header})
                problem(reply, 401, "unauthorized")
                assert reply.headers["www-authenticate"] == "Bearer"
    with socket.create_connection(("127.0.0.1", server.http.base_url.port)) as client:
        client.sendall(b"POST /v1/denoise HTTP/1.1\r\nHost: x\r\nContent-Length: 99999\r\n\r\n")
        assert client.recv(100).startswith(b"HTTP/1.1 401")
    assert server.http.get("/v1/jobs", headers={"Authorization": f"bearer  {ANNA}"}).is_success
    assert all(
        server.http.get(path, headers=no_key).is_success
        for path in ("/healthz", "/metrics", "/docs")
    )


@pytest.mark.slow
def test_each_key_sees_only_its_own(start, backend, store_of):
    server = start("--workers=1", api_keys=f"{ANNA},{BORIS}", environment=backend)

    def keyed(**fields):
        return server.post("/v1/jobs/denoise", {"image": SMALL}, {"Idempotency-Key": "1"}, **fields)

    use(server, ANNA)
    job = server.finish(keyed().json()["id"])
    lent, kept = (
        job["result"]["model_id"],
        server.run("learn", {"images": SMALL})["result"]["model_id"],
    )
    model_file = server.http.get(f"/v1/models/{kept}/file").content
    codes = server.artifact(
        server.run("encode", {"image": SMALL}, model_id=kept, embed_model=False), "codes"
    )

    use(server, BORIS)
    assert (
        server.http.get("/v1/jobs").json()["jobs"]
        == server.http.get("/v1/models").json()["models"]
        == []
    )
    for method, end in (
        ("GET", ""),
        ("GET", "/events"),
        ("GET", "/artifacts/image"),
        ("POST", "/cancel"),
        ("DELETE", ""),
    ):
        problem(server.http.request(method, f"/v1/jobs/{job['id']}{end}"), 404, "job_not_found")
    for model in (lent, kept):
        for method, end in (("GET", ""), ("GET", "/file"), ("GET", "/atoms.png"), ("DELETE", "")):
            problem(server.http.request(method, f"/v1/models/{model}{end}"), 404, "model_not_found")
        problem(
            server.post("/v1/denoise", {"image": SMALL}, model_id=model), 404, "model_not_found"
        )
    problem(server.post("/v1/jobs/decode", {"codes": codes}), 404, "model_not_found")
    assert keyed(sigma=3).json()["id"] != job["id"]
    assert server.post("/v1/models", {"model": model_file}).json()["id"] == kept
    assert server.http.delete(f"/v1/models/{kept}").status_code == 204

    server.http.get(f"/v1/jobs/{ANNA}?key={ANNA}")
    server.kill()
    written = {path: path.read_bytes() for path in server.folder.rglob("*") if path.is_file()}
    if backend:
        written["tables"] = rows_of(backend["DEEPREST_DATABASE_URL"]).encode()
        assert job["id"].encode() in written["tables"]
        store = store_of(backend)
        for name, size in (*store.files("jobs"), *store.files("models")):
            written[name] = name.encode() + b"".join(store.read(name, 0, size))
    assert any(model_file in data for data in written.values())
    for place, data in written.items():
        assert not any(key.encode() in data for key in (ANNA, BORIS)), place
    server.environment["DEEPREST_API_KEYS"] = f"new,{ANNA}"
    use(server.start(), ANNA)
    assert server.http.get(f"/v1/models/{kept}/file").content == model_file
    assert server.job(job["id"]) == job
    server.kill()
    del server.environment["DEEPREST_API_KEYS"]
    assert server.start().http.get("/v1/jobs").json()["jobs"] == []


@pytest.mark.parametrize(
    ("host", "keys", "warned"),
    [("127.0.0.1", "", False), ("0.0.0.0", "", True), ("0.0.0.0", ANNA, False)],
)
def test_an_exposed_server_without_keys_warns(start, host, keys, warned):
    server = start("--workers=0", f"--host={host}", api_keys=keys)
    assert ("exposed without keys" in server.log.read_text()) == warned


def test_cors_is_off_unless_configured(server, keyed):
    def preflight(target, origin):
        headers = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        headers["Access-Control-Request-Headers"] = "authorization"
        return target.http.options("/v1/denoise", headers=headers).headers.get(
            "access-control-allow-origin"
        )

    assert preflight(server, LAB) is None
    assert preflight(keyed, "https://other.example") is None
    assert preflight(keyed, LAB) == LAB
    refusal = keyed.http.get("/v1/jobs", headers={"Origin": LAB, "Authorization": ""})
    assert "X-Job-Id" in refusal.headers["access-control-expose-headers"]


def test_an_address_sent_as_the_image_is_not_fetched(server):
    with socket.create_server(("127.0.0.1", 0)) as bait:
        address = f"http://127.0.0.1:{bait.getsockname()[1]}/a.png"
        problem(server.post("/v1/denoise", {"image": address.encode()}), 415, "unsupported_image")
        bait.setblocking(False)
        with pytest.raises(BlockingIOError):
            bait.accept()

"""A bucket that is slow, silent, or refuses uploads."""

import os
import re
from contextlib import closing

import pytest

from service.storage import bucket_store
from tests.system.proxy import Relay
from tests.system.server import TIME_LIMIT, Server, refusal


@pytest.fixture
def relay(s3):
    with closing(Relay(s3.port)) as running:
        yield running


@pytest.fixture
def store(s3, relay, monkeypatch):
    """A store that bears a silence of one second, in place of twenty."""
    for name, value in s3.new_bucket(relay.port).items():
        monkeypatch.setenv(name, value)
    return bucket_store.BucketStore(os.environ["DEEPREST_STORAGE_URL"], silence=1, probe=0.3)


@pytest.mark.parametrize(("size", "rate"), [(2 << 20, 600_000), (18 << 20, 5_000_000)])
def test_an_upload_may_take_longer_than_a_silence(store, relay, tmp_path, size, rate):
    (path := tmp_path / "file").write_bytes(data := os.urandom(size))
    relay.rate = rate
    store.put({"jobs/slow": path})
    assert b"".join(store.read("jobs/slow", 0, size)) == data


def test_an_upload_to_a_silent_bucket_is_given_up(store, relay, tmp_path):
    (path := tmp_path / "file").write_bytes(bytes(2 << 20))
    relay.rate = 1
    with pytest.raises(ConnectionError):
        store.put({"jobs/stuck": path})


def test_a_result_that_cannot_be_stored_ends_at_the_time_limit(start, s3, relay):
    environment = s3.new_bucket(relay.port)
    server = start("--workers=1", environment=environment, job_timeout_seconds=TIME_LIMIT)
    relay.refused = re.compile(rb"PUT \S*/image\.")
    error = server.job(server.submit(), wait=100)["error"]
    assert (error["code"], "storage" in error["detail"]) == ("job_timeout", True)
    relay.refused = None
    server.finish(server.submit())


def test_plain_http_can_be_forbidden(s3, tmp_path):
    environment = s3.new_bucket() | {"AWS_ALLOW_HTTP": "false"}
    assert "AWS_ALLOW_HTTP" in refusal(Server(tmp_path, environment=environment))

"""Slips in the environment, and what the machine lacks."""

import os
import sqlite3

import pytest

from service.environment import refuse_misspelt_keys, unknown_settings
from service.jobs.backend import Backend
from service.settings import Settings, SetupError, load_settings
from tests.system.server import Server, refusal

KUBERNETES = {
    f"DEEPREST_{service}{name}": value
    for service in ("", "API_", "API_KEYS_")
    for name, value in {
        "PORT": "tcp://127.0.0.1:8000",
        "PORT_8000_TCP": "tcp://127.0.0.1:8000",
        "PORT_8000_TCP_PROTO": "tcp",
        "SERVICE_HOST": "127.0.0.1",
        "SERVICE_PORT_HTTP": "8000",
    }.items()
}


@pytest.fixture(autouse=True)
def _no_settings(monkeypatch):
    for name in [name for name in os.environ if name.startswith("DEEPREST")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    "name",
    [
        *("DEEPREST_API_KEY", "deeprest_api_key", "DEEPREST_APIKEYS", "DEEPREST_KEYS"),
        *("DEEPREST_API_KYES", "DEEPREST_API_TOKEN", "DEEPREST_API_KEYS_FILE"),
        *("DEEP_REST_API_KEYS", "DEPREST_API_KEYS", "DEEPREST__API_KEYS", "DEEPREST-API-KEYS"),
    ],
)
def test_a_near_miss_of_the_keys_is_refused_unless_there_are_keys(name, monkeypatch):
    monkeypatch.setenv(name, "hush")
    with pytest.raises(SetupError, match=f"{name} .* DEEPREST_API_KEYS"):
        refuse_misspelt_keys(load_settings())
    monkeypatch.setenv("DEEPREST_API_KEYS", "right")
    refuse_misspelt_keys(load_settings())
    assert [text.split()[0] for text in unknown_settings()] == [name]


def test_a_server_does_not_start_open_by_a_slip(tmp_path):
    text = refusal(Server(tmp_path, api_key="hush"))
    assert "DEEPREST_API_KEYS" in text
    assert "hush" not in text


def test_unknown_names_are_logged_and_those_of_kubernetes_are_not(start):
    others = {"DEEPSEEK_API_KEY": "x", "DEEPREST_URL": "x"}
    server = start("--workers=0", environment=KUBERNETES | others, max_pixel=5, workers=9)
    first, second = (x for x in server.log.read_text().splitlines() if "not a setting" in x)
    assert "DEEPREST_MAX_PIXEL is" in first
    assert "DEEPREST_MAX_PIXELS?" in first
    assert "--workers" in second


def test_an_old_sqlite_is_named(monkeypatch, tmp_path):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(SetupError, match=r"3\.35"):
        Backend.prepare(Settings(data_dir=tmp_path))

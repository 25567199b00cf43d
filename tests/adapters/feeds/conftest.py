import json

import pytest

from tests.commands import gridhelm
from tests.web import WebServer


@pytest.fixture
def web():
    with WebServer() as server:
        yield server


@pytest.fixture
def series(web, tmp_path):
    """Runs `gridhelm series` on a source. Its `url` leads to `web`, unless it names another server on loopback."""

    def run(source, day="2026-01-15", *, unit=None, step="1h", **site):
        source = {"url": web.url} | source
        document = {
            "version": 1,
            "name": "test",
            "timezone": "UTC",
            "currency": "GBP" if source.get("feed") == "octopus" else "EUR",
            "schedule": {"step": step},
            "buses": {"main": "electricity"},
            "assets": {"demand": {"type": "load", "bus": "main", "demand": 1}},
            "series": {"data": {"forecast": source} | ({"unit": unit} if unit else {})},
        }
        (tmp_path / "site.yaml").write_text(json.dumps(document | site, indent=1))
        return gridhelm("series", tmp_path / "site.yaml", "data", "--day", day, "--json")

    return run

"""Fixtures for every test: real servers, and certificates for them."""

import logging
import os

import pytest

from tests.servers import Certificates, InfluxDB, Mosquitto, ServersUnavailable, program

NO_SERVERS = "NOT TESTED AGAINST REAL SERVERS"


@pytest.fixture(scope="session")
def real_servers():
    """Asked for by any test that builds a `Mosquitto` or an `InfluxDB` itself."""
    try:
        program("mosquitto")
        program("influxd")
    except ServersUnavailable as error:
        stop = pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip
        stop(f"{NO_SERVERS}: {error}")


@pytest.fixture
def mosquitto(real_servers, tmp_path_factory):
    with Mosquitto(tmp_path_factory.mktemp("mosquitto")) as server:
        yield server


@pytest.fixture
def influxdb(real_servers, tmp_path_factory):
    with InfluxDB(tmp_path_factory.mktemp("influxdb")) as server:
        yield server


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    return Certificates.create(tmp_path_factory.mktemp("certificates"))


def pytest_terminal_summary(terminalreporter):
    missed = [report for report in terminalreporter.stats.get("skipped", []) if NO_SERVERS in str(report.longrepr)]
    if missed:
        terminalreporter.section(f"{NO_SERVERS}: {len(missed)} tests were skipped", sep="!", red=True, bold=True)
        terminalreporter.line(missed[0].longrepr[2])


@pytest.fixture(autouse=True)
def contained_failures():
    """The product carries on after these, so a test would not notice. One that provokes them empties the list."""
    failures, logger = [], logging.getLogger("gridhelm.scheduler.containment")

    def note(record):
        failures.append(logging.Formatter().format(record))
        return True

    logger.addFilter(note)
    yield failures
    logger.removeFilter(note)
    assert not failures, failures[0]

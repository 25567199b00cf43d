"""The operators' commands when something is amiss, and a reload that moves the daemon."""

import json
import time

import pytest
from typer.testing import CliRunner

from gridhelm.adapters.config.site_file import load_site
from gridhelm.models.core.errors import InputError, PlanningError, ServiceError
from gridhelm.models.core.timeline import iso
from gridhelm.scheduler.cli import operating, status
from gridhelm.scheduler.cli.main import build_app
from gridhelm.scheduler.daemon import Daemon, SimulatedClock
from gridhelm.scheduler.daemon.cycles.worker import SolverWorker
from tests.commands import gridhelm
from tests.rates import flat_demand, rate, write_meter, write_site
from tests.scheduler.daemon.live import Bystander, mqtt_section
from tests.scheduler.daemon.reference import at, make_site, site_document


@pytest.fixture
def invoke(tmp_path, mosquitto):
    path = tmp_path / "site.yaml"
    path.write_text(json.dumps(site_document(mqtt=mqtt_section(mosquitto))))

    def run(command, *arguments):
        return (
            CliRunner().invoke(build_app(), [command, str(path), *map(str, arguments)], catch_exceptions=False).stdout
        )

    return run


def test_wrong_arguments_are_named(invoke, tmp_path):
    for arguments, complaint in [
        (["override"], "Give an ASSET"),
        (["override", "battery", "--pause"], "Give an ASSET"),
        (["override", "batery", "--power", 5], "Did you mean 'battery'"),
        (["override", "battery", "--power", "nan"], "finite"),
        (["override", "battery", "--clear", "--on"], "no other option"),
        (["override", "battery", "--power", 5, "--id", "x" * 65], "--id: "),
        (["explain", "--at", "noon"], "--at: 'noon' is no time"),
        (["explain", "--state-dir", tmp_path], "Check --state-dir"),
        (["replay", "--state-dir", tmp_path], "Check --state-dir"),
    ]:
        with pytest.raises(InputError, match=complaint):
            invoke(*arguments)


def test_without_a_daemon_nothing_is_taken_for_done_or_alive(invoke, mosquitto, monkeypatch):
    monkeypatch.setattr(operating, "ANSWER_WITHIN_S", 0.2)
    with monkeypatch.context() as hurry:
        hurry.setattr(status, "_RETAINED_WITHIN_S", 0.2)
        with pytest.raises(ServiceError, match="Is the daemon running"):
            invoke("status")
    with pytest.raises(ServiceError, match="gave no answer"):
        invoke("override", "battery", "--power", 5)
    with Bystander(mosquitto) as broker:  # a broker that crashed may bring an old status back
        broker.ready().send(
            "status", {"state": "online", "time": iso(time.time() - 3600), "paused": False}, retain=True
        )
    assert json.loads(invoke("status", "--json"))["state"] == "offline"
    with pytest.raises(ServiceError, match="gave no answer"):
        invoke("override", "--resume")
    mosquitto.stop()
    with pytest.raises(ServiceError, match="cannot be reached"):
        invoke("status")


def test_a_monitor_can_tell_the_state_by_the_exit_status(invoke, mosquitto, tmp_path):
    flags = [], ["--fail-on", "offline"], ["--fail-on", "degraded"]
    for state, age_s, expected in [
        ("online", 0, [0, 0, 0]),
        ("degraded", 0, [0, 0, 1]),
        ("offline", 0, [0, 1, 1]),
        ("online", 3600, [0, 1, 1]),
    ]:
        with Bystander(mosquitto) as broker:
            broker.ready().send("status", {"state": state, "time": iso(time.time() - age_s)}, retain=True)
        outcomes = [gridhelm("status", tmp_path / "site.yaml", "--json", *flag) for flag in flags]
        assert [outcome.status for outcome in outcomes] == expected
        assert {outcome.json["state"] for outcome in outcomes} == {"offline" if age_s else state}


@pytest.fixture
def no_worker(monkeypatch):
    def refuse(_):
        raise PlanningError("none is needed here")

    monkeypatch.setattr(SolverWorker, "prepare", refuse)


@pytest.mark.usefixtures("no_worker")
def test_a_reload_reads_the_rates_file_again_and_keeps_the_old_rate_if_that_is_broken(tmp_path, mosquitto):
    def load(document):
        tariff = {"initial_kw": {"flat_demand": 60}}
        return load_site(write_site(tmp_path, document, tariff=tariff, name="farm", mqtt=mqtt_section(mosquitto)))

    def cost_after(document):
        daemon.reload(lambda: load(document))
        daemon.settle()
        return daemon.status["peaks"][0]["cost"]

    write_meter(tmp_path / "meter.csv", "2026-06-09", [10] * 48)
    site = load(rate(0.1) | flat_demand(5))
    with Bystander(mosquitto) as broker, Daemon(site, tmp_path, SimulatedClock(at("10:00"))) as daemon:
        broker.ready()
        daemon.connect()
        assert cost_after('{"name": ') == 300
        assert "no complete JSON" in broker.problem("site_file")
        assert cost_after(rate(0.1) | flat_demand(8)) == 480


@pytest.mark.usefixtures("no_worker")
def test_a_reload_to_another_prefix_takes_leave_of_the_old_one_and_a_new_name_is_refused(tmp_path, mosquitto):
    site, moved = (make_site(mqtt=mqtt_section(mosquitto, prefix=prefix)) for prefix in ("gridhelm", "gridhelm/new"))
    with Bystander(mosquitto) as broker, Daemon(site, tmp_path, SimulatedClock(at("10:00"))) as daemon:
        broker.ready()
        daemon.connect()
        broker.send("asset/diesel/override/set", "40")
        daemon.settle(received=1)
        daemon.reload(lambda: site.model_copy(update={"name": "other"}))
        daemon.settle()
        assert "takes a restart" in broker.problem("site_file")

        daemon.reload(lambda: moved)
        daemon.settle()
        daemon.settle()  # it has now connected anew
        assert "moved" in broker.latest("status", lambda status: status["state"] == "offline")["reason"]
        broker.told("diesel", source="fallback")
        assert broker.latest("gridhelm/new/farm/asset/diesel/setpoint", lambda told: told["source"] == "override")

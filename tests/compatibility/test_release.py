"""What release 0.1.0 offered is still there, and what it wrote opens whole. Never edit its folder to pass these."""

import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import pytest

import gridhelm
from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.config.site_schema import site_schema
from gridhelm.models.studies.contracts_study import ContractsStudy
from gridhelm.models.studies.sizing_study import SizingStudy
from gridhelm.scheduler.cli.main import build_app
from gridhelm.scheduler.daemon.persistence import Persistence
from tests import commands
from tests.compatibility import surface
from tests.scheduler.daemon.reference import at
from tests.scheduler.daemon.rig import Rig

RELEASE = Path(__file__).parent / "0.1.0"
SITE = RELEASE / "site.yaml"
PAST = ("--at", surface.ARCHIVED_MOMENT, "--json")


def lost(kind, lines):
    """A band lists only the limits that it has, which depend on the plan. The explanation's test covers them."""
    offered = {line for line in (RELEASE / "surface.txt").read_text().splitlines() if line.startswith(kind)}
    assert offered
    return sorted(line for line in offered - set(lines) if ".band." not in line)


def run(*arguments):
    outcome = commands.gridhelm(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome.json


def leaves(document, path=()):
    if not isinstance(document, dict | list):
        return {path: document}
    parts = document.items() if isinstance(document, dict) else enumerate(document)
    return {place: value for key, part in parts for place, value in leaves(part, (*path, key)).items()}


@pytest.fixture
def state(tmp_path):
    return Path(shutil.copytree(RELEASE / "state", tmp_path / "state"))


@pytest.fixture
def resumed(state):
    """A daemon on the release's state, a minute after that was stopped. It has not planned yet."""
    rig = Rig(load_site(SITE), state, "10:36", 54.08)
    rig.devices.stuck_kw.update(diesel=30, pump=10)
    yield rig
    rig.kill()


def test_every_command_and_flag_is_still_there():
    assert lost("command", surface.commands(build_app())) == []


def test_every_python_name_and_argument_is_still_there():
    assert lost("python", surface.python_names(gridhelm)) == []


def test_every_key_of_site_and_study_files_is_still_there():
    studies = {"sizing": SizingStudy.model_json_schema(), "contracts": ContractsStudy.model_json_schema()}
    schemas = {"site": site_schema(), **studies}
    assert lost("key", (line for label, schema in schemas.items() for line in surface.keys(label, schema))) == []


def test_every_printed_field_is_still_there(state):
    assert lost("json", surface.printed(run, SITE, state)) == []


def test_every_topic_and_field_of_its_payload_is_still_there(tmp_path):
    rig = Rig(load_site(SITE), tmp_path, "10:00", 42.0, paused=True)
    surface.operate(rig)
    rig.stop()
    assert lost("topic", surface.published(rig.sent)) == []


@pytest.mark.parametrize("path", sorted((RELEASE / "sites").iterdir()), ids=lambda path: path.stem)
def test_its_site_files_open(path):
    assert len(load_site(path).assets) == path.read_text().count("type: ") + path.read_text().count("<<: ")


def test_no_stored_number_or_text_is_dropped_on_reading(state):
    """A field that is renamed without a migration would be dropped in silence. Its place may change, its value not."""
    with closing(sqlite3.connect(state / "state.sqlite")) as db:
        documents = {name: json.loads(zlib.decompress(body)) for name, body in db.execute("SELECT * FROM documents")}
    with closing(Persistence(state)) as persistence:
        read = dict(zip(("saved", "course"), persistence.load(), strict=True))
    for name, stored in documents.items():
        kept = set(leaves(json.loads(read[name].model_dump_json())).values())
        assert {place: value for place, value in leaves(stored).items() if value and value not in kept} == {}


def test_its_journal_is_explained_as_it_was(state):
    then = leaves(json.loads((RELEASE / "explained.json").read_text()))
    now = leaves(run("explain", SITE, "--state-dir", state, *PAST))
    assert {place: now.get(place) for place in then} == pytest.approx(then)


def test_its_cycle_is_replayed_with_the_orders_and_the_peak_of_that_time(state):
    replay = run("replay", SITE, "--state-dir", state, *PAST)
    assert (at(replay["time"]), replay["failure"]) == (at("10:15"), None)
    told = replay["setpoints"]
    assert (told["diesel"]["power_kw"], told["load"]["shift_kw"], told["pump"]["power_kw"]) == (36, 1.5, 10)
    assert replay["plan"]["assets"]["grid"]["peak_kw"][0] == pytest.approx(65)


def test_its_last_plan_is_followed_without_a_solver(resumed):
    resumed.solver_failure = "it is broken"
    resumed.turn()
    assert resumed.told("diesel", "running", "source") == (True, "plan")
    assert resumed.told("diesel", "seq") > 1781080500000


def test_a_daemon_resumes_with_its_orders_counters_and_peak(resumed):
    resumed.turn()
    assert resumed.status["problems"] == []
    assert [each["id"] for each in resumed.sent["outage"][-1]] == ["works"]
    (job,) = resumed.sent["asset/pump/job"][-1]
    assert (job["id"], job["delivered_kwh"]) == ("well", pytest.approx(3.4, abs=0.15))
    assert resumed.status["cost_today"] == pytest.approx(6.42, abs=0.3)
    assert resumed.snapshots[-1].assets["diesel"].energy_today_kwh == pytest.approx(11.25, abs=0.3)
    assert resumed.plan["assets"]["grid"]["peak_kw"][0] == pytest.approx(65)

    resumed.devices.stuck_kw.clear()
    resumed.run_until("10:41")
    assert resumed.told("battery", "power_kw", "source") == (7, "override")
    assert resumed.told("diesel", "running", "reason") == (True, "run_min_up")
    assert "until 11:15" in resumed.told("diesel", "explanation")

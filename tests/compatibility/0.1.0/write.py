"""Wrote this folder, all but site.yaml. It runs only in a checkout of 0.1.0 (commit a177140), from its root."""

import json
import os
import runpy
import shutil
import sys
from datetime import date, timedelta
from pathlib import Path

sys.path.insert(0, str(Path.cwd()))

from adapters.site_schema import site_schema
from ruamel.yaml import YAML

import gridhelm
from models.site import Site
from models.studies.contracts_study import ContractsStudy
from models.studies.sizing_study import SizingStudy
from scheduler.cli.main import build_app
from tests import commands
from tests.scheduler.daemon.rig import Rig

HERE = Path(__file__).parent
SITE, STATE, SITES = HERE / "site.yaml", HERE / "state", HERE / "sites"
surface = runpy.run_path(HERE.parent / "surface.py")

rows = [
    f"{date(2026, 6, 9) + timedelta(day)}T{hour:02}:00+02:00,{20 + hour % 5},{19 + hour % 7}"
    for day in range(3)
    for hour in range(24)
]
(HERE / "series.csv").write_text("\n".join(["time,forecast,measured", *rows, ""]))

for folder in (STATE, SITES):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
for template in Path("adapters/templates").glob("*.yaml"):
    shutil.copy(template, SITES)
shutil.copy("examples/storm-hub/site.yaml", SITES / "storm-hub.yaml")

os.chdir(HERE)  # the archive keeps the site, whose paths must stay relative
rig = Rig(Site.model_validate(YAML(typ="safe").load(SITE)), STATE, "10:00", 42.0, paused=True)
surface["operate"](rig)
rig.stop()


def run(*arguments):
    return commands.gridhelm(*arguments).json


lines = {
    *surface["commands"](build_app()),
    *surface["python_names"](gridhelm),
    *surface["keys"]("site", site_schema(), briefly=True),
    *surface["keys"]("sizing", SizingStudy.model_json_schema(), briefly=True),
    *surface["keys"]("contracts", ContractsStudy.model_json_schema(), briefly=True),
    *surface["printed"](run, SITE, STATE),
    *surface["published"](rig.sent),
}
(HERE / "surface.txt").write_text("\n".join([*sorted(lines), ""]))
explained = run("explain", SITE, "--state-dir", STATE, "--at", surface["ARCHIVED_MOMENT"], "--json")
(HERE / "explained.json").write_text(json.dumps(explained, indent=1) + "\n")
for companion in STATE.glob("*.sqlite-*"):
    companion.unlink()

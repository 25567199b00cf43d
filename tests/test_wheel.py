"""What `pip install` puts on a user's machine."""

import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parents[1]
PACKAGES = ("models", "adapters", "scheduler")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with ZipFile(wheel) as archive:
        archive.extractall(folder / "installed")
    return folder / "installed"


def test_the_wheel_holds_gridhelm_whole_and_nothing_else(installed):
    assert [path.name for path in installed.iterdir() if path.suffix != ".dist-info"] == ["gridhelm"]
    files = (path.relative_to(ROOT) for name in PACKAGES for path in (ROOT / name).rglob("*") if path.is_file())
    assert [path for path in files if path.suffix != ".pyc" and not (installed / "gridhelm" / path).exists()] == []
    assert (installed / "gridhelm" / "py.typed").exists()


def test_it_plans_beside_a_users_own_modules(installed, tmp_path):
    for name in (*PACKAGES, "api"):
        (tmp_path / f"{name}.py").write_text("OWNER = 'user'\n")
    folders = [str(installed), *(folder for folder in sys.path if "site-packages" in folder)]
    (tmp_path / "script.py").write_text(
        f"import sys; sys.path += {folders!r}\n"
        "import models, gridhelm\n"
        f"schedule = gridhelm.plan({str(ROOT / 'tests/compatibility/0.1.0/site.yaml')!r}, '2026-06-10', gap=0.5)\n"
        "print(models.OWNER, len(schedule.table()), gridhelm.__file__)\n"
    )
    # Without site.py, the editable install is out of reach.
    done = subprocess.run([sys.executable, "-S", "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == f"user 24 {installed / 'gridhelm' / '__init__.py'}\n", done.stderr

"""The rules that keep the three packages apart, and the command line quick."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, requires
from itertools import chain
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
PACKAGES = {"models", "adapters", "scheduler"}
HEAVY = {"pyomo", "highspy", "scipy", "pandas", "matplotlib"}

OUTSIDE_WORLD = {
    *("os", "io", "shutil", "tempfile", "glob", "sqlite3", "subprocess", "multiprocessing", "threading", "signal"),
    *("socket", "ssl", "http", "urllib.request", "asyncio", "time", "random", "secrets", "uuid"),
    *("paho", "influxdb_client", "apscheduler", "urllib3", "distributed", "dask"),
}
IMPURE_CALL = re.compile(
    r"(open|print|input|.*\.(now|utcnow|today|open|(read|write)_(text|bytes|csv)|exists|is_file|iterdir|mkdir|cwd))"
)


def sources(package):
    files = sorted((ROOT / package).rglob("*.py"))
    assert files
    return files


def nodes(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def imports(path):
    for node in nodes(path):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def importers(package, banned):
    return [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in sources(package)
        for name in imports(path)
        if any(f"{name}.".startswith(f"{module}.") for module in banned)
    ]


@pytest.mark.parametrize(
    ("package", "above"), [("models", {"adapters", "scheduler"}), ("adapters", {"scheduler"}), ("scheduler", set())]
)
def test_imports_run_one_way(package, above):
    assert importers(package, {f"gridhelm.{name}" for name in above} | PACKAGES | {"tests", "benchmarks"}) == []


def test_models_import_nothing_that_reaches_clock_network_disk_or_environment():
    assert importers("models", OUTSIDE_WORLD) == []


def test_models_call_nothing_that_does():
    calls = [
        f"{path.relative_to(ROOT)}:{node.lineno} calls {ast.unparse(node.func)}"
        for path in sources("models")
        for node in nodes(path)
        if isinstance(node, ast.Call) and IMPURE_CALL.fullmatch(ast.unparse(node.func))
    ]
    assert calls == []


def distribution_name(requirement):
    return re.sub(r"[._]", "-", re.match(r"[\w.-]+", requirement)[0]).lower()


def test_the_declared_libraries_are_those_imported_and_all_are_pinned():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    optional = [library for name in extras.keys() - {"test"} for library in extras[name]]
    declared = set(
        map(
            distribution_name,
            project["dependencies"] + optional,
        )
    )
    libraries = {name.partition(".")[0] for package in PACKAGES for path in sources(package) for name in imports(path)}
    providers = packages_distributions()
    undeclared = {
        library
        for library in libraries - {"gridhelm"} - sys.stdlib_module_names
        if not declared & set(map(distribution_name, providers.get(library, [])))
    }
    assert undeclared == set()
    imported = {distribution_name(name) for library in libraries for name in providers.get(library, [])}
    assert declared - imported == {"tzdata"}  # zoneinfo reads it where the system has no zones

    pins = (ROOT / "constraints.txt").read_text().splitlines()
    assert [pin for pin in pins if not re.fullmatch(r"[\w.-]+==[\w.!]+", pin)] == []
    assert (declared | set(map(distribution_name, extras["test"]))) - set(map(distribution_name, pins)) == {"gridhelm"}


def test_the_pins_are_what_the_project_needs_and_no_more():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = [Requirement(text) for text in chain(project["dependencies"], *project["optional-dependencies"].values())]
    needed = {("gridhelm", "")}
    for requirement in wanted:  # it grows
        name = distribution_name(requirement.name)
        for extra in ("", *requirement.extras) if name != "gridhelm" else ():
            if (name, extra) not in needed:
                needed.add((name, extra))
                further = map(Requirement, requires(name) or ())
                wanted += [each for each in further if not each.marker or each.marker.evaluate({"extra": extra})]
    pinned = set(map(distribution_name, (ROOT / "constraints.txt").read_text().splitlines()))
    assert {name for name, _ in needed} - pinned == {"gridhelm"}
    if sys.version_info < (3, 12):  # later Pythons need fewer backports
        assert pinned - {name for name, _ in needed} == set()


def modules_loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "gridhelm.scheduler.cli.main", *map(str, arguments)]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + re.sub(r"(?m)^import time:.*\n", "", done.stderr)
    return set(re.findall(r"(?m)^import time:.*\| +(\w+)", done.stderr))


def test_help_starts_light():
    loaded = modules_loaded_by("--help")
    assert "typer" in loaded
    assert loaded & HEAVY == set()

"""The rules that keep the source easy to follow: no circles, one meaning a name, and assets asked by role."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

from gridhelm.models.assets import ASSET_TYPES

ROOT = Path(__file__).parents[1]
ROOMS = {
    "models": [
        *("core", "settings", "formulation", "tariffs", "assets", "site", "accounting", "checker", "dispatch"),
        *("forecasting", "optimisation", "reasons", "resilience", "control", "studies"),
    ],
    "scheduler": [
        "containment",
        "dispatch",
        "planning",
        "backtest",
        "daemon",
        "simulation",
        "bridge",
        "commissioning",
        "demo",
        "cli",
    ],
}
"""From the lowest. A room imports only those before it."""
MAY_TELL_TYPES_APART = {
    "models.assets": "the types themselves, and the views that sort them",
    "models.reasons": "each type's setpoints are worded in their own way, and any other gets a plain sentence",
}
MAY_NAME_ELECTRICITY = {
    "models.site.carriers": "it decides which carrier is meant",
    "adapters.sources.feeds.octopus": "the word is part of that service's URLs",
}

MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): list(
        ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    )
    for package in ("models", "adapters", "scheduler")
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(module):
    """Wherever the import stands: in a function or under TYPE_CHECKING too."""
    names = []
    for node in MODULES[module]:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    own = (name.removeprefix("gridhelm.") for name in names if name.startswith("gridhelm."))
    named = {name if name in MODULES else name.rpartition(".")[0] for name in own} - {""}
    packages = {name[:at] for name in named for at, letter in enumerate(name) if letter == "."}  # which run first
    return named | {package for package in packages if not f"{module}.".startswith(f"{package}.")}


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imported_by(module) for module in MODULES}
    assert "models.formulation.inputs" in graph["models.formulation.block"]
    TopologicalSorter(graph).prepare()


@pytest.mark.parametrize("package", ROOMS)
def test_a_room_imports_only_those_below_it(package):
    def floor(module):
        return ROOMS[package].index(module.split(".")[1])

    inside = {module for module in MODULES if module.startswith(f"{package}.")}
    assert {module.split(".")[1] for module in inside} == set(ROOMS[package]), "give each room its place in ROOMS"
    upwards = [(one, other) for one in inside for other in imported_by(one) & inside if floor(other) > floor(one)]
    assert upwards == []


def test_a_class_name_has_one_meaning():
    homes = defaultdict(list)
    for module, nodes in MODULES.items():
        for node in nodes:
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def type_tests(nodes):
    """`isinstance` with an asset type's class, a `case` of one, and a comparison of `.type` with a text."""
    classes = {kind.__name__ for kind in ASSET_TYPES.values()}
    for node in nodes:
        match node:
            case ast.Call(func=ast.Name("isinstance" | "issubclass"), args=[_, kinds]) | ast.MatchClass(cls=kinds):
                if classes & {getattr(part, "id", None) or getattr(part, "attr", None) for part in ast.walk(kinds)}:
                    yield node.lineno
            case ast.Compare(left=ast.Attribute(attr="type")):
                if any(isinstance(part, ast.Constant) and part.value in ASSET_TYPES for part in ast.walk(node)):
                    yield node.lineno


@pytest.mark.parametrize(
    "code", ["isinstance(a, Grid | Line)", "match a:\n case assets.Job(): pass", "a.type in ('load', 'x')"]
)
def test_a_type_test_is_found(code):
    assert list(type_tests(ast.walk(ast.parse(code))))


def test_assets_are_asked_by_role_and_not_by_class():
    found = [
        f"{module}:{line}"
        for module, nodes in MODULES.items()
        if module not in MAY_TELL_TYPES_APART and not module.startswith("models.assets.")
        for line in type_tests(nodes)
    ]
    assert found == []


def test_nothing_else_goes_by_a_carriers_name():
    naming = {
        module
        for module, nodes in MODULES.items()
        if any(isinstance(node, ast.Constant) and node.value == "electricity" for node in nodes)
    }
    assert naming == set(MAY_NAME_ELECTRICITY)

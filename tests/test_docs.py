"""The manual is true: its examples validate or run, its links lead somewhere, and it has every key.

A `yaml` block is a site file or a part of one, unless it starts with `# study.yaml` or `# not a site file`. A `sh` or
`python` block under a line `<!-- run -->` is executed, beside `examples/` and the files of `gridhelm init`.
"""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest
import typer
from markdown_it import MarkdownIt
from pydantic import TypeAdapter, ValidationError

from gridhelm.adapters.config.site_schema import site_schema
from gridhelm.adapters.config.yaml_file import load_model
from gridhelm.adapters.config.yaml_tree import VARIABLE, read_tree
from gridhelm.models.assets import AnyAsset
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.units import MODEL_UNITS
from gridhelm.models.core.values import SeriesRef, varying_keys
from gridhelm.models.settings.resilience import Resilience
from gridhelm.models.site import Site
from gridhelm.models.studies.contracts_study import ContractsStudy
from gridhelm.models.studies.sizing_study import SizingStudy
from gridhelm.scheduler.cli.main import build_app
from tests.commands import gridhelm

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
INDEX, WORKED_PATH, WORKSHOP = "docs/README.md", "docs/commissioning.md", ROOT / "examples/workshop"
NEED_SERVERS = {"run", "status", "override", "simulate", "load"}
REQUIRED_KEYS = {
    "storage": {"bus": "main", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50},
    "load": {"bus": "main", "demand": 1},
    "grid": {"bus": "main", "import_price": 1},
    "generator": {"bus": "main", "max_kw": 1e6},
    "converter": {"bus": "main", "input": "fuel", "efficiency": 1, "max_kw": 1e6},
    "renewable": {"bus": "main"},
    "line": {"from": "main", "to": "other", "efficiency": 1, "max_kw": 1},
    "job": {"bus": "main", "max_kw": 1e6},
}
ASSET = TypeAdapter(AnyAsset)


class Block(NamedTuple):
    place: str
    language: str
    text: str
    is_run: bool


@cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse((ROOT / page).read_text(encoding="utf-8"))


def inline(page, kind):
    return [child for token in tokens(page) for child in token.children or () if child.type == kind]


def blocks(page):
    return [
        Block(f"{page}:{token.map[0] + 1}", token.info.strip(), token.content, before.content.strip() == "<!-- run -->")
        for before, token in zip(tokens(page), tokens(page)[1:], strict=False)
        if token.type == "fence"
    ]


def shell_lines(text):
    lines = (line.strip().removeprefix("$ ") for line in text.replace("\\\n", " ").splitlines())
    return [line for line in lines if line and not line.startswith("#")]


def commands(page):
    """All that is offered for typing, in blocks and in the text."""
    in_blocks = [line for block in blocks(page) if block.language == "sh" for line in shell_lines(block.text)]
    lines = in_blocks + [
        re.sub(r"^(?=[a-z]+ (SITE|STUDY)\b)", "gridhelm ", code.content) for code in inline(page, "code_inline")
    ]
    return [part.strip() for line in lines for part in re.split(r"&&|;| \| ", line.partition(" #")[0])]


def completed_asset(keys):
    """An example may leave out the type, and the keys that are beside its point."""
    for kind in [keys["type"]] if "type" in keys else REQUIRED_KEYS:
        asset = {"type": kind} | REQUIRED_KEYS.get(kind, {}) | keys
        with suppress(ValidationError):
            return asset, ASSET.validate_python(asset)
    return asset, None


def completed_site(part):
    site = {"version": 1, "name": "example", "timezone": "UTC", "currency": "EUR"} | part
    buses, series, assets = dict(part.get("buses", {})), dict(part.get("series", {})), {}
    sections = [Resilience.model_validate(part.get("resilience", {}))]
    for name, keys in part.get("assets", {"demand": {"type": "load"}}).items():
        assets[name], asset = completed_asset(keys)
        sections.append(asset)
        buses = dict.fromkeys(asset.connections().values() if asset else ["main"], "electricity") | buses
    for _, value, quantity in varying_keys(sections):
        if isinstance(value, SeriesRef):
            unit = MODEL_UNITS[quantity].format(currency=site["currency"])
            series.setdefault(value.series, {"unit": unit, "actual": {"file": "series.csv", "column": value.series}})
    return {"influx": {"database": "energy"}} | site | {"buses": buses, "series": series, "assets": assets}


YAML_BLOCKS = [
    block
    for page in PAGES
    for block in blocks(page)
    if block.language == "yaml" and not block.text.startswith("# not a site file")
]


def validate(text, folder):
    path = folder / "example.yaml"
    path.write_text(text, encoding="utf-8")
    if text.startswith("# study.yaml"):
        keys = read_tree(path).plain().keys()
        study = max(SizingStudy, ContractsStudy, key=lambda kind: len(keys & kind.model_fields.keys()))
        return load_model(path, study)
    if "version" not in (part := read_tree(path).plain()):
        path.write_text(json.dumps(completed_site(part), indent=1))
    return load_model(path, Site)


@pytest.mark.parametrize("block", YAML_BLOCKS, ids=lambda block: block.place)
def test_yaml_examples_are_valid(block, tmp_path, monkeypatch):
    for name in VARIABLE.findall(block.text):
        monkeypatch.setenv(name, "example")
    assert validate(block.text, tmp_path)


@pytest.mark.parametrize("wrong", ["assets: {battery: {capacity_kw: 1}}", "mqtt: {hots: a}", "schedul: {}"])
def test_completing_an_example_hides_no_mistake(wrong, tmp_path):
    with pytest.raises(InputError, match="no known key"):
        validate(wrong, tmp_path)


def test_the_sources_in_the_table_of_exports_are_valid(tmp_path):
    sources = [code.content for code in inline("docs/series.md", "code_inline") if code.content.startswith("{file:")]
    assert len(sources) >= 7
    for source in sources:
        assert validate(f"series: {{example: {{unit: kW, actual: {source}}}}}", tmp_path)


@cache
def options():
    app = typer.main.get_command(build_app())
    return {
        name: {"--help", *(flag for one in command.params for flag in (*one.opts, *one.secondary_opts))}
        for name, command in app.commands.items()
    }


def what_is_unknown(command):
    if found := re.match(r"(?:sudo |\w+=\S+ |\S*bin/)*gridhelm ([a-z]+)(.*)", command):
        flags = set(re.findall(r"(?<![\w-])--[a-z][\w-]*", found[2]))
        return sorted(flags - options()[found[1]]) if found[1] in options() else [found[1]]
    if found := re.fullmatch(r"make ([\w-]+).*", command):
        return [] if re.search(rf"(?m)^{found[1]}:", (ROOT / "Makefile").read_text()) else [found[1]]
    if found := re.search(r"python -m (benchmarks[.\w]+)", command):
        path = ROOT / found[1].replace(".", "/")
        return [] if path.is_dir() or path.with_suffix(".py").exists() else [found[1]]
    paths = re.findall(r"(?<![\w/.])(?:deploy|examples|benchmarks|tests)/[\w/.-]*\w(?<!\.env)(?![\w*<])", command)
    return [path for path in paths if not (ROOT / path).exists()]


@pytest.mark.parametrize("page", PAGES)
def test_commands_flags_and_paths_exist(page):
    assert {command: unknown for command in commands(page) if (unknown := what_is_unknown(command))} == {}


def test_an_unknown_command_or_flag_would_be_noticed():
    assert what_is_unknown("sudo gridhelm plan site.yaml --day 2026-01-15 --fast") == ["--fast"]
    assert what_is_unknown("gridhelm optimise") == ["optimise"]


def test_every_command_is_in_the_manual():
    mentioned = {found[1] for page in PAGES for one in commands(page) if (found := re.search(r"gridhelm (\w+)", one))}
    assert options().keys() - mentioned == set()


def run_line(line):
    words = shlex.split(line, comments=True)
    if words[0] == "cd" and len(words) == 2:
        os.chdir(words[1])
    elif words[0] == "gridhelm" and not re.search(r"[$|<>&;*]", line.partition(" #")[0]):
        assert words[1] not in NEED_SERVERS, "an example that is run must not reach for this machine's servers"
        outcome = gridhelm(*words[1:])
        assert outcome.status == 0, f"{line}\n{outcome.err}"
    else:
        run_process(["sh", "-c", line])


def run_process(command):
    search = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, env=os.environ | search, capture_output=True, text=True)
    assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"


@pytest.mark.parametrize("page", [page for page in PAGES if any(block.is_run for block in blocks(page))])
def test_examples_run(page, tmp_path, monkeypatch):
    examples = [block for block in blocks(page) if block.is_run]
    text = "".join(block.text for block in examples)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    if "gridhelm init" not in text:
        day = re.search(r"\d{4}-\d\d-\d\d", text)
        assert gridhelm("init", *(["--day", day[0]] if day else [])).status == 0
    for block in examples:
        if block.language == "python":
            run_process([sys.executable, "-c", block.text])
        else:
            for line in shell_lines(block.text):
                run_line(line)


def anchors(page):
    headings = [
        text for opening, text in zip(tokens(page), tokens(page)[1:], strict=False) if opening.type == "heading_open"
    ]
    return {re.sub(r"[^\w -]", "", heading.content.lower()).replace(" ", "-") for heading in headings}


def links(page):
    targets = [link.attrs["href"] for link in inline(page, "link_open")]
    targets += [image.attrs["src"] for image in inline(page, "image")]
    for target in targets:
        if not re.match(r"\w+:", target):
            path, _, anchor = target.partition("#")
            yield os.path.normpath(Path(page).parent / path) if path else page, anchor


@pytest.mark.parametrize("page", PAGES)
def test_links_resolve(page):
    broken = [
        (target, anchor)
        for target, anchor in links(page)
        if not (ROOT / target).exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_leads_to_the_index_and_that_to_every_page():
    assert INDEX in {target for target, _ in links("README.md")}
    assert set(PAGES[1:]) - {target for target, _ in links(INDEX)} == {INDEX}


def test_the_worked_path_shows_the_example_that_its_script_generates():
    script = runpy.run_path(str(WORKSHOP / "make_export.py"))
    readings = script["readings_kwh"]()
    assert script["export"](readings) == (WORKSHOP / "meter.csv").read_text()
    assert script["invoice"](readings["2026-02":]) == (WORKSHOP / "invoice.txt").read_text()
    shown = {block.text for block in blocks(WORKED_PATH)}
    assert {(WORKSHOP / name).read_text() for name in ("site.yaml", "invoice.txt")} <= shown


def test_the_worked_paths_bill_is_the_invoice_less_its_standing_charge():
    *_, standing, total = (line.split()[-1] for line in (WORKSHOP / "invoice.txt").read_text().splitlines())
    cost = gridhelm("bill", WORKSHOP / "site.yaml", "--from", "2026-02-01", "--to", "2026-03-01", "--json").json["cost"]
    assert f"{cost + float(standing):,.2f}" == total
    assert f"{cost:,.2f} EUR" in (ROOT / WORKED_PATH).read_text(encoding="utf-8")


def words_in_code(page):
    code = [one.content for one in inline(page, "code_inline")]
    return set(re.findall(r"\w+", " ".join(code + [one.text for one in blocks(page) if one.language == "yaml"])))


def test_each_section_of_the_site_file_has_all_its_keys_on_one_page():
    schema, pages = site_schema(), [words_in_code(page) for page in PAGES]
    lacking = {
        name: min((section["properties"].keys() - words for words in pages), key=len)
        for name, section in {"Site": schema, **schema["$defs"]}.items()
        if "properties" in section
    }
    assert {name: keys for name, keys in lacking.items() if keys} == {}

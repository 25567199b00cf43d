"""Study files that are wrong, and the site file that a study writes."""

import stat

import pytest

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.config.site_writer import check_new_site, write_site
from gridhelm.adapters.config.study_file import load_study
from gridhelm.models.core.errors import InputError
from gridhelm.models.studies.contracts_study import ContractsStudy
from gridhelm.models.studies.sizing_study import SizingStudy

SITE = """\
version: 1
name: works
timezone: Europe/Berlin
currency: EUR
series:
  spot: {unit: EUR/MWh, actual: {file: data/series.csv, column: spot}}
  sun: {unit: kW, actual: {file: data/series.csv, column: sun}}
buses: {main: electricity}
assets:
  grid: {type: grid, bus: main, import_price: spot}
  engine_2: {type: load, bus: main, demand: 10}
"""
SIZING = """\
version: 1
site: site.yaml
years: 10
discount_rate_pct: 5
days: [{day: 2025-01-01, weight: 1}]
candidates:
  motor:
    unit: {type: generator, bus: main, max_kw: 10, min_kw: 2}
    max_units: 3
    investment: 900
    life_years: 9
"""
CONTRACTS = """\
version: 1
site: site.yaml
first_day: 2025-01-01
last_day: 2025-12-31
offers:
  base: {grid: grid, price: 0.1, max_kw: 10}
"""


def refusal(tmp_path, text, kind):
    (tmp_path / "site.yaml").write_text(SITE)
    (tmp_path / "study.yaml").write_text(text)
    with pytest.raises(InputError) as refused:
        load_study(tmp_path / "study.yaml", kind)
    return str(refused.value).removeprefix(str(tmp_path / "study.yaml"))


def changed(text, old, new):
    assert old in text
    return text.replace(old, new, 1) if old else f"{text}{new}\n"


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("site.yaml", "sight.yaml", 2, "there is no file"),
        ("max_units", "max_unit", 9, "max_units"),
        ("max_units: 3", "max_units: 2.5", 9, "whole number"),
        ("bus: main", "bus: mian", 8, "there is no bus 'mian'. Did you mean 'main'?"),
        ("max_kw: 10", "max_kw: 10, fuel_price: sun", 8, "needs a price"),
        ("type: generator", "type: line", 8, "line"),
        ("motor:", "grid:", 7, "already has an asset 'grid'"),
        ("motor:", "engine:", 7, "'engine_2' is taken"),
        ("weight: 1}", "weight: 1}, {day: 2025-01-01, weight: 2}", 5, "listed twice"),
        ("weight: 1", "wait: 1", 5, "weight"),
        ("[{day: 2025-01-01, weight: 1}]", "{first_day: 2025-01-01, last_day: 2025-01-03}", 5, "between 8 days"),
        ("", "    min_units: 4", 12, "must not exceed max_units"),
        ("", "scenarios: 0", 12, "at least 1"),
        ("", "scenarios: [{probability: 0.5}]", 12, "sum to 0.5"),
        ("", "scenarios: [{probability: 1, series: {spot: sun}}]", 12, "needs a price, but series 'sun' is in kW"),
        ("", "scenarios: [{probability: 1}]\nuncertainty: {spot: {std_pct: 5}}", 13, "not drawn"),
        ("", "uncertainty: {spto: {std_pct: 5}}", 12, "Did you mean 'spot'?"),
        ("", "uncertainty: {sun: {std_pct: 5}}", 12, "nothing uses series 'sun'"),
        ("", "external_prices: {gird: 0.1}", 12, "Did you mean 'grid'?"),
        ("", "external_prices: {grid: harm}", 12, "no series 'harm'"),
    ],
)
def test_a_wrong_sizing_study_is_refused_at_its_line(tmp_path, old, new, line, words):
    message = refusal(tmp_path, changed(SIZING, old, new), SizingStudy)
    assert message.startswith(f", line {line}: ")
    assert words in message


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("grid: grid", "grid: engine_2", 6, "no grid asset 'engine_2'"),
        ("price: 0.1", "price: index", 6, "no series 'index'"),
        ("max_kw: 10", "max_kw: 10, first_day: 2026-01-01", 6, "outside the study"),
        ("2025-12-31", "2024-12-31", 4, "after first_day"),
        ("", "seasons: [2026-03-01]", 7, "within the study"),
        ("", "look_back: 36h", 7, "whole days"),
    ],
)
def test_a_wrong_contracts_study_is_refused_at_its_line(tmp_path, old, new, line, words):
    message = refusal(tmp_path, changed(CONTRACTS, old, new), ContractsStudy)
    assert message.startswith(f", line {line}: ")
    assert words in message


def test_a_file_of_another_kind_is_recognised(tmp_path):
    assert "gridhelm contracts" in refusal(tmp_path, CONTRACTS, SizingStudy)
    assert "this is a site file" in refusal(tmp_path, SITE, ContractsStudy)


def test_a_written_site_reads_as_the_original_did_from_another_folder(tmp_path, monkeypatch):
    original, copy = tmp_path / "site.yaml", tmp_path / "new" / "built.yaml"
    original.write_text(
        SITE
        + """\
  "007": &twin {type: grid, bus: main, import_price: {default: 0.30, periods: [{from: "22:00", price: 1e-2}]}}
  no: *twin
mqtt: {username: "0123", password: ${BROKER_PASSWORD}}
influx: {url: "http://127.0.0.1:8086", database: "it's #1, Ü", token_file: token.txt}
"""
    )
    original.chmod(0o600)
    (tmp_path / "token.txt").write_text("token-text")
    copy.parent.mkdir()
    monkeypatch.setenv("BROKER_PASSWORD", "password-text")
    write_site(copy, original, {("assets", "no", "contracts"): {"1": {"volume_kw": 61.111, "price": 5e-5}}}, "Signed.")

    before, after = load_site(original), load_site(copy)
    assert "-text" not in copy.read_text()
    assert stat.S_IMODE(copy.stat().st_mode) == 0o600
    assert (after.mqtt, after.influx) == (before.mqtt, before.influx)
    assert after.series["spot"].actual.file.resolve() == tmp_path / "data" / "series.csv"
    assert after.assets | {"no": None} == before.assets | {"no": None}
    assert after.assets["no"].contracts["1"].model_dump(exclude_unset=True) == {"volume_kw": 61.111, "price": 5e-5}


def test_a_site_file_is_never_replaced(tmp_path):
    site = tmp_path / "site.yaml"
    site.write_text(SITE)
    with pytest.raises(InputError, match="never replaced"):
        check_new_site(site)
    with pytest.raises(InputError, match="cannot be written"):
        write_site(site, site, {}, "")
    with pytest.raises(InputError, match="no folder"):
        check_new_site(tmp_path / "absent" / "built.yaml")
    assert site.read_text() == SITE

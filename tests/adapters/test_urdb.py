"""Rates of the Utility Rate Database, billed by hand. June 2026 has 30 days, 22 of them weekdays, from a Monday."""

import csv
import io
import json
import pickle

import pytest

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.config.site_writer import write_site as write_copy
from gridhelm.adapters.state_store.archive import without_access
from gridhelm.models.core.errors import InputError
from gridhelm.models.site import Site
from gridhelm.scheduler.daemon.persistence import site_digest
from tests.commands import gridhelm
from tests.rates import flat_demand, hours, rate, write_meter, write_site

NOON = hours(lambda month, hour: 12 <= hour < 18)
PV = {"pv": {"type": "renewable", "bus": "main", "available": 30}}
BY_TIME = {"demandweekdayschedule": NOON, "demandweekendschedule": hours()}
FULL = rate(
    [{"rate": 0.08, "adj": 0.02}], 0.3, weekday=NOON, demandratestructure=[[{"rate": 0}], [{"rate": 7}]], **BY_TIME
) | flat_demand(5)


def june(folder, document, demand_kw=(10,) * 720, **keys):
    write_meter(folder / "meter.csv", "2026-06-01", demand_kw)
    outcome = gridhelm("bill", write_site(folder, document, **keys), "--from=2026-06-01", "--to=2026-07-01", "--json")
    assert outcome.status == 0, outcome.err
    return outcome.json


def tiers(unit, *pairs):
    return [{"rate": price, "unit": unit} | ({} if limit is None else {"max": limit}) for limit, price in pairs]


BILLS = {
    "times of use, adj and two demands": (FULL, 1320 * 0.3 + 5880 * 0.1 + 10 * 7 + 10 * 5),
    "fuel by month": (rate(0.1, fueladjustmentsmonthly=[0] * 5 + [0.03] + [0] * 6), 7200 * 0.13),
    "blocks": (rate(tiers("kWh", (1000, 0.2), (5000, 0.1), (None, 0.05))), 200 + 400 + 110),
    "blocks with fuel": (rate(tiers("kWh", (1000, 0.2), (None, 0.1)), fueladjustmentsmonthly=[0.01] * 12), 820 + 72),
    "daily blocks": (rate(tiers("kWh daily", (100, 0.1), (None, 0.2))), 300 + 840),
    "blocks per kW": (rate(tiers("kWh/kW", (200, 0.1), (400, 0.05), (None, 0.01))), 200 + 100 + 32),
    "daily blocks per kW": (rate(tiers("kWh/kW daily", (10, 0.1), (None, 0.05))), 300 + 210),
    "kWh within the first block per kW": (
        rate(
            tiers("kWh/kW", (200, 0))
            + tiers("kWh", (500, 0.3), (3000, 0.2), (1e38, 0.15))
            + tiers("kWh/kW", (400, 0.1), (None, 0.05))
        ),
        500 * 0.3 + 1500 * 0.2 + 2000 * 0.1 + 3200 * 0.05,
    ),
    "blocks shared by times of use": (
        rate(tiers("kWh", (3600, 0.1), (None, 0.2)), tiers("kWh", (3600, 0.3), (None, 0.5)), weekday=NOON),
        5880 * 0.15 + 1320 * 0.4,
    ),
    "a last tier with a limit": (rate(tiers("kWh", (1000, 0.2), (2000, 0.1))), 820),
    "demand tiers": (rate(0) | flat_demand([{"rate": 0, "max": 4}, {"rate": 9, "adj": 1}]), 60),
    "seasons": (rate(0) | flat_demand(3, 8, months=[0] * 5 + [1] * 4 + [0] * 3), 80),
    "a fixed and a minimum charge": (rate(0.1, fixedchargefirstmeter=50, mincharge=5000), 720),
    "kVA of a charge that is free": (rate(0.1, flatdemandunit="kVA", demandunits="kVA") | flat_demand(0), 720),
}


@pytest.mark.parametrize(("document", "cost"), BILLS.values(), ids=BILLS)
def test_a_month_of_ten_kw(tmp_path, document, cost):
    bill = june(tmp_path, document)
    assert bill["cost"] == pytest.approx(cost)
    for line in bill["bill_lines"]:
        assert sum(part["cost"] for part in line.get("parts", [line])) == pytest.approx(line["cost"])


def test_holidays_follow_the_weekend(tmp_path):
    assert june(tmp_path, FULL, holidays={"dates": ["2026-06-19"]})["bill"]["energy"] == pytest.approx(984 - 60 * 0.2)


def test_the_window_the_ratchet_and_what_is_set_already(tmp_path):
    document = rate(0, demandwindow=30, lookbackPercent=0.8, lookbackRange=2) | flat_demand(5)
    tariff = {"past_kw": [20, 50, 900], "initial_kw": {"flat_demand": 12}}
    (line,) = (line for line in june(tmp_path, document, tariff=tariff)["bill_lines"] if line["kind"] == "peak")
    assert (line["cost"], line["set_by"], line["measured_kw"]) == (200, "ratchet", 12)
    assert load_site(tmp_path / "site.yaml").grids["grid"].demand_charges["flat_demand"].interval == 1800


MARCH_AND_JUNE = [month in (3, 6) for month in range(1, 13)]
RATCHETS = {
    "none, in zeros": (
        {"lookbackpercent": 0, "lookbackrange": 0, "lookbackmonths": [False] * 12, "demandratchetpercentage": [0] * 12}
        | {"coincidentratestructure": [[{"rate": 0}]], "coincidentrateschedule": hours(), "coincidentrateunit": "kW"},
        [100, 80, 10],
    ),
    "all months": ({"lookbackpercent": 0.5, "lookbackrange": 11, "lookbackmonths": [False] * 12}, [200, 200, 200]),
    "some months": ({"lookbackpercent": 0.5, "lookbackrange": 0, "lookbackmonths": MARCH_AND_JUNE}, [100, 80, 40]),
    "the older field": ({"demandratchetpercentage": [0.35] * 12}, [140, 140, 140]),
    "the older field in some months": ({"demandratchetpercentage": [0.9 * on for on in MARCH_AND_JUNE]}, [100, 80, 72]),
}


@pytest.mark.parametrize(("fields", "billed_kw"), RATCHETS.values(), ids=RATCHETS)
def test_the_ways_to_give_a_ratchet(tmp_path, fields, billed_kw):
    """From March to July the peaks are 60, 400, 100, 80 and 10 kW."""
    write_meter(tmp_path / "meter.csv", "2026-05-31", [100] * 24 + [80] * 720 + [10] * 24)
    tariff = {"past_kw": [400, 60]} if billed_kw[-1] > 10 else {}
    site = write_site(tmp_path, rate(0) | flat_demand(1) | fields, tariff=tariff)
    for command in (["bill"], ["backtest", "--policy=hindsight"]):
        lines = gridhelm(*command, site, "--from=2026-05-31", "--to=2026-07-02", "--json").json["bill_lines"]
        assert [line["cost"] for line in lines if line["kind"] == "peak"] == pytest.approx(billed_kw)


SEASONS = rate(0) | flat_demand(3, 8, months=[0] * 5 + [1] * 4 + [0] * 3)


@pytest.mark.parametrize(
    ("document", "billing_day", "costs"),
    [(SEASONS | {"lookbackpercent": 0.5, "lookbackrange": 3}, 1, [3 * 100, 8 * 50]), (SEASONS, 25, [3 * 100, 8 * 10])],
    ids=["a ratchet looks into the other season", "a billing month has one season"],
)
def test_a_flat_charge_with_seasons(tmp_path, document, billing_day, costs):
    write_meter(tmp_path / "meter.csv", "2026-05-24", [100] * 24 + [10] * 8 * 24)
    site = write_site(tmp_path, document, grid={"billing_day": billing_day})
    for command in (["bill"], ["backtest", "--policy=idle"]):
        lines = gridhelm(*command, site, "--from=2026-05-24", "--to=2026-06-02", "--json").json["bill_lines"]
        assert [line["cost"] for line in lines if line["kind"] == "peak"] == costs


def test_standing_charges_are_shown(tmp_path):
    document = rate(0.1, fixedchargefirstmeter=2, fixedchargeunits="$/day", minmonthlycharge=900)
    (period,) = june(tmp_path, document)["periods"]
    assert [period[key] for key in ("cost", "fixed_charge", "minimum_charge", "total")] == pytest.approx(
        [720, 60, 900, 900]
    )
    text = gridhelm("plan", tmp_path / "site.yaml", "--day=2026-06-01").out
    assert "a fixed charge of 2.00 USD a day and a minimum charge of 900.00 USD a month" in text


def as_download(document):
    names = {
        "energyratestructure": "energyRate",
        "demandratestructure": "demandRate",
        "flatdemandstructure": "flatDemand",
    }
    structures = {f"{stem}Strux": [{f"{stem}Tiers": each} for each in document[key]] for key, stem in names.items()}
    rest = {key.replace("schedule", "Sched"): value for key, value in document.items() if key not in names}
    return {"_id": {"$oid": "0"}, "rateName": rest.pop("name"), "demandMin": 5, "endDate": None} | rest | structures


def as_csv(document):
    row = {"demandwindow": ""}
    for key, value in document.items():
        if key.endswith("structure"):
            cells = ((p, t, tier) for p, own in enumerate(value) for t, tier in enumerate(own))
            row |= {f"{key}/period{p}/tier{t}{name}": tier[name] for p, t, tier in cells for name in tier}
        elif key == "flatdemandmonths":
            row |= {"flatDemandMonth_jan": 0, "flatDemandMonth_dec": 0}
        else:
            row[key] = str(value).replace("0,", "0L,")
    csv.writer(text := io.StringIO()).writerows([row, row.values()])
    return text.getvalue()


@pytest.mark.parametrize("spelt", [{"items": [FULL]}, [FULL], as_download(FULL), as_csv(FULL)], ids=range(4))
def test_each_spelling_gives_the_same_grid(tmp_path, spelt):
    assert load_site(write_site(tmp_path, spelt)).grids == load_site(write_site(tmp_path, FULL)).grids


REFUSED = {
    "coincidentratestructure": FULL | {"coincidentratestructure": [[{"rate": 3}]]},
    "flatDemandUnits": FULL | {"flatDemandUnits": "kVA"},
    "demandrateunit": FULL | {"demandrateunit": "hp"},
    "demandratchetpercentage": FULL | {"demandratchetpercentage": [0.5] * 6 + [0.8] * 6},
    "demandwindow": FULL | {"demandwindow": 7},
    "flatdemandstructure": FULL | flat_demand(-2),
    "energyratestructure": rate(tiers("kWh", (10, 0.1), (None, 0.2)), 0.3, weekday=NOON),
    "sell": rate([{"rate": 0.1, "max": 5, "sell": 0.03}, {"rate": 0.1, "sell": 0.01}]),
    "dgrules": FULL | {"dgrules": "Buy All Sell All"},
    "standbycharge": FULL | {"standbycharge": 4},
}


@pytest.mark.parametrize("field", REFUSED)
def test_what_cannot_be_represented_is_refused_until_it_is_ignored_by_name(tmp_path, field):
    with pytest.raises(InputError, match=f"cannot be represented: '{field}'"):
        load_site(write_site(tmp_path, REFUSED[field], assets=PV))
    site = load_site(write_site(tmp_path, REFUSED[field], assets=PV, tariff={"ignore": [field]}))
    assert [note for note in site.grids["grid"].tariff.rate.notes if field in note]


@pytest.mark.parametrize(
    ("document", "keys", "words"),
    [
        (FULL, {"grid": {"import_price": 0.1}}, "stands for 'import_price'"),
        (FULL, {"grid": {"tariff": "rate.json"}}, "write it as {urdb: FILE}"),
        (FULL, {"tariff": {"urdb": "rat.json"}}, "Did you mean 'rate.json'"),
        (FULL, {"tariff": {"initial_kw": {"flat": 1}}}, "no demand charge of it"),
        (FULL, {"tariff": {"past_kw": [1]}}, "no ratchet"),
        (FULL, {"tariff": {"net_metering": True}, "grid": {"export_price": 0}}, "Keep one"),
        (FULL | {"country": "USA"}, {"currency": "EUR"}, "in USD"),
        ({"items": [FULL, FULL]}, {}, "holds 2 rates"),
        ({"items": []}, {}, "holds 0 rates"),
        ({"error": {"code": "API_KEY_MISSING"}}, {}, "API_KEY_MISSING"),
        ({"name": "Brief"}, {}, "detail=full"),
        (json.dumps(FULL)[:99], {}, "no complete JSON"),
        ("<html>", {}, "no rate"),
        (rate(0.1, weekday=NOON), {}, "names period 1"),
        (rate(0.1, weekday=[[0] * 24]), {}, "12 months of 24 hours"),
        (rate("cheap"), {}, "'cheap' where a number"),
        (rate(tiers("kWh/hp", (10, 0.1), (None, 0.2))), {}, "'kwh/hp'"),
        (rate(tiers("kWh", (10, 0.1), (5, 0.2), (None, 0.3))), {}, "does not rise"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_mistakes_are_named(tmp_path, document, keys, words):
    with pytest.raises(InputError, match=r"line \d+: assets.grid.tariff") as refusal:
        load_site(write_site(tmp_path, document, **keys))
    assert words in str(refusal.value)


def test_what_is_not_billed_is_named(tmp_path):
    words = {"demandreactivepowercharge": 0.5, "energyattrs": [{"Rider": "3 %"}], "dgRules": "Net Metering"}
    site = write_site(tmp_path, FULL | words | {"enddate": 1704009600}, assets=PV)
    notes = " ".join(load_site(site).grids["grid"].tariff.rate.notes)
    assert all(word in notes for word in (*words, "Rider", "2023-12-31"))


@pytest.mark.parametrize(("keys", "credit"), [({}, 0.04), ({"tariff": {"net_metering": True}}, 0.1)])
def test_export(tmp_path, keys, credit):
    bill = june(tmp_path, rate([{"rate": 0.1, "sell": 0.04}]), [10, -5] * 360, **keys)
    assert bill["cost"] == pytest.approx(360 - 1800 * credit)


def test_a_loaded_site_needs_the_file_no_more_and_a_copy_finds_it(tmp_path):
    site = load_site(path := write_site(tmp_path, BILLS["blocks per kW"][0], holidays={"country": "US"}))
    (tmp_path / "new").mkdir()
    write_copy(tmp_path / "new" / "site.yaml", path, {}, "A copy")
    assert load_site(tmp_path / "new" / "site.yaml").grids["grid"].tariff.rate == site.grids["grid"].tariff.rate
    assert site_digest(load_site(write_site(tmp_path, BILLS["blocks"][0]))) != site_digest(site)
    (tmp_path / "rate.json").unlink()
    replayed = Site.model_validate_json(without_access(site).model_dump_json(exclude_unset=True))
    assert replayed.grids == pickle.loads(pickle.dumps(site)).grids == site.grids

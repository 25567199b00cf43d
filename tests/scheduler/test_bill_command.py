"""`gridhelm bill`, and a bill by hand on each tariff of the templates."""

import numpy as np
import pytest
from pytest import approx

import gridhelm as api
from deploy import install_site
from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.templates import TEMPLATES
from gridhelm.models.core.spec import HOUR
from tests.commands import gridhelm
from tests.rates import flat_demand, hours, rate, write_meter, write_site
from tests.sites import moment

BLOCKS = [{"rate": 0.2, "max": 300}, {"rate": 0.1}]
RATE = rate(0.1) | flat_demand(5)
BATTERY = {"type": "storage", "bus": "main", "capacity_kwh": 20, "max_charge_kw": 5, "max_discharge_kw": 5}
JUNE = moment("2026-06-01T00:00+00:00")


def test_it_gives_the_lines_of_a_plan_and_a_backtest(tmp_path):
    write_meter(tmp_path / "meter.csv", "2026-06-01", np.random.default_rng(0).uniform(5, 50, 24).round(2))
    document = rate(BLOCKS, [BLOCKS[0], {"rate": 0.3}], weekday=hours(lambda _, hour: hour > 15)) | flat_demand(5)
    site = write_site(tmp_path, document)
    bill = api.bill(site, "2026-06-01", "2026-06-02")
    for schedule in (api.plan(site, "2026-06-01"), api.backtest(site, "2026-06-01", "2026-06-02", policy="idle")):
        for own, other in zip(bill["bill_lines"], schedule.as_json()["bill_lines"], strict=True):
            assert (own.keys(), own.get("peaks")) == (other.keys(), other.get("peaks"))
            assert (own["quantity"], own["cost"]) == approx((other["quantity"], other["cost"]))


def test_gaps_and_partial_periods_are_named(tmp_path):
    write_meter(tmp_path / "meter.csv", "2026-06-01", [10] * 100 + [None] * 5 + [10] * 614 + [40])
    arguments = "bill", write_site(tmp_path, RATE | {"mincharge": 5000}), "--from=2026-06-01", "--to=2026-07-03"
    bill, text = gridhelm(*arguments, "--json").json, gridhelm(*arguments)
    periods = [(each["partial"], each["missing_hours"], each["total"]) for each in bill["periods"]]
    assert periods == [(False, 5, approx(718 + 200)), (True, 48, None)]
    assert [gap["start"] for gap in bill["gaps"]] == ["2026-06-05T04:00:00+00:00", "2026-07-01T00:00:00+00:00"]
    assert bill["bill_lines"][1]["peaks"] == [{"time": "2026-06-30T23:00:00+00:00", "kw": 40}]
    assert all(words in text.out for words in ("Incomplete: 5 h", "Partial: only", "not known", "30 Jun 23:00"))
    assert all(words in text.err for words in ("2026-06-05 04:00 to 2026-06-05 09:00", "A reading lasts 1h"))


def test_a_ratchet_looks_back_on_the_meter_and_a_short_peak_is_seen_at_any_step(tmp_path):
    write_meter(tmp_path / "meter.csv", "2026-05-31", [400] + [10] * 191, minutes=15)
    site = write_site(tmp_path, RATE | {"lookbackpercent": 0.5, "lookbackrange": 2})
    bill = api.bill(site, "2026-06-01", "2026-06-02")
    assert (bill["bill"]["peak"], bill["bill_lines"][1]["set_by"]) == (5 * 200, "ratchet")
    assert "cover 2% of them" in bill["notes"][0]


def test_a_price_is_needed_only_where_there_are_readings(tmp_path):
    write_meter(tmp_path / "meter.csv", "2026-06-01", [10, -4, 10])
    write_meter(tmp_path / "price.csv", "2026-06-01", [0.1, 0.2, 0.3])
    (site := tmp_path / "site.yaml").write_text(
        "{version: 1, name: shop, timezone: UTC, currency: EUR, buses: {main: electricity},\n"
        " series: {meter: {unit: kW, actual: {file: meter.csv}}, spot: {unit: EUR/kWh, forecast: {file: price.csv}}},\n"
        " assets: {grid: {type: grid, bus: main, import_price: spot, meter_series: meter}}}"
    )
    bill = api.bill(site, "2026-06-01", "2026-06-02")
    assert (bill["cost"], bill["notes"]) == (
        approx(4),
        ["4.0 kWh were exported, and earn nothing without an 'export_price'."],
    )
    write_meter(tmp_path / "price.csv", "2026-06-01", [0.1, 0.2])
    with pytest.raises(api.InputError, match=r"series\.spot\.forecast: .* does not cover"):
        api.bill(site, "2026-06-01", "2026-06-02")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--to=2026-06-02", "meter_series"),
        ("--to=2026-06-01 --meter=meter", "must end 1 to"),
        ("--to=2026-06-02 --meter=metre", "Did you mean 'meter'"),
        ("--to=2026-06-02 --grid=grit", "Did you mean 'grid'"),
        ("--to=2026-06-02 --meter=meter", "has no reading in these days"),
    ],
)
def test_mistakes_are_named(tmp_path, arguments, words):
    write_meter(tmp_path / "meter.csv", "2026-05-01", [10] * 24)
    site = write_site(tmp_path, RATE, assets={"battery": BATTERY})
    outcome = gridhelm("bill", site, "--from=2026-06-01", *arguments.split())
    assert (outcome.status, words in outcome.err) == (2, True), outcome.err


def test_from_a_measurement_and_from_the_daemons_telemetry(tmp_path, influxdb):
    influxdb.write([f"gridhelm_telemetry,site=test,asset=grid power_kw=30 {JUNE + s}" for s in range(0, HOUR, 30)])
    influxdb.write([f"mains kw=20 {JUNE + s}" for s in range(0, 24 * HOUR, 900)])
    series = {"meter": {"unit": "kW", "actual": {"measurement": "mains", "field": "kw"}}}
    site = write_site(tmp_path, RATE, series=series, influx=influxdb.settings)
    recorded, metered = (api.bill(site, "2026-06-01", "2026-06-02", meter=name) for name in (None, "meter"))
    assert (recorded["cost"], recorded["periods"][0]["missing_hours"]) == approx((3 + 150, 23))
    assert (metered["cost"], metered["gaps"]) == (approx(48 + 100), [])


def test_the_installer_takes_the_rate_along(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", "")  # so that it is restored
    write_meter(tmp_path / "meter.csv", "2026-06-01", [10])
    install_site.main(tmp_path / "etc", write_site(tmp_path, RATE))
    (tmp_path / "rate.json").unlink()
    assert load_site(tmp_path / "etc" / "site.yaml").grids["grid"].import_price == 0.1


def template_bill(folder, template, first, end, usual_kw, peaks_kw):
    """The market's price is 100 a MWh. Peaks last a quarter of an hour from a local time."""
    path = TEMPLATES[template][0]
    (folder / "site.yaml").write_text(path.read_text())
    if path.with_suffix(".json").exists():
        (folder / "rate.json").write_text(path.with_suffix(".json").read_text())
    times = np.arange(first, end, 15, dtype="datetime64[m]")
    rows = (f"{time},{peaks_kw.get(str(time), usual_kw)},0,100\n" for time in times)
    (folder / "series.csv").write_text("time,load,load_forecast,spot\n" + "".join(rows))
    return api.bill(folder / "site.yaml", first, end, meter="load")


def test_a_us_commercial_rate(tmp_path):
    """May has 21 weekdays and June 22, each with 5 hours on peak. May's 500 kW hold June's flat charge at 300."""
    peaks = {"2026-05-02T10:00": 500, "2026-06-10T15:00": 200}
    may, june = template_bill(tmp_path, "us-commercial", "2026-05-01", "2026-07-01", 100, peaks)["periods"]
    assert may["cost"] == approx(10_500 * 0.11 + (63_900 + 100) * 0.08 + 500 * 9 + 100 * 6)
    assert june["total"] == approx((11_000 + 25) * 0.16 + 61_000 * 0.08 + 300 * 9 + 200 * 15 + 120)


def test_the_german_peak_is_paid_once_a_year(tmp_path):
    peaks = {"2026-01-31T09:15": 400, "2026-02-01T09:15": 300}
    bill = template_bill(tmp_path, "germany", "2026-01-31", "2026-02-02", 100, peaks)
    assert (bill["bill"]["peak"], bill["bill"]["energy"]) == approx((400 * 140, (4800 + 75 + 50) * 0.17))
    assert (bill["periods"][-1]["end"], bill["periods"][-1]["partial"]) == ("2026-12-31T23:00:00+00:00", True)


@pytest.mark.parametrize(("third_kw", "fee"), [(8, 250), (9, 420)])
def test_the_norwegian_band_takes_three_days_highest_hours(tmp_path, third_kw, fee):
    """Hours of 7, 5 and 2.75 or 3 kW; a second of 6 kW on the first day does not count. The 14th is Ascension Day."""
    peaks = {"2026-05-13T02:00": 25, "2026-05-13T03:00": 21, "2026-05-14T12:00": 17, "2026-05-15T02:00": third_kw}
    bill = template_bill(tmp_path, "norway", "2026-05-13", "2026-05-16", 1, peaks)["bill"]
    by_day_kwh, by_night_kwh = 32, 40 + 6 + 5 + 4 + (third_kw - 1) / 4
    assert (bill["peak"], bill["energy"]) == approx((fee, by_day_kwh * (0.125 + 0.36) + by_night_kwh * (0.125 + 0.21)))


def test_flemish_months_add_up_to_the_yearly_price_on_their_mean(tmp_path):
    peaks = {"2026-04-30T18:00": 6, "2026-06-01T18:00": 3.5}
    bill = template_bill(tmp_path, "flanders", "2026-04-30", "2026-06-02", 1, peaks)
    assert [line["quantity"] for line in bill["bill_lines"] if line["kind"] == "peak"] == [6, 2.5, 3.5]
    assert bill["bill"]["peak"] == approx(54 * (6 + 2.5 + 3.5) / 3 * 3 / 12)
    assert bill["bill"]["energy"] == approx((33 * 24 + 5 / 4 + 2.5 / 4) * (0.106 + 0.13))

"""What preparing for storms saves and costs, in closed loop.

python benchmarks/storms.py storms [--site hub|battery] [--count 40]
python benchmarks/storms.py calm
python benchmarks/storms.py cycle
"""

import argparse
import time
from collections.abc import Mapping
from datetime import date
from pathlib import Path

import numpy as np

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.example_data import MICROGRIDS_PROFILES, MICROGRIDS_SITE, ExampleSeries, synthetic_series
from gridhelm.adapters.example_data.storms import Storm, draw_outages, hub_series
from gridhelm.adapters.simulator.plant import readings_of
from gridhelm.models.accounting.states import advance, initial_state
from gridhelm.models.control.decision import Memory, Snapshot
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.samples import Samples, SeriesData
from gridhelm.models.core.spec import DAY, HOUR
from gridhelm.models.core.timeline import Timeline, midnight
from gridhelm.models.resilience.hazards import risks
from gridhelm.models.site import Site
from gridhelm.scheduler.backtest import run_backtest
from gridhelm.scheduler.backtest.record import RecordedSeries
from gridhelm.scheduler.planning.controller import Controller

HUB = load_site(Path(__file__).parents[1] / "examples/storm-hub/site.yaml")
DAY_START = midnight(date(2026, 1, 15), HUB.zone)


def battery_site() -> Site:
    """The hub's electric demand with no generator: a fifth is critical, and a battery holds about six hours of that."""
    keys = HUB.model_dump(exclude_defaults=True)
    battery = {"type": "storage", "bus": "power", "capacity_kwh": 1500, "max_charge_kw": 500, "max_discharge_kw": 500}
    battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95, "soc_min_pct": 10, "wear_price": 0.01}
    essential, ordinary = (
        {"type": "load", "bus": "power", "demand": {"series": "power_demand", "scale": share}} for share in (0.2, 0.8)
    )
    ordinary["shed_price"] = keys["assets"]["ordinary"]["shed_price"]
    assets = {"grid": keys["assets"]["grid"], "battery": battery, "essential": essential, "ordinary": ordinary}
    return Site.model_validate(keys | {"buses": {"power": "electricity"}, "assets": assets})


def unaware(site: Site) -> Site:
    """It answers an outage as the aware one does, but takes no warning from the weather."""
    grid = site.assets["grid"]
    blind = risks(site)["grid"].model_copy(update={"wind_speed": None, "lightning": None, "repair": 6 * HOUR})
    keys = {key: getattr(site, key) for key in site.model_fields_set}
    return Site(**keys | {"assets": {**site.assets, "grid": grid.model_copy(update={"outage": blind})}})


def as_read(site: Site, timeline: Timeline, series: Mapping[str, ExampleSeries]) -> dict[str, SeriesData]:
    def samples(name: str, side: str) -> Samples:
        spec = site.series[name]
        values = spec.conversion.factor * getattr(series[name], side)
        return Samples.on(timeline.edges, values) if side in spec.sources else Samples()

    return {name: SeriesData(samples(name, "forecast"), samples(name, "actual")) for name in series}


def around(moment: int) -> Timeline:
    return Timeline.regular(moment - 10 * DAY, moment + 4 * DAY, HUB.schedule.step, HUB.zone)


def storm_case(seed: int) -> tuple[dict[str, SeriesData], int]:
    """A storm that peaks at any hour of any weekday, and the start of the 24 hours around its forecast peak."""
    random = np.random.default_rng(seed)
    peak_at = DAY_START + int(random.integers(7 * 24)) * HOUR
    strikes_per_h = random.uniform(10, 100) * (random.random() < 0.4)
    forecast = Storm(peak_at, random.uniform(18, 30), random.uniform(2, 4), strikes_per_h)
    timeline = around(peak_at)
    series = hub_series(timeline, (forecast, forecast.as_it_turns_out(random)), seed=seed)
    is_out = draw_outages(timeline, series["wind_speed"].actual, series["lightning"].actual, risks(HUB)["grid"], random)
    return as_read(HUB, timeline, series | {"grid_out": ExampleSeries(is_out, is_out)}), peak_at - 12 * HOUR


def calm_case(seed: int) -> dict[str, SeriesData]:
    timeline = around(DAY_START)
    never = np.zeros(len(timeline))
    return as_read(HUB, timeline, hub_series(timeline, seed=seed) | {"grid_out": ExampleSeries(never, never)})


def outcome(plan: Plan) -> tuple[float, ...]:
    figures, shedding = plan.figures, plan.bill["shedding"]
    return (
        figures["critical_not_served_kwh"],
        figures["energy_not_served_kwh"],
        plan.cost - shedding,
        figures["outage_h"],
    )


def storms(site: Site, count: int) -> None:
    rows = []
    for seed in range(count):
        series, start = storm_case(seed)
        rows.append([outcome(run_backtest(each, series, start, start + DAY)) for each in (unaware(site), site)])
        print(f"storm {seed}: unaware, aware:", *np.round(rows[-1], 1).tolist(), flush=True)
    results = np.array(rows)  # storm × controller × figure
    totals, was_hit = results.sum(axis=0), results[:, 0, 3] > 0
    print(f"{count} storms, {was_hit.sum()} with an outage, {totals[0, 3]:.0f} h out")
    resampled = results[np.random.default_rng(0).integers(count, size=(2000, count))].sum(axis=1)
    for index, label in enumerate(
        ("critical energy not served, kWh", "electricity not served, kWh", "bill without shedding")
    ):
        (before, after), changes = totals[:, index], resampled[:, 1, index] / resampled[:, 0, index].clip(1e-9) - 1
        low, high = np.quantile(changes, (0.025, 0.975))
        change = f"{after / max(before, 1e-9) - 1:+.1%} (95 % bootstrap interval {low:+.1%} to {high:+.1%})"
        print(f"{label}: unaware {before:,.0f}, aware {after:,.0f}, {change}")
    if not was_hit.all():
        before, after = results[~was_hit, :, 2].mean(axis=0)
        print(f"bill of a storm without an outage: unaware {before:,.2f}, aware {after:,.2f}")


def calm(site: Site, count: int) -> None:
    for seed in range(count):
        bills = [run_backtest(each, calm_case(seed), DAY_START, DAY_START + DAY).cost for each in (unaware(site), site)]
        print(f"calm day {seed}: unaware {bills[0]:.4f}, aware {bills[1]:.4f}", flush=True)


def cycle_seconds(site: Site, series: Mapping[str, SeriesData], start: int) -> list[float]:
    """CPU time of each of a day's cycles as the daemon runs them, with the plant following the plan."""
    record = RecordedSeries(site, series, Timeline.regular(start, start + DAY, site.schedule.step, site.zone))
    controller, memory, states, seconds = Controller(site), Memory(), initial_state(site, start), []
    for now in record.timeline.starts.tolist():
        snapshot = Snapshot(now, record.known_at(now), states, day_ahead_due=now == start + 14 * HOUR)
        began = time.process_time()
        decision = controller.decide(snapshot, memory)
        seconds.append(time.process_time() - began)
        memory = decision.memory
        states = advance(site, states, readings_of(site, decision.plan), now, now + site.schedule.step)
    return seconds


def cycle() -> None:
    microgrids, timeline = load_site(MICROGRIDS_SITE), around(DAY_START)
    storm = Storm(DAY_START + 18 * HOUR, peak_m_per_s=25, width_h=3, strikes_per_h=40)
    stormy = calm_case(0) | as_read(HUB, timeline, hub_series(timeline, (storm, storm)))
    cases = {
        "three microgrids": (
            microgrids,
            as_read(microgrids, timeline, synthetic_series(timeline, MICROGRIDS_PROFILES)),
        ),
        "hub, calm": (HUB, calm_case(0)),
        "hub, storm ahead all day": (HUB, stormy),
    }
    for label, (site, series) in cases.items():
        ms = 1000 * np.array(cycle_seconds(site, series, DAY_START))
        print(f"{label}: median {np.median(ms):.0f} ms, mean {ms.mean():.0f} ms, slowest {ms.max():.0f} ms", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=("storms", "calm", "cycle"))
    parser.add_argument("--site", choices=("hub", "battery"), default="hub")
    parser.add_argument("--count", type=int, help="storms (40) or calm days (5)")
    arguments = parser.parse_args()
    site = HUB if arguments.site == "hub" else battery_site()
    if arguments.what == "storms":
        storms(site, arguments.count or 40)
    elif arguments.what == "calm":
        calm(site, arguments.count or 5)
    else:
        cycle()


if __name__ == "__main__":
    main()

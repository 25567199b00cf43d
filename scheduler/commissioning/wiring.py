"""What a valid site file can still get wrong by itself."""

from collections.abc import Iterator

from gridhelm.adapters.reports.bill_lines import rate_sentence
from gridhelm.models.core.spec import HOUR, MINUTE, format_duration
from gridhelm.models.site import Site
from gridhelm.models.site.carriers import ELECTRICITY
from gridhelm.scheduler.commissioning.findings import Finding
from gridhelm.scheduler.planning.hidden_peaks import shorter_intervals


def check_wiring(site: Site) -> Iterator[Finding]:
    for name, grid in site.grids.items():
        if rate := grid.tariff and grid.tariff.rate:
            for message in (rate_sentence(rate, site.currency), *rate.notes):
                yield Finding("note", f"assets.{name}.tariff", message)
    meters = {grid.meter_series for grid in site.grids.values()}
    for name in site.series:
        if name not in site.needed_series and name not in meters:
            yield Finding("warning", f"series.{name}", "No asset uses it. Name it in one, or remove it.")
    carriers = {bus.carrier for bus in site.buses.values()}
    if len(carriers) > 1 and ELECTRICITY not in carriers and not site.resilience.carrier:
        taken = f"No carrier is called '{ELECTRICITY}', so that is taken to be {' and '.join(site.electric_carriers)}"
        yield Finding(
            "warning" if site.resilience.needs_carrier else "note",
            "buses",
            f"{taken}. Say which is meant with 'resilience.carrier'.",
        )
    for network in site.networks():
        attached = [asset for asset in site.assets.values() if network & set(asset.connections().values())]
        subject = f"buses.{min(network)}"
        if not attached:
            yield Finding("warning", subject, "Nothing is on it. Remove it.")
        elif not any(network & asset.supplied_buses for asset in attached):
            yield Finding("warning", subject, "Nothing supplies it. Add a grid, a generator, or a line to one.")
    yield from _check_steps(site)
    for name, store in site.stores.items():
        if 0 < store.soc_max_pct <= 1 or 0 < store.soc_min_pct < 1:
            key = "soc_max_pct" if store.soc_max_pct <= 1 else "soc_min_pct"
            value = getattr(store, key)
            yield Finding("warning", f"assets.{name}.{key}", f"This is {value:g} %. For {100 * value:g} %, write that.")
        if (power_kw := store.rating_kw) > 0:
            lasts_s = store.capacity_kwh / power_kw * HOUR
            if not MINUTE < lasts_s < 500 * HOUR:
                message = f"At full power it lasts {format_duration(lasts_s)}. Are its ratings in kW and kWh?"
                yield Finding("warning", f"assets.{name}", message)


def _check_steps(site: Site) -> Iterator[Finding]:
    def averaged(name: str, interval: int, step: int) -> str:
        charged = f"'{name}' is charged for its peaks over {format_duration(interval)}"
        return f"{charged}, and steps of {format_duration(step)} average them away"

    step, day_ahead = site.schedule.step, site.schedule.day_ahead.step
    for name, interval in shorter_intervals(site, step).items():
        mend = f"Set it to {format_duration(interval)}."
        yield Finding("warning", "schedule.step", f"{averaged(name, interval, step)} in plans and backtests. {mend}")
    for name, interval in shorter_intervals(site, day_ahead).items():
        mend = f"Give it --step {format_duration(interval)}."
        yield Finding("note", "schedule.day_ahead.step", f"{averaged(name, interval, day_ahead)} in `plan`. {mend}")

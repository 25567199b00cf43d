"""What a valid site file can still get wrong by itself."""

from collections.abc import Iterator

from gridhelm.models.assets import Asset, Converter, Generator, Grid, Renewable, Storage
from gridhelm.models.core.spec import HOUR, MINUTE, format_duration
from gridhelm.models.site import Site
from gridhelm.scheduler.commissioning.findings import Finding


def check_wiring(site: Site) -> Iterator[Finding]:
    for name in site.series:
        if name not in site.needed_series:
            yield Finding("warning", f"series.{name}", "No asset uses it. Name it in one, or remove it.")
    for network in site.networks():
        attached = [asset for asset in site.assets.values() if network & set(asset.connections().values())]
        subject = f"buses.{min(network)}"
        if not attached:
            yield Finding("warning", subject, "Nothing is on it. Remove it.")
        elif not any(network & fed_buses(asset) for asset in attached):
            yield Finding("warning", subject, "Nothing supplies it. Add a grid, a generator, or a line to one.")
    for name, store in site.of_type(Storage).items():
        if 0 < store.soc_max_pct <= 1 or 0 < store.soc_min_pct < 1:
            key = "soc_max_pct" if store.soc_max_pct <= 1 else "soc_min_pct"
            value = getattr(store, key)
            yield Finding("warning", f"assets.{name}.{key}", f"This is {value:g} %. For {100 * value:g} %, write that.")
        if (power_kw := max(store.max_charge_kw, store.max_discharge_kw)) > 0:
            lasts_s = store.capacity_kwh / power_kw * HOUR
            if not MINUTE < lasts_s < 500 * HOUR:
                message = f"At full power it lasts {format_duration(lasts_s)}. Are its ratings in kW and kWh?"
                yield Finding("warning", f"assets.{name}", message)


def fed_buses(asset: Asset) -> set[str]:
    """Where it is a source of energy. Stores and lines only pass it on."""
    if not isinstance(asset, Grid | Generator | Renewable):
        return set()
    return {asset.bus, *(asset.byproducts if isinstance(asset, Converter) else ())}

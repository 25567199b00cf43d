"""What each series means to the site, which decides how it is forecast."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from gridhelm.models.assets import Profiled
from gridhelm.models.core.arrays import Floats
from gridhelm.models.core.timeline import Timeline
from gridhelm.models.core.units import Quantity
from gridhelm.models.core.values import SeriesRef, varying_keys
from gridhelm.models.site import Site


class Kind(Enum):
    DEMAND = auto()
    SUPPLY = auto()
    """Renewable power or irradiance."""
    WIND_SPEED = auto()
    PRICE = auto()
    """Or an emission intensity, which is priced; or a limit or an efficiency, which is announced as prices are."""
    EVENT = auto()
    """Lightning and fractions: taken as given, never extrapolated."""


_KINDS = {
    Quantity.POWER: Kind.DEMAND,
    Quantity.IRRADIANCE: Kind.SUPPLY,
    Quantity.WIND_SPEED: Kind.WIND_SPEED,
    Quantity.PRICE: Kind.PRICE,
    Quantity.EMISSIONS: Kind.PRICE,
    Quantity.RATIO: Kind.PRICE,
}


@dataclass(frozen=True, eq=False)
class Role:
    name: str
    kind: Kind
    sign: int
    """-1 for a meter that counts the other way. Forecasting works on sign × value."""
    carrier: str | None
    """The carrier whose net load it moves, if any. Of several, electricity."""
    load_share: float
    """kW of demand per unit of the series."""
    renewables: tuple[Profiled, ...]
    blind_guess: float | None
    """What to assume while nothing is known. None: there is no sound guess."""

    def net_load_kw(self, values: Floats, timeline: Timeline) -> Floats:
        """Its part of the net load, but for a constant."""
        signed = self.sign * values
        net = self.load_share * signed
        for renewable in self.renewables:
            net -= renewable.profile_kw({self.name: signed}, timeline)
        return net


def roles_of(site: Site) -> dict[str, Role]:
    users: dict[str, list[tuple[Profiled, SeriesRef]]] = defaultdict(list)
    for asset, reference in _net_load_references(site):
        users[reference.series].append((asset, reference))
    load_kw = _plausible_load_kw(site)
    return {name: _role(site, name, users[name], load_kw) for name in site.used_series}


def _net_load_references(site: Site) -> Iterator[tuple[Profiled, SeriesRef]]:
    for asset in site.profiled.values():
        for _, value, quantity in varying_keys(asset):
            if isinstance(value, SeriesRef) and quantity != Quantity.PRICE:
                yield asset, value


def _role(site: Site, name: str, users: list[tuple[Profiled, SeriesRef]], load_kw: float) -> Role:
    quantity = site.series[name].conversion.quantity
    renewables = tuple(asset for asset, _ in users if asset.sign > 0)
    load_share = sum(reference.scale for asset, reference in users if asset.sign < 0)
    kind = _KINDS.get(quantity, Kind.EVENT)
    if kind is Kind.DEMAND and renewables and not load_share:
        kind = Kind.SUPPLY
    limits = [limit for grid in site.grids.values() for limit in (grid.max_import_kw, grid.max_export_kw)]
    limits += [store.soc_min for store in site.stores.values()]
    if not users and any(isinstance(limit, SeriesRef) and limit.series == name for limit in limits):
        kind = Kind.PRICE
    reversed_meter = bool(users) and all(reference.scale < 0 and reference.offset == 0 for _, reference in users)
    guess = load_kw / abs(load_share) if load_share else 0.0
    carriers = {site.buses[asset.bus].carrier for asset, _ in users}
    return Role(
        name=name,
        kind=kind,
        sign=-1 if reversed_meter else 1,
        carrier=min(carriers.intersection(site.electric_carriers) or carriers, default=None),
        load_share=load_share,
        renewables=renewables,
        blind_guess=None if kind is Kind.PRICE and quantity != Quantity.EMISSIONS else guess,
    )


def _plausible_load_kw(site: Site) -> float:
    """Stores are sized for about half a day of demand, and generators for a few times its mean."""
    stored_kw = sum(store.capacity_kwh for store in site.stores.values()) / 12
    generated_kw = sum(generator.max_kw for generator in site.dispatchables.values()) / 4
    sizes = [size for size in (stored_kw, generated_kw) if size > 0]
    return float(np.min(sizes or [1.0])) / max(len(site.loads), 1)

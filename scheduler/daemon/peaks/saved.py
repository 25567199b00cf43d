"""What the daemon saves beside its tallies, and how they are fitted to a site file that has changed."""

from collections.abc import Mapping

from gridhelm.models.core.spec import MINUTE
from gridhelm.models.core.state import PEAK_PRICE, AssetState, Record
from gridhelm.models.site import Site
from gridhelm.models.tariffs.carry_over import TallyBasis, carried_over


class SavedTally(Record):
    basis: TallyBasis
    unread_since: float | None = None
    """From then on, records may hold a peak that the tally lacks. None: they have been read."""
    unread_until: float | None = None
    """The end of the time that the daemon did not see. A meter that reports late is read until it has got so far."""


SavedTallies = dict[str, dict[str, SavedTally]]
"""By grid and charge."""


def fitted_tallies(
    site: Site, states: Mapping[str, AssetState], saved: SavedTallies, saved_at: float, now: float
) -> tuple[dict[str, AssetState], SavedTallies]:
    """The states at `saved_at` with a tally for each of the site's demand charges, and what is to be saved of them."""
    fitted_states, fitted = dict(states), SavedTallies()
    for name, grid in site.grids.items():
        state, known = states.get(name, AssetState()), saved.get(name, {})
        charges = {charge.name: charge for charge in grid.metered_demands(site.facts)}
        # Release 0.1 saved no basis, and metered for `peak_price` alone.
        bases = {PEAK_PRICE: TallyBasis.of(charges[PEAK_PRICE])} | {key: each.basis for key, each in known.items()}
        old = {key: (bases[key], tally) for key, tally in state.tallies.items() if key in bases}
        tallies, fitted[name] = {key: tally for key, tally in state.tallies.items() if key not in old}, {}
        for key, charge in charges.items():
            tallies[key], is_whole = carried_over(charge, old, saved_at)
            since, until = (known[key].unread_since, known[key].unread_until) if key in known else (None, None)
            if not is_whole:
                since, until = min(since or now, charge.periods.start(now, -charge.terms.periods_looked_back)), now
            elif grid.meter_series and now - saved_at > MINUTE:
                since, until = min(since or now, charge.metering.interval_at(saved_at)[0]), now
            fitted[name][key] = SavedTally(basis=TallyBasis.of(charge), unread_since=since, unread_until=until)
        fitted_states[name] = state.model_copy(update={"tallies": tallies})
    return fitted_states, fitted

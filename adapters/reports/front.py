"""The report on a day's front of cost against welfare."""

from datetime import datetime
from pathlib import Path

from gridhelm.adapters.reports import charts, summary
from gridhelm.adapters.reports.dispatch import balance_chart
from gridhelm.adapters.reports.front_tables import front_tables, labelled
from gridhelm.adapters.reports.page import Section, Tile, write_page
from gridhelm.adapters.reports.time_chart import TimeAxis
from gridhelm.adapters.reports.xy_chart import Curve, xy_chart
from gridhelm.models.core.formatting import kwh
from gridhelm.models.core.plan import Plan
from gridhelm.models.resilience.front import Front
from gridhelm.models.site import Site

_NOTE = (
    "Welfare is the share of electric demand that is served. The cost leaves out the charge for what is not. "
    "Satisfaction is the smaller of the two when each is scaled from 0 at its worst to 1 at its best."
)


def write_front_report(
    path: Path, site: Site, plan: Plan, front: Front, without_shifting: Front | None, shifting_saving: float | None
) -> None:
    """`plan` is the compromise."""
    chosen, fronts = front.compromise, labelled(front, without_shifting)
    tiles = [
        Tile("Cost of the compromise", f"{chosen.cost:z,.2f}", site.currency),
        Tile("Welfare", f"{chosen.welfare:.3f}", note=f"{kwh(chosen.not_served_kwh)} not served"),
        Tile(
            "Cost of serving most",
            f"{front.points[-1].cost:z,.2f}",
            site.currency,
            f"welfare {front.points[-1].welfare:.3f}",
        ),
    ]
    if shifting_saving is not None:
        tiles.append(Tile("Load shifting saves", f"{shifting_saving:z,.2f}", site.currency, "at the same welfare"))
    curves = [
        Curve(label, [point.welfare for point in each.points], [point.cost for point in each.points], "joined_dots")
        for label, each in fronts.items()
    ]
    picks = [each.compromise for each in fronts.values()]
    curves.append(Curve("Compromise", [p.welfare for p in picks], [p.cost for p in picks], "ring", charts.INK))
    chart = xy_chart("Cost", curves, x_title="welfare", unit=site.currency, height=320)
    buses = site.electric_buses
    dispatch = balance_chart(
        site, plan, TimeAxis(plan.timeline), buses, " and ".join(site.electric_carriers), height=280
    )
    sections = [
        Section("Violations", [summary.violations_table(site, plan)] if plan.violations else [], tone="bad"),
        Section("The front", [chart, *front_tables(site, front, without_shifting)], _NOTE),
        Section("The compromise", [dispatch] if dispatch else []),
    ]
    day = datetime.fromtimestamp(plan.timeline.start, site.zone)
    write_page(path, "Cost against welfare", f"{site.name} · {day:%a %d %b %Y} ({site.timezone})", tiles, sections)

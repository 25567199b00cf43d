"""Fronts of cost against welfare as tables, for the terminal and the page alike."""

from gridhelm.adapters.reports.page import PageTable
from gridhelm.models.resilience.front import Front, satisfactions
from gridhelm.models.site import Site


def labelled(front: Front, without_shifting: Front | None) -> dict[str, Front]:
    if without_shifting is None:
        return {"Cost against welfare": front}
    return {"With load shifting": front, "Without load shifting": without_shifting}


def front_tables(site: Site, front: Front, without_shifting: Front | None) -> list[PageTable]:
    headings = ("welfare", f"cost {site.currency}", "not served kWh", "satisfaction")
    tables = []
    for title, each in labelled(front, without_shifting).items():
        rows = [
            (f"{point.welfare:.3f}", f"{point.cost:z,.2f}", f"{point.not_served_kwh:z,.1f}", f"{min(scaled):.3f}")
            for point, scaled in zip(each.points, satisfactions(each.points), strict=True)
        ]
        tables.append(PageTable(headings, rows, title, 0, each.chosen, is_half=without_shifting is not None))
    return tables

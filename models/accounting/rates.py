"""What the grids' published rates hold besides the lines of a bill. It is no part of the cost."""

from typing import Any

from gridhelm.models.site import Site


def tariff_figures(site: Site) -> dict[str, Any]:
    rates = {name: grid.tariff.rate for name, grid in site.grids.items() if grid.tariff and grid.tariff.rate}
    shown = {"name", "fixed", "minimum", "notes"}
    tariffs = [{"asset": name} | rate.model_dump(mode="json", include=shown) for name, rate in rates.items()]
    return {"tariffs": tariffs} if tariffs else {}

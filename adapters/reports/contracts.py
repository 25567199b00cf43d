"""The result of `gridhelm contracts`, as tables and as a page."""

from pathlib import Path

import numpy as np

from gridhelm.adapters.reports.page import PageTable, Section, Tile, write_page
from gridhelm.models.core.formatting import figure
from gridhelm.models.site import Site
from gridhelm.models.studies.contracts import EFFICIENCY_GAIN, Signed
from gridhelm.models.studies.contracts_study import ContractsStudy


def tables(site: Site, study: ContractsStudy, signed: Signed) -> list[PageTable]:
    volumes = [
        [name, offer.grid, figure(signed.volumes_kw[name], 4), figure(offer.max_kw, 4)]
        for name, offer in study.offers.items()
    ]
    costs = [
        ["Expected", figure(signed.expected_cost), figure(signed.spot_only_cost)],
        [f"CVaR at {figure(100 * study.risk.confidence)} %", figure(signed.cvar), figure(signed.spot_only_cvar)],
    ]
    savings = [
        [entry.asset, entry.key, f"{entry.efficiency:g}", "a surplus" if entry.saving is None else figure(entry.saving)]
        for entry in signed.efficiency_savings
    ]
    gain = f"If it were {1 + EFFICIENCY_GAIN:g} times as efficient"
    return [
        PageTable(["Offer", "Grid", "Sign, kW", "At most, kW"], volumes, "Volumes", text_columns=2, is_half=True),
        PageTable(["", "As signed", "With no offer"], costs, f"Cost, {site.currency}", is_half=True),
        PageTable(["Asset", "Key", "Now", f"Saves, {site.currency}"], savings, gain, text_columns=2, is_half=True),
    ]


def notes(signed: Signed) -> list[str]:
    unproven = f"The search ended within {signed.gap:.2%} of the best possible. Raise --time-limit for more."
    return [*([] if signed.status == "optimal" else [unproven]), *signed.notes]


def write_report(path: Path, site: Site, study: ContractsStudy, signed: Signed) -> None:
    from gridhelm.adapters.reports.xy_chart import Curve, xy_chart

    currency, saving = site.currency, signed.spot_only_cost - signed.expected_cost
    tiles = [
        Tile("Expected cost", figure(signed.expected_cost), currency),
        Tile("Saving" if saving >= 0 else "Price of safety", figure(abs(saving)), currency, "against signing no offer"),
        Tile("CVaR", figure(signed.cvar), currency, f"{figure(signed.spot_only_cvar)} with no offer"),
    ]
    curves = []
    for label, key in (("as signed", "cost"), ("with no offer", "spot_only_cost")):
        costs, probabilities = np.array(sorted((each[key], each["probability"]) for each in signed.scenarios)).T
        curves.append(Curve(label, np.append(costs[0], costs), 100 * np.append(0, probabilities.cumsum()), "steps"))
    spread = xy_chart("Chance of costing no more", curves, x_title=f"Cost, {currency}", unit="%", is_half=True)
    volumes, totals, savings = tables(site, study, signed)
    sections = [
        Section("Contracts", [volumes, totals], " ".join(notes(signed))),
        Section("Risk and efficiency", [spread, savings] if savings.rows else [spread]),
    ]
    subtitle = f"{site.name}: {study.first_day} to {study.last_day}, {len(signed.scenarios)} scenarios"
    write_page(path, "What to sign", subtitle, tiles, sections)

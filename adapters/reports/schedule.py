"""The report on a plan, a backtest or the demo."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from gridhelm.adapters.reports import summary
from gridhelm.adapters.reports.bill_lines import HEADINGS, TEXT_COLUMNS, bill_rows
from gridhelm.adapters.reports.dispatch import Episode, balance_chart, cost_chart, price_chart, soc_chart
from gridhelm.adapters.reports.fans import Fan, fan_section
from gridhelm.adapters.reports.output import check_destination
from gridhelm.adapters.reports.page import Bars, Block, Group, PageTable, Section, write_page
from gridhelm.adapters.reports.time_chart import TimeAxis
from gridhelm.models.accounting.lines import bill_lines
from gridhelm.models.core.plan import Plan
from gridhelm.models.core.spec import DAY, format_duration
from gridhelm.models.site import Site

_MOST_WIDE_BUSES = 6
_MOST_BUSES = 100
_MOST_LINES = 150
_DETAIL_STEPS = 288


def write_report(
    path: Path,
    site: Site,
    plan: Plan,
    *,
    title: str,
    fan: Fan | None = None,
    comparison: Mapping[str, float] | None = None,
    episodes: Sequence[Episode] = (),
    more: Sequence[Section] = (),
) -> None:
    """Writes one page that needs no other file and no network.

    `comparison` holds bills by policy; a saving is counted from `idle` or `doing nothing`.
    """
    check_destination(path, site)
    axis = TimeAxis(plan.timeline)
    signs = "Supply is above the line, and use is below it."
    means = f" Charts show {format_duration(axis.bin_length)} means, and bands the range." if axis.bin_length else ""
    sections = [
        Section("Violations", [summary.violations_table(site, plan)] if plan.violations else [], tone="bad"),
        Section("Dispatch", _overview(site, plan, axis, episodes), signs + means),
        *_detail(site, plan, axis),
        Section("Bill", _bills(site, plan, axis, comparison or {})),
        *more,
        *([fan_section(site, plan, fan)] if fan else []),
        _buses(site, plan, axis),
        Section(
            "Assets", [summary.assets_table(site, plan)], "A line gives in its own direction, and takes against it."
        ),
    ]
    write_page(path, title, _subtitle(site, plan), summary.tiles(site, plan, comparison or {}), sections)


def _local(site: Site, moment: int) -> str:
    return f"{datetime.fromtimestamp(moment, site.zone):%a %d %b %Y, %H:%M}"


def _subtitle(site: Site, plan: Plan) -> str:
    timeline = plan.timeline
    lengths = np.diff(timeline.edges)
    step = " to ".join(dict.fromkeys(format_duration(int(length)) for length in (lengths.min(), lengths.max())))
    span = f"{_local(site, timeline.start)} to {_local(site, timeline.end)} ({site.timezone})"
    return f"{site.name} · {span} · {len(timeline):,} step{'s' * (len(timeline) > 1)} of {step} · {plan.status}"


def _carriers(site: Site) -> dict[str, list[str]]:
    """Each carrier's buses, electricity first."""
    buses: dict[str, list[str]] = {carrier: [] for carrier in site.electric_carriers}
    for name, bus in site.buses.items():
        buses.setdefault(bus.carrier, []).append(name)
    return buses


def _overview(site: Site, plan: Plan, axis: TimeAxis, episodes: Sequence[Episode] = ()) -> list[Block]:
    blocks: list[Block | None] = []
    for carrier, buses in _carriers(site).items():
        title = carrier if len(buses) == 1 else f"{carrier}, all {len(buses)} buses"
        blocks.append(balance_chart(site, plan, axis, buses, title, height=180 if blocks else 280, episodes=episodes))
    blocks.append(price_chart(site, plan, axis))
    if stores := site.stores:
        blocks.append(soc_chart(plan, axis, stores))
    return [block for block in blocks if block]


def _detail(site: Site, plan: Plan, axis: TimeAxis) -> list[Section]:
    """Means hide what a controller does, so a long span also gets its hardest days step by step."""
    if not axis.bin_length:
        return []
    timeline, import_kw = plan.timeline, summary.import_kw(site, plan)
    if plan.violations:
        moment, what = min(violation.start for violation in plan.violations), "the first violation"
    elif import_kw.any():
        moment, what = int(timeline.starts[import_kw.argmax()]), "the highest import"
    else:
        moment, what = timeline.start, "the start"
    count = min(_DETAIL_STEPS, max(2, round(3 * DAY * len(timeline) / (timeline.end - timeline.start))))
    first = int(np.clip(timeline.index(moment) - count // 2, 0, len(timeline) - count))
    blocks = _overview(site, plan, TimeAxis(timeline, slice(first, first + count)))
    return [Section("In detail", blocks, f"Every step around {what}: {_local(site, moment)}.")]


def _bills(site: Site, plan: Plan, axis: TimeAxis, comparison: Mapping[str, float]) -> list[Block]:
    parts = {kind.capitalize(): amount for kind, amount in plan.bill.items() if abs(amount) >= 0.005}
    blocks = [Bars("By kind", site.currency, parts, total=plan.cost)]
    if comparison:
        alike = (name for name, cost in comparison.items() if cost == plan.cost)
        own = plan.figures.get("policy") or next(alike, "this schedule")
        bills = dict(sorted({**comparison, own: plan.cost}.items(), key=lambda entry: -entry[1]))
        blocks.append(Bars("Compared", site.currency, bills, marked=own))
    rows = bill_rows(bill_lines(site, plan), site.zone)
    if (more := len(rows) - _MOST_LINES) > 0:
        rows[_MOST_LINES:] = [[f"And {more:,} more: --json lists them all.", *[""] * (len(HEADINGS) - 1)]]
    lines = [PageTable(HEADINGS, rows, f"Itemised, {site.currency}", TEXT_COLUMNS)] if rows else []
    return [Group(blocks, is_half=True), cost_chart(site, plan, axis), *lines]


def _buses(site: Site, plan: Plan, axis: TimeAxis) -> Section:
    """The buses that the overview shows only as part of a sum."""
    buses = [bus for buses in _carriers(site).values() if len(buses) > 1 for bus in buses]
    is_half = len(buses) > _MOST_WIDE_BUSES
    groups = []
    for bus in buses[:_MOST_BUSES]:
        charts = [balance_chart(site, plan, axis, [bus], bus, height=150 if is_half else 190, is_half=is_half)]
        if stores := site.on([bus]).stores:
            charts.append(soc_chart(plan, axis, stores, height=80, is_half=is_half))
        groups.append(Group(charts, is_half))
    note = f"The first {_MOST_BUSES} of {len(buses)}: --csv has them all." if len(buses) > _MOST_BUSES else ""
    return Section("Buses", groups, note)

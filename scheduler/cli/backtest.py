"""`gridhelm backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gridhelm.models.core.errors import InputError
from gridhelm.scheduler.cli.common import ClusterOption, CsvOption, JsonOption, ReportOption, err, parse_day, print_json

if TYPE_CHECKING:
    from gridhelm.scheduler.backtest.batch import BacktestCase, BacktestResult

_POLICIES = "stochastic, deterministic, paper, idle, rule, peak-rule or hindsight."


def command(
    site_paths: Annotated[list[Path], typer.Argument(metavar="SITE...", help="One site file, or several.")],
    starts: Annotated[list[str], typer.Option("--from", metavar="DATE", help="The first day. Repeat for more spans.")],
    ends: Annotated[list[str], typer.Option("--to", metavar="DATE", help="The day after the last.")],
    policy: Annotated[str, typer.Option(help=_POLICIES)] = "stochastic",
    compare: Annotated[bool, typer.Option("--compare", help="Run all the policies, and score them.")] = False,
    forecasts: Annotated[bool, typer.Option("--forecasts", help="Also assess the forecasts and their bands.")] = False,
    time_limit: Annotated[float, typer.Option(min=0.01, metavar="SECONDS", help="For the hindsight solve.")] = 120,
    tick: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="Run the dispatcher this often within each step, such as 1min."),
    ] = None,
    cluster: ClusterOption = None,
    report: ReportOption = None,
    csv: CsvOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the controller in closed loop on what really happened, and show the bill."""
    from gridhelm.models.core.spec import parse_duration
    from gridhelm.scheduler.backtest.batch import policies_to_run, read_case, run_cases
    from gridhelm.scheduler.backtest.run import check_policy
    from gridhelm.scheduler.cli.backtest_tables import print_result, progress_bar
    from gridhelm.scheduler.cli.schedules import check_files, write_files

    if len(starts) != len(ends):
        raise InputError(f"--from is given {len(starts)} times and --to {len(ends)}. Give one --to for each --from.")
    spans = [(parse_day(start, "--from"), parse_day(end, "--to")) for start, end in zip(starts, ends, strict=True)]
    try:
        tick_s = None if tick is None else parse_duration(tick)
    except ValueError as error:
        raise InputError(f"--tick: '{tick}': {error}.") from None
    check_policy(policy)
    cases = [read_case(path, *span, tick_s) for path in site_paths for span in spans]
    policies = policies_to_run(policy, cases, compare=compare)
    if len(cases) > 1 and (report or csv):
        raise InputError("--report and --csv show one site over one span. Run the others separately.")
    check_files(cases[0].site, report, csv)
    for warning in dict.fromkeys(warning for case in cases for warning in case.warnings):
        err.print(f"warning: {warning}", soft_wrap=True)

    with progress_bar(sum(case.steps for case in cases) * len(policies)) as advance:
        results = run_cases(cases, policies, time_limit_s=time_limit, cluster=cluster, on_steps=advance)
    bills = {name: plan.cost for name, plan in results[0].plans.items()} if compare else None
    write_files(cases[0].site, results[0].plans[policy], f"Backtest: {policy}", report, csv, bills, happened=True)
    assessments = [case.assess_forecasts() if forecasts else None for case in cases]
    if as_json:
        documents = [_document(*parts, policy) for parts in zip(cases, results, assessments, strict=True)]
        print_json(documents[0] if len(documents) == 1 else {"backtests": documents})
    else:
        for parts in zip(cases, results, assessments, strict=True):
            print_result(*parts, policy)


def _document(
    case: "BacktestCase", result: "BacktestResult", assessment: dict[str, Any] | None, policy: str
) -> dict[str, Any]:
    document = {"site": case.site.name, **result.plans[policy].as_json()}
    if len(result.plans) > 1:
        document["score"] = result.score(policy)
        document["comparison"] = {
            name: {"cost": plan.cost, "score": result.score(name), "bill": dict(plan.bill), **plan.figures}
            | {"violations": len(plan.violations)}
            for name, plan in result.plans.items()
        }
    return document if assessment is None else document | {"forecasts": assessment}

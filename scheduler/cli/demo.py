"""`gridhelm demo`."""

import logging
from pathlib import Path
from tempfile import TemporaryDirectory

from gridhelm.scheduler.cli.common import CsvOption, JsonOption, ReportOption, err, out, print_json


def command(report: ReportOption = None, csv: CsvOption = None, as_json: JsonOption = False) -> None:
    """Watch the daemon run three simulated microgrids through a day, in about a minute."""
    from gridhelm.adapters.mqtt.embedded_broker import embedded_broker
    from gridhelm.adapters.reports.dispatch import Episode
    from gridhelm.scheduler.cli.schedules import check_files, write_files
    from gridhelm.scheduler.demo.day import OVERRIDDEN, OVERRIDE_FOR, DemoDay
    from gridhelm.scheduler.demo.story import Story

    logging.getLogger("gridhelm").setLevel(logging.ERROR)  # the story tells of problems itself
    with TemporaryDirectory(prefix="gridhelm-demo-") as folder:
        with embedded_broker() as port:
            day = DemoDay(Path(folder), port)
            check_files(day.site, report, csv)
            story = Story(day, err if as_json else out)
            story.begin()
            for step in day.play():
                story.tell(step)
        outcome, idle_cost = day.outcome(), day.idle_cost()
        story.end(outcome, idle_cost)
        bills = {"doing nothing": idle_cost, "gridhelm": outcome.cost}
        override = Episode(f"override of {OVERRIDDEN}", day.override_start, day.override_start + OVERRIDE_FOR)
        title = "A day of three microgrids"
        write_files(day.site, outcome, title, report, csv, bills, happened=True, episodes=[override])
    if as_json:
        ahead = day.steps[0].decision.day_ahead
        extras = {"idle_cost": idle_cost, "saving": idle_cost - outcome.cost, "day_ahead": ahead and ahead.as_json()}
        print_json(outcome.as_json() | extras)
    elif not report:
        out.print("\nFor pictures: gridhelm demo --report demo.html. For a site of your own: gridhelm init.")

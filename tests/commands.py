"""Runs the command line inside the test's process, which saves its start-up."""

import io
import json
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from gridhelm.scheduler.cli.main import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def gridhelm(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with patch.object(sys, "argv", ["gridhelm", *map(str, arguments)]), redirect_stdout(out), redirect_stderr(err):
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
    return Outcome(status, out.getvalue(), err.getvalue())

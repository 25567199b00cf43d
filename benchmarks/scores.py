"""The table of docs/backtests.md: each policy's score on sites whose series are measured.

python -m benchmarks.scores SITE.yaml FROM:TO [FROM:TO ...]
"""

import os
import sys
from datetime import date
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from gridhelm.scheduler.backtest.batch import policies_to_run, read_case, run_cases


def line(label, results):
    """Over several spans, the savings are summed before they are divided."""
    idle = sum(result.plans["idle"].cost for result in results)
    bound = sum(result.plans["hindsight"].figures["bound"] for result in results)
    bills = {policy: sum(result.plans[policy].cost for result in results) for policy in results[0].plans}
    scores = "  ".join(f"{policy} {(idle - bill) / (idle - bound):.3f}" for policy, bill in bills.items())
    misses = {policy: sum(len(result.plans[policy].violations) for result in results) for policy in results[0].plans}
    print(f"{label}: idle {idle:.2f}, bound {bound:.2f}, bill {bills['stochastic']:.2f}\n  {scores}", flush=True)
    if any(misses.values()):
        print(f"  violations: {misses}")


if __name__ == "__main__":
    spans = sys.argv[2:]
    cases = [read_case(Path(sys.argv[1]), *map(date.fromisoformat, span.split(":"))) for span in spans]
    results = run_cases(cases, policies_to_run("stochastic", cases, compare=True))
    for span, result in zip(spans, results, strict=True):
        line(span, [result])
    if len(results) > 1:
        line("together", results)

"""Time and memory of `gridhelm size` on examples/hub-design, as the number of scenarios grows."""

import argparse
import json
import resource
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

STUDY = Path(__file__).parents[1] / "examples" / "hub-design" / "study.yaml"
SAMPLING_S = 0.2


def children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def measure(scenarios: int, method: str) -> dict[str, float]:
    """The whole command with its workers. Memory is the highest sampled sum of their resident sets."""
    command = [
        "-m",
        "gridhelm.scheduler.cli.main",
        "size",
        str(STUDY),
        "--scenarios",
        str(scenarios),
        "--method",
        method,
    ]
    started, cpu_before, peak_bytes = time.monotonic(), children_cpu_s(), 0
    process = subprocess.Popen([sys.executable, *command, "--json"], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    parent = psutil.Process(process.pid)
    while True:
        with suppress(psutil.Error):
            peak_bytes = max(peak_bytes, sum(each.memory_info().rss for each in (parent, *parent.children(True))))
        with suppress(subprocess.TimeoutExpired):
            output, progress = process.communicate(timeout=SAMPLING_S)
            break
    if process.returncode:
        sys.exit(progress.decode())
    result = json.loads(output)
    return {
        "scenarios": scenarios,
        "wall_s": time.monotonic() - started,
        "cpu_s": children_cpu_s() - cpu_before,
        "memory_mb": peak_bytes / 1e6,
        "rounds": progress.count(b"bound"),
        "gap_pct": 100 * result["gap"],
        "objective": result["objective"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", type=int, nargs="*", default=[25, 100, 300])
    parser.add_argument("--method", choices=["benders", "extensive"], default="benders")
    arguments = parser.parse_args()
    runs = []
    for scenarios in arguments.scenarios:
        runs.append(measure(scenarios, arguments.method))
        print("  ".join(f"{key} {value:,.{3 if value < 1 else 0}f}" for key, value in runs[-1].items()), flush=True)
    if len(runs) > 1:
        counts, cpu_s = (np.log([run[key] for run in runs]) for key in ("scenarios", "cpu_s"))
        print(f"CPU time grows as the number of scenarios to the power {np.polyfit(counts, cpu_s, 1)[0]:.2f}")


if __name__ == "__main__":
    main()

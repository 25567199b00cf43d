"""Holds a year of monthly bills against those of NREL's PySAM, which is no dependency: `pip install NREL-PySAM`.

python -m benchmarks.urdb_bills [--random COUNT] [RATE.json ...]
"""

import argparse
import json
import tempfile
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from gridhelm.adapters.config.site_file import load_site
from gridhelm.models.core.errors import InputError
from gridhelm.scheduler.planning.metered_bill import bill_days
from tests.rates import random_rate, write_meter, write_site

YEAR = 2018  # SAM's year begins on a Monday, and has 365 days


def load_kw(seed: int) -> Any:
    rng, hour = np.random.default_rng(seed), np.arange(8760)
    shape = 1 + 0.5 * np.sin((hour % 24 - 9) * np.pi / 12) - 0.3 * np.cos(hour * 2 * np.pi / 8760)
    return (rng.uniform(30, 400) * shape * rng.uniform(0.7, 1.3, 8760)).round(3)


def sams_months(rate: dict[str, Any], demand_kw: Any) -> Any:
    """Energy and demand charges, without fixed and minimum ones."""
    from PySAM import Utilityrate5, UtilityRateTools

    model = Utilityrate5.new()
    model.ElectricityRates.assign(UtilityRateTools.URDBv8_to_ElectricityRates(json.loads(json.dumps(rate))))
    model.ElectricityRates.rate_escalation = [0]
    model.ElectricityRates.ur_yearzero_usage_peaks = [0] * 12
    model.Lifetime.assign({"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0})
    model.SystemOutput.assign({"gen": [0] * 8760, "degradation": [0]})
    model.Load.load = demand_kw.tolist()
    model.execute()
    kinds = ("ec_charge", "dc_fixed", "dc_tou")
    return np.sum([model.value(f"year1_monthly_{kind}_with_system") for kind in kinds], axis=0)


def own_months(rate: dict[str, Any], demand_kw: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        write_meter(Path(folder) / "meter.csv", f"{YEAR}-01-01", demand_kw)
        bill = bill_days(load_site(write_site(Path(folder), rate)), date(YEAR, 1, 1), date(YEAR + 1, 1, 1))
    return np.array([period.cost for period in bill.bills["grid"].periods])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--random", type=int, default=0, help="so many invented rates")
    options = parser.parse_args()
    rates = {path.name: json.loads(path.read_text(encoding="utf-8")) for path in options.files}
    rates |= {f"seed {seed}": random_rate(seed) for seed in range(options.random)}
    worst = []
    for seed, (name, document) in enumerate(rates.items()):
        rate, demand_kw = document.get("items", [document])[0], load_kw(seed)
        try:
            own = own_months(rate, demand_kw)
        except InputError as error:
            print(f"{name}: refused: {error}")
            continue
        worst.append(np.abs(own - sams_months(rate, demand_kw)).max())
        if worst[-1] >= 0.005:
            print(f"{name}: a month differs by {worst[-1]:.2f}, of about {own.mean():.0f}")
    print(
        f"{sum(each < 0.005 for each in worst)} of {len(worst)} rates agree; the largest difference is {max(worst):.2g}"
    )


if __name__ == "__main__":
    main()

"""EMHASS on the cases from standard input. It runs in its own environment, and reuses its model between cycles."""

import asyncio
import json
import logging
import resource
import sys
import time
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization


def optimiser(battery, steps):
    root, logger = Path(emhass.__file__).parent, logging.getLogger("emhass")
    paths = {"root_path": root, "data_path": root / "data", "associations_path": root / "data" / "associations.csv"}
    config = json.loads((root / "data" / "config_defaults.json").read_text()) | {
        "optimization_time_step": 15,
        "number_of_deferrable_loads": 0,
        "lp_solver_mip_rel_gap": 1e-4,
        "set_use_pv": True,
        "set_use_battery": True,
        "set_nodischarge_to_grid": False,
        "maximum_power_from_grid": 1000 * battery["grid_kw"],
        "maximum_power_to_grid": 1000 * battery["grid_kw"],
        "battery_nominal_energy_capacity": 1000 * battery["capacity_kwh"],
        "battery_charge_power_max": 1000 * battery["power_kw"] * battery["efficiency"],
        "battery_discharge_power_max": 1000 * battery["power_kw"] / battery["efficiency"],
        "battery_charge_efficiency": battery["efficiency"],
        "battery_discharge_efficiency": battery["efficiency"],
        "battery_minimum_state_of_charge": 0,
        "battery_maximum_state_of_charge": 1,
    }
    parameters = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, logger))
    sections = utils.get_yaml_parse(parameters, logger)
    return Optimization(*sections, "unit_load_cost", "unit_prod_price", "profit", paths, logger, num_timesteps=steps)


def main():
    given = json.load(sys.stdin)
    steps, seconds, costs = len(given["cases"][0]["load"][0]), [], []
    model = optimiser(given["battery"], steps)
    for case in given["cases"]:
        load, pv, price = (np.array(case[key][0]) for key in ("load", "pv", "price"))
        export_price = np.full(steps, given["export_price"])
        index = pd.date_range(case["start"], periods=steps, freq="15min")
        table = pd.DataFrame({"unit_load_cost": price, "unit_prod_price": export_price}, index)
        began = time.perf_counter()
        result = model.perform_optimization(
            table, 1000 * pv, 1000 * load, price, export_price, soc_init=case["soc"][0], soc_final=case["soc"][1]
        )
        seconds.append(time.perf_counter() - began)
        grid_kw = result["P_grid"].to_numpy() / 1000
        costs.append(float(0.25 * grid_kw @ np.where(grid_kw > 0, price, export_price)))
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"seconds": seconds, "costs": costs, "memory_mb": memory_mb}))


if __name__ == "__main__":
    main()

"""PyPSA on the cases from standard input. It runs in its own environment, and builds a network for each cycle."""

import json
import logging
import resource
import sys
import time

import numpy as np
import pandas as pd
import pypsa


def solve(given, case, scenarios):
    battery, steps = given["battery"], len(case["load"][0])
    network = pypsa.Network()
    network.set_snapshots(pd.date_range(case["start"][:19], periods=steps, freq="15min"))
    network.snapshot_weightings = 0.25 * network.snapshot_weightings
    final_kwh = np.append(np.full(steps - 1, np.nan), case["soc"][1] * battery["capacity_kwh"])
    sun_kw = max(np.max(case["pv"]), 1)
    network.add("Bus", "house")
    network.add("Load", "load", bus="house", p_set=case["load"][0])
    network.add("Generator", "pv", bus="house", p_nom=sun_kw, p_max_pu=np.array(case["pv"][0]) / sun_kw)
    grid = {"bus": "house", "p_nom": battery["grid_kw"]}
    network.add("Generator", "import", marginal_cost=case["price"][0], **grid)
    network.add("Generator", "export", p_min_pu=-1, p_max_pu=0, marginal_cost=given["export_price"], **grid)
    network.add(
        "StorageUnit",
        "battery",
        bus="house",
        p_nom=battery["power_kw"],
        max_hours=battery["capacity_kwh"] / battery["power_kw"],
        efficiency_store=battery["efficiency"],
        efficiency_dispatch=battery["efficiency"],
        state_of_charge_initial=case["soc"][0] * battery["capacity_kwh"],
        state_of_charge_set=final_kwh,
    )
    if scenarios > 1:
        network.set_scenarios({f"s{row}": 1 / scenarios for row in range(scenarios)})
        for row in range(scenarios):
            network.loads_t.p_set[f"s{row}", "load"] = case["load"][row]
            network.generators_t.p_max_pu[f"s{row}", "pv"] = np.array(case["pv"][row]) / sun_kw
    status, condition = network.optimize(solver_name="highs", io_api="direct", solver_options={"output_flag": False})
    assert status == "ok", condition
    return float(network.objective)


def main():
    logging.disable(logging.WARNING)
    given, seconds, costs = json.load(sys.stdin), [], []
    for case in given["cases"]:
        began = time.perf_counter()
        costs.append(solve(given, case, given["scenarios"]))
        seconds.append(time.perf_counter() - began)
    memory_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps({"seconds": seconds, "costs": costs, "memory_mb": memory_mb}))


if __name__ == "__main__":
    main()

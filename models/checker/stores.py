"""The rules of stores."""

import numpy as np

from gridhelm.models.assets import Storage
from gridhelm.models.checker.inspection import Inspection, checks
from gridhelm.models.checker.store_rules import check_added_rules, minimum_pct
from gridhelm.models.core.plan import Columns

_SOC_TOLERANCE_PCT = 1e-3


@checks("storage")
def check_storage(check: Inspection, store: Storage, columns: Columns) -> None:
    power, soc = columns["power_kw"], columns["soc_pct"]
    tolerance_pct = _SOC_TOLERANCE_PCT + 100 * check.tolerance_kw * check.hours.max() / store.capacity_kwh
    charges, discharges = power < -check.tolerance_kw, power > check.tolerance_kw
    check.require("rating", power, -store.max_charge_kw * check.available, store.max_discharge_kw * check.available)
    least_kw = store.min_charge_kw * charges + store.min_discharge_kw * discharges
    check.require("minimum power", np.abs(power), least_kw, np.inf)
    drawn_kw = np.where(power > 0, power / store.discharge_efficiency, power * store.charge_efficiency)
    kept = np.append(check.state.soc_pct, soc[:-1]) * (1 - store.loss_pct_per_h / 100) ** check.hours
    check.require("level", soc - kept + 100 * check.hours * drawn_kw / store.capacity_kwh, 0, 0, tolerance_pct)
    present_pct, least_pct = minimum_pct(check, store)
    lowest, highest = np.where(discharges, least_pct, 0), np.where(charges, store.soc_max_pct, np.inf)
    check.require("SoC band", soc, lowest, highest, tolerance_pct)
    check.expect("soc_min_pct", present_pct - soc, "is {:.4g} points below its minimum", tolerance_pct)
    check.expect("soc_max_pct", soc - store.soc_max_pct, "is {:.4g} points above its maximum", tolerance_pct)
    if store.soc_final_pct is not None:
        is_due = check.ends_a_day if check.context.rolling else check.timeline.ends == check.timeline.end
        short = (store.soc_final_pct - soc) * is_due
        check.expect("soc_final_pct", short, "ends {:.4g} points below its target", tolerance_pct)
    check_added_rules(check, store, power, soc)
    check.net_kw[store.bus] += power

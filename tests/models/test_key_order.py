"""A saved plan is matched to a digest of the assets' keys in order, so an upgrade must not reorder them."""

import pytest

from gridhelm.models.assets import ASSET_TYPES

GENERATOR = (
    "bus max_kw min_kw fuel_price running_cost_per_h start_cost stop_cost min_up min_down ramp_kw_per_h start_kw "
    "daily_energy_kwh co2_kg_per_kwh initial"
)
FIRST_RELEASE = {
    "generator": GENERATOR,
    "converter": f"{GENERATOR} input efficiency byproducts",
    "grid": "bus import_price export_price max_import_kw max_export_kw peak_price contracts co2_kg_per_kwh outage",
    "line": "from_bus to_bus efficiency max_kw outage",
    "load": "bus demand shift shed_price max_shed_pct critical",
    "renewable": "bus available wind solar max_kw curtailable",
    "job": "bus max_kw min_kw interruptible runs",
    "storage": "bus capacity_kwh max_charge_kw max_discharge_kw min_charge_kw min_discharge_kw charge_efficiency "
    "discharge_efficiency soc_min_pct soc_max_pct soc_initial_pct soc_final_pct loss_pct_per_h wear_price charge_price",
}


@pytest.mark.parametrize("kind", FIRST_RELEASE)
def test_the_first_releases_keys_keep_their_order(kind):
    keys = ["type", "device", *FIRST_RELEASE[kind].split()]
    fields = [key if key in keys else field.alias for key, field in ASSET_TYPES[kind].model_fields.items()]
    assert [key for key in fields if key in keys] == keys

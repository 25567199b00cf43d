"""A chosen number of a candidate's units, as assets of a site file."""

from collections.abc import Mapping
from typing import Any

from gridhelm.models.studies.sizing_study import SizingStudy

_RATINGS = {
    *("max_kw", "ramp_kw_per_h", "daily_energy_kwh", "power_kw"),
    *("capacity_kwh", "max_charge_kw", "max_discharge_kw"),
    *("rated_kw", "area_m2"),
}
_SECTIONS = ("initial", "wind", "solar")


def built_assets(study: SizingStudy, units: Mapping[str, int]) -> dict[str, dict[str, Any]]:
    """Units that switch are an asset each, since each starts and stops by itself. Others become one larger asset."""
    assets: dict[str, dict[str, Any]] = {}
    for name, count in units.items():
        unit = study.candidates[name].unit
        keys = unit.model_dump(mode="json", exclude_unset=True)
        if unit.is_switched and count > 1:
            assets |= {f"{name}_{number}": keys for number in range(1, count + 1)}
        elif count:
            assets[name] = _times(keys, count)
    return assets


def _times(keys: Mapping[str, Any], count: int) -> dict[str, Any]:
    def scaled(key: str, value: Any) -> Any:
        if value is None:
            return None
        if key in _SECTIONS:
            return _times(value, count)
        if key == "available" and isinstance(value, dict):
            line = {"scale": 1} | value
            return value | {part: count * line[part] for part in ("scale", "offset") if part in line}
        return count * value if key in _RATINGS or key == "available" else value

    return {key: scaled(key, value) for key, value in keys.items()}

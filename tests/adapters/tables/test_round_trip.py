import random

import pytest

from benchmarks.file_layouts import LAYOUTS, Readings


@pytest.mark.parametrize("layout", LAYOUTS)
def test_readings_come_back_from_each_layout(files, layout):
    for seed in range(15):
        chance = random.Random(f"{layout.__name__} {seed}")
        data = Readings.drawn(chance)
        content, keys = layout(data, chance)
        power = [value * 3600 / data.step for value in data.values]
        keys = {"column": None, "unit": "kWh", "zone": data.zone.key} | keys
        files.expect(content, data.rows()[0][0].isoformat(), power, data.step // 60, **keys)

"""Reads 30 days of one-second rows from a real InfluxDB:  python -m benchmarks.influx_rows"""

import tempfile
import time
import tracemalloc

from gridhelm.adapters.influx import Influx
from gridhelm.models.core.spec import DAY, MINUTE
from gridhelm.models.core.units import parse_unit
from gridhelm.models.settings.influx import InfluxSettings, InfluxSource
from tests.servers import InfluxDB

DAYS = 30


def main():
    end = int(time.time()) // DAY * DAY
    start = end - DAYS * DAY
    with tempfile.TemporaryDirectory() as folder, InfluxDB(folder) as server:
        for day in range(start, end, DAY):
            server.write(f"meter value={second % 1000} {second}" for second in range(day, day + DAY))
        influx = Influx(InfluxSettings(**server.settings, timeout="5min"))
        for gaps in ("missing", "hold"):
            arguments = InfluxSource(measurement="meter", gaps=gaps), parse_unit("W"), start, end, 15 * MINUTE
            began = time.perf_counter()
            samples = influx.read(*arguments)
            seconds = time.perf_counter() - began
            tracemalloc.start()
            influx.read(*arguments)
            peak_mb = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            print(f"gaps: {gaps}: {DAYS * DAY:,} rows give {len(samples):,} steps in {seconds:.1f} s, {peak_mb:.0f} MB")


if __name__ == "__main__":
    main()

"""InfluxDB: series in; plans, setpoints, telemetry, cycles and events out."""

from gridhelm.adapters.influx.client import InfluxError
from gridhelm.adapters.influx.reading import Influx
from gridhelm.adapters.influx.recorder import Recorder

__all__ = ["Influx", "InfluxError", "Recorder"]

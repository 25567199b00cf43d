"""InfluxDB: series in; plans, setpoints, telemetry, cycles and events out."""

from adapters.influx.client import InfluxError
from adapters.influx.reading import Influx
from adapters.influx.recorder import Recorder

__all__ = ["Influx", "InfluxError", "Recorder"]

"""The InfluxDB server, and where in it a series is."""

from models.spec import Spec


class InfluxSettings(Spec):
    url: str = "http://127.0.0.1:8086"
    database: str


class InfluxSource(Spec):
    measurement: str
    field: str = "value"
    tags: dict[str, str] = {}
    counter: bool = False
    """The field is a meter's running total."""

"""The MQTT broker."""

from models.spec import Duration, Spec


class MqttSettings(Spec):
    host: str = "127.0.0.1"
    port: int = 1883
    prefix: str = "gridhelm"
    repeat: Duration = 10
    valid_for: Duration = 60

"""How an asset's setpoints and telemetry map to a device's own topics."""

from models.spec import Spec


class DeviceMapping(Spec):
    pass

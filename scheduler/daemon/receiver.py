"""From devices' MQTT messages to the dispatcher's telemetry."""

from collections.abc import Iterator

from gridhelm.adapters.mqtt import Message, Topics, devices
from gridhelm.adapters.mqtt.payloads import Report, check_size, read_telemetry
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site
from gridhelm.scheduler.dispatch.alarm import Alarm
from gridhelm.scheduler.dispatch.process_image import ProcessImage
from gridhelm.scheduler.dispatch.telemetry import Telemetry


class Receiver:
    def __init__(self, site: Site, telemetry: Telemetry) -> None:
        self._site, self._topics, self._telemetry = site, Topics(site), telemetry
        self._mapped = {
            channel.topic: name
            for name, asset in site.assets.items()
            for _, channel in (asset.device.telemetry.channels() if asset.device else ())
        }

    def receive(self, message: Message, now: float) -> list[tuple[str, Reading, float]]:
        """What was accepted, each with its asset and its time."""
        name = self._mapped.get(message.topic) or self._topics.split(message.topic)[0]
        if name not in self._site.assets or (message.retained and not message.payload):
            return []
        try:
            reports = self._reports(name, message)
        except ValueError as fault:
            if not message.retained:
                self._telemetry.reject(name, str(fault), now)
            return []
        accepted = []
        for asset, report in reports:
            if not message.retained:
                self._telemetry.withdraw(asset, report.unknown, now, report.time)
            if reading := self._telemetry.receive(
                asset, report.reading, now, report.time, report.faults, retained=message.retained
            ):
                accepted.append((asset, reading, min(now, report.time or now)))
        return accepted

    def problems(self, image: ProcessImage) -> Iterator[Alarm]:
        for name in sorted(image.unmeasured - image.awaited):
            topic = self._topics.of(name, "telemetry")
            yield Alarm("no_telemetry", name, f"its state of charge is not known, so it idles. Send soc_pct to {topic}")

    def _reports(self, name: str, message: Message) -> list[tuple[str, Report]]:
        if message.topic not in self._mapped:
            return [(name, read_telemetry(message.payload, self._site.zone))]
        check_size(message.payload)
        return devices.incoming(self._site, message.topic, message.payload)

"""Tries the broker, and listens to the devices as the daemon would."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from gridhelm.adapters.mqtt import BrokerError, Link, Message, Topics, devices, session
from gridhelm.adapters.mqtt.payloads import Report, read_telemetry
from gridhelm.models.assets import BusAsset, Converter, Generator, Job, Line, Load, Renewable, Storage
from gridhelm.models.core.formatting import figure, kw
from gridhelm.models.core.spec import format_duration
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site
from gridhelm.scheduler.commissioning.findings import Finding
from gridhelm.scheduler.dispatch.telemetry import Telemetry

LONGEST_WAIT_S = 15
_CLEAR_SOC_CHANGE_PCT = 0.5
_STANDBY_SHARE, _STANDBY_KW = 0.05, 0.5  # an idle inverter or generator draws a little


def check_devices(site: Site, listen_s: float | None) -> Iterator[Finding]:
    if "mqtt" not in site.model_fields_set:
        yield Finding("note", "mqtt", "The site file names no broker, so no device was listened to.")
        return
    listener = Listener(site)
    try:
        with session(site.mqtt, listener.topics) as link:
            yield Finding("ok", "mqtt", "The broker answers at {}:{}.".format(*site.mqtt.address))
            if listen_s != 0:
                _listen(site, link, listener, listen_s)
            if link.problem:
                raise BrokerError(link.problem)
    except BrokerError as error:
        yield Finding("unreachable", "mqtt", f"{str(error)[:1].upper()}{str(error)[1:].rstrip('.')}.")
        return
    if listen_s != 0:
        yield from listener.findings(listen_s or LONGEST_WAIT_S)


def _listen(site: Site, link: Link, listener: "Listener", listen_s: float | None) -> None:
    next_poll = time.monotonic()
    end = next_poll + (listen_s or LONGEST_WAIT_S)
    while (left_s := end - time.monotonic()) > 0 and (listen_s or not listener.has_heard_all()):
        if time.monotonic() >= next_poll:
            for topic, payload in devices.polls(site):
                link.publish(topic, payload)
            next_poll += site.mqtt.repeat
        link.wait(min(left_s, 0.2))
        for message in link.receive():
            listener.receive(message, time.time())


class Listener:
    def __init__(self, site: Site) -> None:
        self._site, self._telemetry = site, Telemetry(site, {}, 0)
        self._assets = {name: asset for name, asset in site.assets.items() if not isinstance(asset, Line)}
        self._own = {Topics(site).of(name, "telemetry"): name for name in self._assets}
        self._mapped = devices.subscriptions(site)
        self.topics = [*self._own, *self._mapped]
        self._heard: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._faults: dict[str, str] = {}
        self._retained: set[str] = set()

    def receive(self, message: Message, now: float) -> None:
        try:
            if message.topic in self._mapped:
                found = devices.incoming(self._site, message.topic, message.payload)
                reports = [(name, Report(reading)) for name, reading in found]
            else:
                reports = [(self._own[message.topic], read_telemetry(message.payload, self._site.zone))]
        except ValueError as fault:
            for name in self._assets:
                if not message.retained and message.topic in self._topics_of(name):
                    self._faults[name] = f"Its telemetry on {message.topic} cannot be read: {fault}"
            return
        for name, report in reports:
            if message.retained:
                self._retained.add(name)
            accepted = self._telemetry.receive(
                name, report.reading, now, report.time, report.faults, retained=message.retained
            )
            for key, value in accepted or Reading():
                if value is not None:
                    self._heard[name][key].append(value)
        for problem in self._telemetry.problems(now):
            if problem.kind == "bad_telemetry" and problem.subject:
                self._faults[problem.subject] = f"Its {problem.message}"

    def _topics_of(self, name: str) -> list[str]:
        device = self._assets[name].device
        mapped = [channel.topic for _, channel in device.telemetry.channels()] if device else []
        return list(dict.fromkeys(mapped)) or [topic for topic, owner in self._own.items() if owner == name]

    def _lacks(self, name: str) -> list[str]:
        needed = ["power_kw", "soc_pct"] if isinstance(self._assets[name], Storage) else ["power_kw"]
        return [key for key in needed if not self._heard[name][key]]

    def has_heard_all(self) -> bool:
        return all(name in self._faults or not self._lacks(name) for name in self._assets)

    def findings(self, waited_s: float) -> Iterator[Finding]:
        powers = {name: float(np.mean(heard["power_kw"])) for name, heard in self._heard.items() if heard["power_kw"]}
        for name in self._assets:
            subject, heard = f"assets.{name}", self._heard[name]
            if fault := self._faults.get(name) or self._reversed(name):
                yield Finding("error", subject, fault if fault.endswith(("?", ".")) else f"{fault}.")
            elif self._lacks(name):
                yield Finding("warning", subject, self._silence(name, waited_s))
            elif heard["soc_pct"] and 0 < max(heard["soc_pct"]) <= 1:
                message = f"It reports a state of charge of {max(heard['soc_pct']):g} %. Is that a fraction of 1?"
                yield Finding("warning", subject, message)
            else:
                soc = f" at {figure(heard['soc_pct'][-1])} %" if heard["soc_pct"] else ""
                yield Finding("ok", subject, f"It reports {kw(heard['power_kw'][-1])}{soc}.")
        for network in self._site.networks():
            yield from _check_balance(self._site, network, powers)

    def _silence(self, name: str, waited_s: float) -> str:
        what = " or ".join(self._lacks(name)) if any(self._heard[name].values()) else "telemetry"
        silent = f"No {what} on {' or '.join(self._topics_of(name))} in {format_duration(waited_s)}."
        if name in self._retained:
            return f"{silent} There is a retained message, but without a recent 'time' it is not believed."
        if isinstance(self._assets[name], Storage):
            return f"{silent} Without it the daemon cannot steer the store."
        return f"{silent} Check the device and the broker's ACL, or wait longer with --listen."

    def _reversed(self, name: str) -> str | None:
        asset, powers, socs = self._assets[name], self._heard[name]["power_kw"], self._heard[name]["soc_pct"]
        if not powers:
            return None
        power, mend = (
            float(np.mean(powers)),
            "Reverse the sign at the device, or with 'invert' in its 'device' mapping.",
        )
        if isinstance(asset, Storage) and socs:
            rise = socs[-1] - socs[0]
            is_clear = abs(rise) >= _CLEAR_SOC_CHANGE_PCT and abs(power) > _STANDBY_SHARE * asset.max_charge_kw
            if is_clear and all(rise * one >= 0 for one in powers):
                trend = f"its state of charge {'rises' if rise > 0 else 'falls'}"
                return f"It reports {kw(power)} while {trend}, and discharge is positive. {mend}"
        standby_kw = _STANDBY_SHARE * asset.rating_kw if math.isfinite(asset.rating_kw) else _STANDBY_KW
        if isinstance(asset, Load | Job | Generator | Renewable) and max(powers) < -standby_kw:
            what = "consumption" if isinstance(asset, Load | Job) else "generation"
            return f"It reports {kw(power)}, and {what} is positive. {mend}"
        return None


def _check_balance(site: Site, network: frozenset[str], powers: Mapping[str, float]) -> Iterator[Finding]:
    """Where every asset has a meter they add up, and a meter that counts the other way gives itself away."""
    supplies: dict[str, float] = {}
    for name, asset in site.assets.items():
        if isinstance(asset, BusAsset) and network & set(asset.connections().values()):
            if name not in powers:
                return
            per_kw = (-1 if isinstance(asset, Load | Job) else 1) * float(asset.bus in network)
            if isinstance(asset, Converter):
                byproducts = sum(share for bus, share in asset.byproducts.items() if bus in network)
                per_kw += (byproducts - (asset.input in network)) / asset.efficiency
            supplies[name] = per_kw * powers[name]
    surplus, flow = sum(supplies.values()), sum(map(abs, supplies.values()))
    if abs(surplus) <= max(0.2 * flow, 0.1) or (surplus > 0 and any(site.buses[bus].vent for bus in network)):
        return
    suspects = [name for name, supply in supplies.items() if abs(surplus - 2 * supply) < 0.05 * flow]
    cause = f"They would with the sign of {' or '.join(suspects)} reversed." if suspects else "Is an asset missing?"
    yield Finding("warning", f"buses.{min(network)}", f"Its meters do not add up, by {kw(abs(surplus))}. {cause}")

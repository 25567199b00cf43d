"""Tries the broker, and listens to the devices as the daemon would."""

import math
import time
from collections import defaultdict
from collections.abc import Collection, Generator, Iterator, Mapping

import numpy as np

from gridhelm.adapters.modbus.driver import modbus_devices
from gridhelm.adapters.mqtt import BrokerError, Link, Message, Topics, devices, session
from gridhelm.adapters.mqtt.payloads import Report, read_telemetry
from gridhelm.models.core.formatting import figure, kw
from gridhelm.models.core.spec import format_duration
from gridhelm.models.core.state import Reading
from gridhelm.models.site import Site
from gridhelm.scheduler.commissioning.fail_safes import check_plug_timers
from gridhelm.scheduler.commissioning.findings import Finding
from gridhelm.scheduler.commissioning.registers import ModbusSurvey
from gridhelm.scheduler.dispatch.telemetry import Telemetry

LONGEST_WAIT_S = 15
_CLEAR_SOC_CHANGE_PCT = 0.5
_STANDBY_SHARE, _STANDBY_KW = 0.05, 0.5  # an idle inverter or generator draws a little


def check_devices(site: Site, listen_s: float | None) -> Iterator[Finding]:
    yield from check_plug_timers(site)
    listener, survey = Listener(site), ModbusSurvey(site, listen_s)
    has_listened = yield from _check_broker(site, listener, listen_s)
    yield from survey.findings()
    readings = {name: device.readings for name, device in survey.devices.items() if device.readings}
    for name, timed in readings.items():
        for moment, reading in timed:
            listener.accept(name, Report(reading), moment)
    judged = [*readings, *(listener.on_topics if has_listened else ())]
    yield from listener.findings(listen_s or LONGEST_WAIT_S, unexamined=site.assets.keys() - judged)


def _check_broker(site: Site, listener: "Listener", listen_s: float | None) -> Generator[Finding, None, bool]:
    """Returns whether the devices were listened to."""
    if "mqtt" not in site.model_fields_set:
        yield Finding("note", "mqtt", "The site file names no broker, so no device was listened to.")
        return False
    try:
        with session(site.mqtt, listener.topics) as link:
            yield Finding("ok", "mqtt", "The broker answers at {}:{}.".format(*site.mqtt.address))
            if listen_s != 0:
                _listen(site, link, listener, listen_s)
            if link.problem:
                raise BrokerError(link.problem)
    except BrokerError as error:
        yield Finding("unreachable", "mqtt", f"{str(error)[:1].upper()}{str(error)[1:].rstrip('.')}.")
        return False
    return listen_s != 0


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
        self._assets = site.on_buses
        # A Modbus device's registers are read directly, so the bridge need not be running.
        self._bridged = modbus_devices(site).keys()
        self._own = {Topics(site).of(name, "telemetry"): name for name in self._assets if name not in self._bridged}
        self.on_topics = [name for name in self._assets if self._topics_of(name)]
        self._mapped = devices.subscriptions(site)
        self.topics = [*self._own, *self._mapped]
        self._heard: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        self._faults: dict[str, str] = {}
        self._retained: set[str] = set()

    def receive(self, message: Message, now: float) -> None:
        try:
            if message.topic in self._mapped:
                reports = devices.incoming(self._site, message.topic, message.payload)
            else:
                reports = [(self._own[message.topic], read_telemetry(message.payload, self._site.zone))]
        except ValueError as fault:
            for name in self._assets:
                if not message.retained and message.topic in self._topics_of(name):
                    self._faults[name] = f"Its telemetry on {message.topic} cannot be read: {fault}"
            return
        for name, report in reports:
            self.accept(name, report, now, retained=message.retained)

    def accept(self, name: str, report: Report, now: float, *, retained: bool = False) -> None:
        if retained:
            self._retained.add(name)
        accepted = self._telemetry.receive(name, report.reading, now, report.time, report.faults, retained=retained)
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
        return [key for key in self._assets[name].expected_telemetry if not self._heard[name][key]]

    def has_heard_all(self) -> bool:
        return all(name in self._faults or self._has_spoken(name) for name in self.on_topics)

    def _has_spoken(self, name: str) -> bool:
        return any(self._heard[name].values()) if name in self._bridged else not self._lacks(name)

    def findings(self, waited_s: float, unexamined: Collection[str] = ()) -> Iterator[Finding]:
        powers = {name: float(np.mean(heard["power_kw"])) for name, heard in self._heard.items() if heard["power_kw"]}
        for name in (name for name in self._assets if name not in unexamined):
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
        if not self._topics_of(name):
            return f"Its registers give no {' or '.join(self._lacks(name))}."
        silent = f"No {what} on {' or '.join(self._topics_of(name))} in {format_duration(waited_s)}."
        if name in self._retained:
            return f"{silent} There is a retained message, but without a recent 'time' it is not believed."
        if name in self._site.stores:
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
        if (store := self._site.stores.get(name)) and socs:
            rise = socs[-1] - socs[0]
            is_clear = abs(rise) >= _CLEAR_SOC_CHANGE_PCT and abs(power) > _STANDBY_SHARE * store.max_charge_kw
            if is_clear and all(rise * one >= 0 for one in powers):
                trend = f"its state of charge {'rises' if rise > 0 else 'falls'}"
                return f"It reports {kw(power)} while {trend}, and discharge is positive. {mend}"
        standby_kw = _STANDBY_SHARE * asset.rating_kw if math.isfinite(asset.rating_kw) else _STANDBY_KW
        if not asset.is_two_way and max(powers) < -standby_kw:
            what = "consumption" if asset.sign < 0 else "generation"
            return f"It reports {kw(power)}, and {what} is positive. {mend}"
        return None


def _check_balance(site: Site, network: frozenset[str], powers: Mapping[str, float]) -> Iterator[Finding]:
    """Where every asset has a meter they add up, and a meter that counts the other way gives itself away."""
    supplies: dict[str, float] = {}
    for name, asset in site.on_buses.items():
        if network & set(asset.connections().values()):
            if name not in powers or not asset.has_steady_yields:
                return
            injections = asset.injections_kw(np.array([powers[name]]))
            supplies[name] = sum(float(power_kw[0]) for bus, power_kw in injections.items() if bus in network)
    surplus, flow = sum(supplies.values()), sum(map(abs, supplies.values()))
    if abs(surplus) <= max(0.2 * flow, 0.1) or (surplus > 0 and any(site.buses[bus].vent for bus in network)):
        return
    suspects = [name for name, supply in supplies.items() if abs(surplus - 2 * supply) < 0.05 * flow]
    cause = f"They would with the sign of {' or '.join(suspects)} reversed." if suspects else "Is an asset missing?"
    yield Finding("warning", f"buses.{min(network)}", f"Its meters do not add up, by {kw(abs(surplus))}. {cause}")

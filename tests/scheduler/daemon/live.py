"""`gridhelm run` as a process, and the other clients of its broker."""

import json
import os
import subprocess
import sys
import threading
import time
from collections import defaultdict
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.scheduler.daemon.reference import ROOT, Devices
from tests.servers import wait_for

PROGRAM = [sys.executable, "-m", "gridhelm.scheduler.cli.main"]
_CHECKOUT = Path(__file__).parents[3]
_NOT_INHERITED = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "STATE_DIRECTORY")


def _environment(more):
    return {key: value for key, value in os.environ.items() if key not in _NOT_INHERITED} | more


def gridhelm(*arguments, python=(), **environment):
    command = [PROGRAM[0], *python, *PROGRAM[1:], *map(str, arguments)]
    return subprocess.run(command, cwd=_CHECKOUT, env=_environment(environment), capture_output=True, text=True)


def mqtt_section(broker, **keys):
    return {"host": broker.host, "port": broker.port, "repeat": "1s", **keys}


class Process:
    def __init__(self, site_file, state_dir, *options, **environment):
        self._log = site_file.with_suffix(".log")
        with self._log.open("a") as log:
            command = [*PROGRAM, "run", site_file, "--state-dir", state_dir, *options]
            self.popen = subprocess.Popen(command, cwd=_CHECKOUT, env=_environment(environment), stdout=log, stderr=log)

    @property
    def log(self):
        return self._log.read_text()

    def end(self, number):
        self.popen.send_signal(number)
        return self.popen.wait(60)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.popen.kill()
        self.popen.wait()
        if failure:
            print(self.log)


class Bystander:
    """Sees all that passes the broker, and can speak as an operator or a device."""

    def __init__(self, broker, login=None):
        self.seen = defaultdict(list)
        """Payloads by topic, less the site's root."""
        self.retained = set()
        self.devices = None
        self.subscriptions = 0
        self._lock, self._closing = threading.Lock(), threading.Event()
        self.client = client = Client(CallbackAPIVersion.VERSION2)
        client.reconnect_delay_set(0.05, 0.2)
        if login:
            client.username_pw_set(*login)
        if broker.tls:
            client.tls_set(str(broker.tls.ca))
        client.on_connect = lambda *_: client.subscribe([("gridhelm/#", 1), ("homeassistant/#", 1), ("inverter/#", 1)])
        client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
        client.connect_async(broker.host, broker.port)
        client.loop_start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closing.set()
        self.client.disconnect()
        self.client.loop_stop()

    def ready(self, subscriptions=1):
        wait_for(lambda: self.subscriptions >= subscriptions, "the subscription")
        return self

    def simulate(self, site):
        """The devices follow their setpoints and report, in real time."""
        self.devices = Devices(site, time.time())

        def live():
            while not self._closing.wait(0.2):
                with self._lock:
                    self.devices.advance(time.time() - self.devices.now)
                    reports = list(self.devices.reports())
                for topic, payload in reports:
                    self.client.publish(topic, payload)

        threading.Thread(target=live, daemon=True).start()
        return self.devices

    def send(self, leaf, payload, *, retain=False):
        payload = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        topic = leaf if leaf.startswith(("gridhelm/", "inverter/")) else f"{ROOT}/{leaf}"
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(60)

    def next(self, leaf, condition=lambda _: True, after=None):
        """The first message on a topic that meets a condition, from now or from the `after`th on."""
        first = len(self.seen[leaf]) if after is None else after
        return wait_for(lambda: [each for each in self.seen[leaf][first:] if condition(each)], f"a message on {leaf}")[
            0
        ]

    def latest(self, leaf, condition=lambda _: True):
        """The last message, once that meets a condition."""
        return wait_for(lambda: [each for each in self.seen[leaf][-1:] if condition(each)], f"a message on {leaf}")[0]

    def told(self, asset, **fields):
        return self.latest(f"asset/{asset}/setpoint", lambda told: fields.items() <= told.items())

    def problem(self, kind):
        status = self.latest("status", lambda status: any(each["kind"] == kind for each in status["problems"]))
        return next(each["message"] for each in status["problems"] if each["kind"] == kind)

    def override(self, asset, order):
        count = len(self.seen[f"asset/{asset}/override/reply"])
        self.send(f"asset/{asset}/override/set", order)
        return self.next(f"asset/{asset}/override/reply", after=count)

    def _on_subscribe(self, *_):
        self.subscriptions += 1

    def _on_message(self, _client, _data, message):
        leaf = message.topic.removeprefix(f"{ROOT}/")
        if leaf.endswith(("/telemetry", "/set", "command", "/state")) and leaf != "inverter/set":
            return  # its own
        if message.retain:
            self.retained.add(leaf)
        with self._lock:
            if self.devices and message.topic.startswith(ROOT):
                self.devices.tell(message.topic, message.payload)
        self.seen[leaf].append(json.loads(message.payload or "null"))

"""The daemon in real time against a broker that is down, restarted, frozen, flooded or full of old messages."""

import json
import threading
import time
from contextlib import contextmanager

from gridhelm.adapters.mqtt import link
from gridhelm.scheduler.daemon import Daemon
from tests.scheduler.daemon.live import Bystander, mqtt_section
from tests.scheduler.daemon.reference import at, make_site
from tests.servers import wait_for


@contextmanager
def running(site, state_dir):
    with Daemon(site, state_dir) as daemon:
        thread = threading.Thread(target=daemon.run)
        thread.start()
        try:
            yield daemon
        finally:
            daemon.stop()
            thread.join()


def has_problem(daemon, kind):
    return any(problem["kind"] == kind for problem in daemon.status["problems"])


def test_a_broker_that_is_down_at_the_start_and_then_restarted(tmp_path, mosquitto):
    site = make_site(mqtt=mqtt_section(mosquitto))
    mosquitto.stop()
    with running(site, tmp_path) as daemon, Bystander(mosquitto) as broker:
        wait_for(lambda: has_problem(daemon, "broker"), "the problem")
        mosquitto.start()
        broker.ready().simulate(site)
        broker.told("battery", source="plan")
        assert broker.override("battery", {"power_kw": -5, "for": "3s"})["accepted"]
        broker.told("battery", power_kw=-5)

        mosquitto.kill()
        wait_for(lambda: has_problem(daemon, "broker") and daemon.setpoints["battery"].source == "plan", "its end")
        broker.seen.clear()
        mosquitto.start()
        assert broker.ready(2).latest("status", lambda status: status["state"] == "online")
        assert broker.latest("plan")["status"] == "optimal"
        assert broker.override("battery", "9")["accepted"]
        broker.told("battery", power_kw=9)
        assert -5 not in [told["power_kw"] for told in broker.seen["asset/battery/setpoint"]]


def test_after_a_frozen_broker_no_old_setpoint_follows_a_new_one(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(link, "KEEPALIVE_S", 2)
    site = make_site({"battery": None, "diesel": {"min_up": "0s", "min_down": "0s"}}, mqtt=mqtt_section(mosquitto))
    with running(site, tmp_path) as daemon, Bystander(mosquitto) as broker:
        broker.ready().simulate(site)
        wait_for(lambda: daemon.decision, "a plan")
        assert broker.override("diesel", {"power_kw": 40, "for": "3s"})["accepted"]
        broker.told("diesel", power_kw=40)
        mosquitto.freeze()
        wait_for(lambda: has_problem(daemon, "broker") and daemon.setpoints["diesel"].source != "override", "its end")
        mosquitto.thaw()
        broker.told("diesel", running=False)
        broker.next("asset/diesel/setpoint")
        received = broker.seen["asset/diesel/setpoint"]
    for key in ("seq", "valid_until"):
        assert [told[key] for told in received] == sorted(told[key] for told in received)


def test_old_malformed_huge_and_countless_messages_leave_control_alone(tmp_path, mosquitto):
    site = make_site(mqtt=mqtt_section(mosquitto))
    with Bystander(mosquitto) as broker:
        broker.ready().send("asset/diesel/override/set", {"running": True}, retain=True)
        broker.send("command", "pause", retain=True)
        broker.send("asset/battery/telemetry", {"soc_pct": 12}, retain=True)
        with running(site, tmp_path) as daemon:
            daemon.connect()
            broker.simulate(site)
            broker.told("battery", source="plan")
            broker.send("asset/diesel/override/set", {"running": True, "for": "2h"}, retain=True)
            for payload in (b"{", b"", b"\xff", b"[" * 60_000, b"1" * 200_000, b"1" * 3_000_000):
                for leaf in ("asset/battery/override/set", "asset/load/telemetry", "command", "outage/set"):
                    broker.send(leaf, payload)
            broker.send(f"asset/{'x' * 60_000}/override/set", "5")
            for number in range(5000):
                broker.client.publish("gridhelm/farm/asset/grid/telemetry", json.dumps({"power_kw": 20 + number % 2}))
            assert broker.override("load", {"shift_kw": 1})["reason"] == "the site file gives this load no 'shift'"
            assert broker.override("battery", -3)["accepted"]
            broker.told("battery", power_kw=-3)

            assert [reply["accepted"] for reply in broker.seen["asset/battery/override/reply"]] == [False] * 5 + [True]
            assert not broker.seen["asset/diesel/override/reply"]
            assert (broker.devices.switches, daemon.status["paused"]) == ([], False)
            assert daemon.status["assets"]["battery"]["soc_pct"] > 45
    with Bystander(mosquitto) as latecomer:
        assert latecomer.ready().latest("status")["state"] == "offline"
        latecomer.send("asset/grid/override", "[]")
        latecomer.latest("asset/grid/override", lambda _: True)
        overrides = {f"asset/{name}/override" for name in ("battery", "diesel", "load")}
        assert latecomer.retained == {"status", "plan", "outage", *overrides}


def test_a_mapped_device_is_polled_read_and_steered_and_home_assistant_is_told(tmp_path, mosquitto):
    device = {
        "setpoint": {"power": {"topic": "inverter/set", "field": "watts", "unit": "W", "invert": True}},
        "telemetry": {"soc": {"topic": "inverter/state", "field": "soc", "full": 1}},
        "poll": [{"topic": "inverter/get", "payload": "{}"}],
    }
    site = make_site(
        {"battery": {"device": device}, "diesel": None},
        mqtt=mqtt_section(mosquitto, home_assistant=True, protocol="3.1.1"),
    )
    with Bystander(mosquitto) as broker, running(site, tmp_path) as daemon:
        daemon.connect()
        broker.ready().next("inverter/get")
        broker.send("inverter/state", {"soc": 0.5}, retain=True)  # live, it counts although it is retained
        assert broker.override("battery", -2.5)["accepted"]
        broker.latest("inverter/set", lambda order: order == {"watts": 2500})
        assert broker.latest("homeassistant/number/gridhelm_farm/override-battery/config")["min"] == -50
        assert at(broker.told("battery")["valid_until"]) > time.time()
        broker.send("inverter/state", "{")
        assert "assets.battery.device.telemetry.soc" in broker.problem("bad_telemetry")

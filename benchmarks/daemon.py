"""`gridhelm run` on the three-microgrid example, in real time: its memory, and how soon an override applies.

python -m benchmarks.daemon
"""

import json
import signal
import statistics
import tempfile
import threading
import time
from pathlib import Path
from zoneinfo import ZoneInfo

import psutil

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.example_data import MICROGRIDS_PROFILES, MICROGRIDS_SITE, synthetic_series, write_series_csv
from gridhelm.adapters.mqtt import Topics, session
from gridhelm.models.core.timeline import Timeline
from tests.scheduler.daemon.live import Process
from tests.servers import InfluxDB, Mosquitto

OVERRIDES = 20
FLOOD_PER_S = 2000
STORE = "north_battery"


def write_site(folder, broker, database):
    """With eight weeks of history, which is all that the daemon reads."""
    path, now = folder / "site.yaml", int(time.time()) // 86400 * 86400
    sections = f"mqtt: {{port: {broker.port}}}\ninflux: {json.dumps(database.settings)}\n"
    path.write_text(MICROGRIDS_SITE.read_text() + sections)
    timeline = Timeline.regular(now - 57 * 86400, now + 5 * 86400, 900, ZoneInfo("Europe/Berlin"))
    write_series_csv(folder / "series.csv", timeline, synthetic_series(timeline, MICROGRIDS_PROFILES))
    return path


def report(link, site, per_s, done):
    """Each store's state of charge, and between them the grid's power."""
    topics = Topics(site)
    while not done.wait(0.05):
        for name in site.stores:
            link.publish(topics.of(name, "telemetry"), '{"soc_pct": 50}')
        for _ in range(per_s // 20):
            link.publish(topics.of("grid", "telemetry"), '{"power_kw": 3000}')


def delay_s(link, topics, power_kw):
    """From publishing an override to receiving its setpoint."""
    began = time.monotonic()
    link.publish(topics.of(STORE, "override/set"), str(power_kw))
    assert link.wait(60, lambda: any(json.loads(each.payload).get("power_kw") == power_kw for each in link.receive()))
    return time.monotonic() - began


def await_plan(link, topics, power_kw):
    def has_come():
        plans = (json.loads(each.payload) for each in link.receive() if each.topic == topics.plan)
        return any(abs(plan["assets"][STORE]["power_kw"][0] - power_kw) < 1e-3 for plan in plans)

    assert link.wait(600, has_come)


def main():
    with (
        tempfile.TemporaryDirectory() as scratch,
        Mosquitto(Path(scratch, "broker")) as broker,
        InfluxDB(Path(scratch, "database")) as database,
    ):
        path = write_site(Path(scratch), broker, database)
        site = load_site(path)
        topics = Topics(site)
        with (
            session(site.mqtt, [topics.plan, topics.of(STORE, "setpoint")], 60) as operator,
            session(site.mqtt, timeout_s=60) as meters,
            Process(path, Path(scratch, "state")) as daemon,
        ):
            for per_s in (0, FLOOD_PER_S):
                done = threading.Event()
                threading.Thread(target=report, args=(meters, site, per_s, done), daemon=True).start()
                assert operator.wait(600)
                delays_s = []
                for number in range(1, OVERRIDES + 1):
                    delays_s.append(delay_s(operator, topics, -number))  # all but the first come during a solve
                    time.sleep(0.3)
                operator.publish(topics.of(STORE, "override/set"), "-99")
                await_plan(operator, topics, -99)
                done.set()
                figures = f"median {1000 * statistics.median(delays_s):.0f} ms, longest {1000 * max(delays_s):.0f} ms"
                print(f"override to setpoint, beside {per_s} further readings a second: {figures}")
            main_process = psutil.Process(daemon.popen.pid)
            sizes_mb = [each.memory_info().rss / 1e6 for each in (main_process, *main_process.children())]
            print(
                f"resident: daemon {sizes_mb[0]:.0f} MB, worker {sizes_mb[1]:.0f} MB, together {sum(sizes_mb):.0f} MB"
            )
            daemon.end(signal.SIGTERM)


if __name__ == "__main__":
    main()

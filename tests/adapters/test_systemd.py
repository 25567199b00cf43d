import os
import socket

import pytest

from gridhelm.adapters.systemd import Notifier


@pytest.fixture(params=["path", "abstract"])
def manager(request, tmp_path, monkeypatch):
    name = f"gridhelm-test-{os.urandom(8).hex()}"
    monkeypatch.chdir(tmp_path)  # a socket's path must be short
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name if request.param == "path" else f"\0{name}")
        listener.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", name if request.param == "path" else f"@{name}")
        yield listener


def test_reports_arrive_and_a_status_cannot_become_a_command(manager):
    notifier = Notifier()
    notifier.ready()
    notifier.status("degraded\nREADY=1")
    notifier.watchdog()
    notifier.stopping()
    notifier.reloading()
    assert [manager.recv(999) for _ in range(4)] == [
        b"READY=1",
        b"STATUS=degraded READY=1",
        b"WATCHDOG=1",
        b"STOPPING=1",
    ]
    assert manager.recv(999).startswith(b"RELOADING=1\nMONOTONIC_USEC=")


def test_a_manager_that_is_gone_is_mentioned_once(manager, caplog):
    manager.close()
    notifier = Notifier()
    notifier.watchdog()
    notifier.watchdog()
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("period", "pid_offset", "interval_s"), [("60000000", 0, 30), ("60000000", 1, None), ("", 0, None), ("0", 0, None)]
)
def test_the_watchdog_is_fed_at_half_its_period_by_the_main_process(monkeypatch, period, pid_offset, interval_s):
    monkeypatch.setenv("WATCHDOG_USEC", period)
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() + pid_offset))
    assert Notifier().watchdog_interval_s == interval_s

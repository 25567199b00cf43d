"""Reports to systemd, as a `Type=notify` service does. Outside systemd it does nothing."""

import logging
import os
import socket
import time

log = logging.getLogger(__name__)


class Notifier:
    """Never blocks or raises: a lost report is for the watchdog to judge."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        is_watched = period_us.isdecimal() and os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self.watchdog_interval_s: float | None = (int(period_us) / 2e6 or None) if is_watched else None
        """How often to call `watchdog`: half of systemd's patience. None when nobody watches."""
        self._has_warned = False

    def ready(self) -> None:
        """After starting, and after each reload."""
        self._send("READY=1")

    def status(self, text: str) -> None:
        # A line break would start another command.
        self._send(f"STATUS={' '.join(text.split())[:500]}")

    def watchdog(self) -> None:
        self._send("WATCHDOG=1")

    def reloading(self) -> None:
        self._send(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if not self._address:
            return
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto(message.encode(errors="replace"), self._address)
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                log.warning("cannot report to systemd: %s", error)

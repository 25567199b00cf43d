"""Looks for what commissioning gets wrong: in the site file, in its series, and in what its devices report."""

from collections.abc import Iterator

from gridhelm.models.site import Site
from gridhelm.scheduler.commissioning.devices import check_devices
from gridhelm.scheduler.commissioning.findings import Finding
from gridhelm.scheduler.commissioning.plausibility import check_plausibility
from gridhelm.scheduler.commissioning.sources import SourceCheck
from gridhelm.scheduler.commissioning.wiring import check_wiring

__all__ = ["Finding", "check_site"]


def check_site(site: Site, now: float, listen_s: float | None = None) -> Iterator[Finding]:
    """Writes nothing and sends no setpoint. Without `listen_s`, it listens only until each device is heard."""
    yield from check_wiring(site)
    sources = SourceCheck(site, now)
    yield from sources.run()
    yield from check_plausibility(site, sources.recent)
    yield from check_devices(site, listen_s)

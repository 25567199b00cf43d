"""Storms and islands: outage risk, standing requirements, and the trade between cost and welfare."""

from gridhelm.models.resilience.findings import risk_figures, service_figures, with_findings
from gridhelm.models.resilience.preparation import endurance_figures, prepare

__all__ = ["endurance_figures", "prepare", "risk_figures", "service_figures", "with_findings"]

"""Discounting, the end of an asset's life, and the price of risk."""

import math

import numpy as np

from gridhelm.models.core.arrays import Floats
from gridhelm.models.settings.control import Risk


def present_value_factor(rate: float, years: int) -> float:
    """The worth today of 1 a year, paid in the middle of each year."""
    return float(((1 + rate) ** (0.5 - np.arange(1, years + 1))).sum())


def ownership_factor(rate: float, years: int, life_years: float, salvage: float, disposal: float) -> float:
    """The present cost of keeping for `years` what costs 1 to buy. `salvage` and `disposal` are shares of that price.

    What wears out is bought again. Life that is left at the horizon is credited by straight-line depreciation.
    """
    bought = life_years * np.arange(math.ceil(years / life_years - 1e-9))
    retired = bought + life_years
    unspent = (1 - salvage) * (retired[-1] - years) / life_years
    discount = 1 / (1 + rate)
    return float((discount**bought + (disposal - salvage) * discount**retired).sum() - unspent * discount**years)


def tail_weights(costs: Floats, probabilities: Floats, confidence: float) -> Floats:
    """The probabilities given that the cost is among the dearest 1 − confidence. CVaR is the mean under them."""
    dearest_first = np.argsort(-costs, kind="stable")
    reached = np.minimum(np.cumsum(probabilities[dearest_first]) / (1 - confidence), 1)
    weights = np.zeros(len(costs))
    weights[dearest_first] = np.diff(reached, prepend=0)
    return weights


def risk_weights(costs: Floats, probabilities: Floats, risk: Risk) -> Floats:
    """The weights under which the costs sum to expected cost + β·CVaR."""
    return probabilities + risk.weight * tail_weights(costs, probabilities, risk.confidence)


def risk_figures(costs: Floats, probabilities: Floats, risk: Risk) -> dict[str, float]:
    return {
        "objective": float(risk_weights(costs, probabilities, risk) @ costs),
        "expected_cost": float(probabilities @ costs),
        "cvar": float(tail_weights(costs, probabilities, risk.confidence) @ costs),
    }

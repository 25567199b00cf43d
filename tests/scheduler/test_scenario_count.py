"""`control.scenarios: davies_bouldin`."""

import numpy as np

from gridhelm.models.forecasting import reduction
from tests.scheduler.test_controller import EVENING_PEAK, Loop
from tests.sites import battery, grid, load


def test_the_default_policy_weighs_as_many_clusters_as_the_index_likes_best(monkeypatch):
    indices, index_of = {}, reduction.davies_bouldin

    def noted(points, labels, weights):
        indices[len(set(labels))] = index_of(points, labels, weights)
        return indices[len(set(labels))]

    def count(**control):
        assets = {"grid": grid(), "load": load("demand"), "battery": battery()}
        loop = Loop(assets, {"price": EVENING_PEAK, "demand": np.full(96, 50.0)}, control=control)
        return loop.cycle(1).figures["scenarios"]

    monkeypatch.setattr(reduction, "davies_bouldin", noted)
    assert (count(), indices) == (20, {})
    chosen = count(scenarios="davies_bouldin")
    assert sorted(indices) == list(range(3, 11))
    assert chosen == 1 + min(indices, key=indices.get)  # with the central forecast

"""Metering through gaps and wrong clocks, and what a changed charge keeps."""

import numpy as np
import pytest
from pytest import approx

from gridhelm.models.core.samples import Samples
from gridhelm.models.core.state import AssetState, Peak
from gridhelm.models.tariffs.carry_over import TallyBasis, carried_over
from gridhelm.models.tariffs.corrections import Correction, corrected, rebuilt, with_rebuilt
from tests.models.tariffs.test_random_tariffs import random_case
from tests.sites import grid, moment, site_of

H, DAY = 3600, 86400
RATCHET = {"pct": 80, "months": 3}


def at(text):
    return moment(f"2026-{text}Z")


def charge_of(billing_day=1, name="demand", **terms):
    site = site_of({"grid": grid(0, billing_day=billing_day, demand_charges={name: {"price": 1} | terms})})
    return site.grids["grid"].on_demand(site.facts)[0]


def tally_of(charge, *draws):
    """Each draw is a start, minutes and kW. Nothing is known in between."""
    tally = None
    for start, minutes, power_kw in draws:
        tally = charge.tallied(tally, power_kw, at(start), at(start) + 60 * minutes)
    return tally


def demands(charge, tally):
    return approx([charge.measured_kw(tally), *tally.past_kw])


HISTORY = [("04-20T09:00", 15, 200), ("05-20T09:00", 15, 120), ("06-03T17:00", 15, 100), ("06-09T08:00", 15, 60)]
NOW = at("06-10T00:00")


def test_a_ratchet_holds_for_its_months_and_no_longer():
    charge = charge_of(ratchet=RATCHET)
    tally = tally_of(charge, *HISTORY)
    billed_kw = [charge.billed_kw(charge.meter.at(tally, at(f"{month:02}-15T00:00"))) for month in range(6, 11)]
    assert billed_kw == approx([160, 160, 96, 80, 0])


def test_unseen_time_adds_nothing_to_a_peak_and_leaves_no_room_in_the_interval():
    charge = charge_of(min_kw=40)
    tally = tally_of(charge, ("06-01T10:05", 5, 90))
    assert charge.open_interval({"demand": tally}, at("06-01T10:10")).allowed_kw(at("06-01T10:10")) == approx(-10)
    assert demands(charge, charge.meter.at(tally, at("06-01T10:15"))) == [30]


def test_a_clock_that_is_set_back_does_not_count_an_interval_twice():
    charge = charge_of()
    assert demands(charge, tally_of(charge, ("06-01T10:00", 14, 60), ("06-01T10:00", 15, 60))) == [60]


@pytest.mark.parametrize("wrong", [86400 * 365, at("05-30T00:00"), at("12-01T00:00")])
def test_a_clock_that_was_wrong_for_a_while_loses_no_peak(wrong):
    charge = charge_of(ratchet=RATCHET)
    tally = charge.tallied(tally_of(charge, *HISTORY), None, wrong, wrong + H)
    assert demands(charge, charge.meter.at(tally, NOW)) == [100, 120, 200]


def test_the_two_fields_of_the_first_release_become_a_tally():
    (tally,) = AssetState.model_validate_json('{"month_peak_kw": 90, "step_import_kwh": 4}').tallies.values()
    assert (tally.peaks, tally.interval_kwh) == ((Peak(kw=90),), 4)


@pytest.mark.parametrize(
    ("changes", "expected", "is_whole"),
    [
        ({"price": 7, "min_kw": 500}, [100, 120, 200], True),
        ({"name": "renamed"}, [100, 120, 200], False),
        ({"ratchet": RATCHET, "past_kw": [150, 150, 150]}, [100, 150, 200, 150], False),
        ({"initial_kw": 900}, [100, 120, 200], True),
        ({"interval": "5min"}, [100, 120, 200], False),
        ({"interval": "1h"}, [25, 30, 50], False),
        ({"when": [{"from": "06:00", "to": "12:00"}]}, [60], False),
        ({"peaks": 2}, [80, 60, 100], False),
        ({"period": "year"}, [200], False),
        ({"period": "day"}, [0, 60, 0, 0, 0, 0, 0, 100], False),
        ({"billing_day": 5}, [60, 120, 200], False),
        ({"billing_day": 12}, [100, 200], False),  # May's peak may have come before the 12th
    ],
)
def test_a_changed_charge_keeps_what_is_certain(changes, expected, is_whole):
    old, new = charge_of(), charge_of(**changes)
    tally, whole = carried_over(new, {"demand": (TallyBasis.of(old), old.meter.at(tally_of(old, *HISTORY), NOW))}, NOW)
    assert (demands(new, tally), whole) == (expected, is_whole)


@pytest.mark.parametrize(
    ("correction", "expected"),
    [
        ({"peak_kw": [140]}, [140, 120, 200]),
        ({"peak_kw": [70]}, [70, 120, 200]),
        ({"discard_day": "2026-06-03"}, [60, 120, 200]),
        ({"past_kw": [90]}, [100, 90, 200]),
    ],
)
def test_a_correction_holds_also_when_the_peaks_are_rebuilt(correction, expected):
    charge, correction = charge_of(), Correction(at=NOW, **correction)
    assert demands(charge, corrected(charge, tally_of(charge, *HISTORY), correction)) == expected
    starts = np.array([at(start) for start, _, _ in HISTORY])
    readings = Samples(starts, starts + 900, np.array([kw for _, _, kw in HISTORY], float))
    found = rebuilt(charge, at("04-01T00:00"), NOW + H, [readings], [correction])
    assert demands(charge, with_rebuilt(charge, charge.meter.at(None, NOW + H), found, NOW + H)) == expected


def test_a_false_reading_in_the_open_interval_does_not_come_back():
    charge = charge_of()
    tally = corrected(
        charge, tally_of(charge, ("06-01T10:00", 1, 9000)), Correction(at=at("06-01T10:01"), peak_kw=[50])
    )
    assert demands(charge, charge.meter.at(tally, at("06-01T11:00"))) == [50]


@pytest.mark.parametrize("seed", range(400, 420))
def test_rebuilding_finds_what_metering_did_and_carrying_over_never_finds_more(seed):
    random, site, start = random_case(seed)
    edges = start + 300 * np.arange(12 * 54 + 1)
    power_kw, now, old = random.uniform(0, 100, len(edges) - 1), int(edges[-1]), {}
    bare = {
        "demand_charges": {
            name: terms.model_copy(update={"initial_kw": (), "past_kw": ()})
            for name, terms in site.grids["grid"].demand_charges.items()
        }
    }
    charges = site.grids["grid"].model_copy(update=bare).metered_demands(site.facts)
    for charge in charges:
        tally = None
        for first, kw in zip(edges.tolist(), power_kw.tolist(), strict=False):
            tally = charge.tallied(tally, kw, first, first + 300)
        old[charge.name] = TallyBasis.of(charge), tally
    for charge in charges:
        metered = old[charge.name][1]
        found = rebuilt(charge, start, now, [Samples.on(edges, power_kw)], [])
        again = with_rebuilt(charge, charge.meter.at(None, now), found, now)
        assert charge.measured_kw(again) == approx(charge.measured_kw(metered))
        assert sum(again.past_kw) == approx(sum(metered.past_kw))
        others = {name: each for name, each in old.items() if name != charge.name}
        closed = charge.meter.at(metered, charge.metering.interval_at(now)[1] - 1)
        under_way_kw = closed.interval_kwh * H / charge.metering.interval
        most_kw = charge.terms.measured_kw([under_way_kw, *(peak.kw for peak in metered.peaks)])
        assert charge.measured_kw(carried_over(charge, others, now)[0]) <= most_kw + 1e-9

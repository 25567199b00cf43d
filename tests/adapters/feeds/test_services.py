"""Each service's units, stamps, pages and errors. The replies are invented, in the services' own shapes."""

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from gridhelm.adapters.sources.feeds import service_for
from gridhelm.models.core.units import parse_unit
from gridhelm.models.settings.feeds import AwattarFeed, OpenMeteoFeed
from tests.web import Answer, energy_charts, moment, open_meteo

HOUR, DAY = 3600, 86400
T0 = moment("2026-01-15")
CHARTS = {"feed": "energy-charts", "zone": "DE-LU"}
ENTSOE = {"feed": "entsoe", "zone": "de_lu", "token": "hush-hush"}
OCTOPUS = {"feed": "octopus", "product": "AGILE", "tariff": "E-1R-AGILE-C"}
METEO = {"feed": "open-meteo", "latitude": 48.1, "longitude": 11.6}


def stamp(time):
    return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%MZ")


def values(outcome):
    assert outcome.status == 0, outcome.err
    return pytest.approx(outcome.json["values"])


def refusal(outcome, status=1):
    assert (outcome.status, outcome.out) == (status, "")
    return outcome.err


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_energy_charts_on_the_days_that_the_clocks_change(web, series, day, hours):
    start = int(datetime.fromisoformat(day).replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp())
    web.answer = lambda asked: energy_charts(
        moment(asked.query["start"]), moment(asked.query["end"]), lambda time: (time - start) // HOUR - 3
    )
    assert values(series(CHARTS, day, timezone="Europe/Berlin")) == [(hour - 3) / 1000 for hour in range(hours)]
    assert [(asked.path, asked.query["bzn"]) for asked in web.requests] == [("/price", "DE-LU")]


def test_hourly_and_quarter_hourly_prices_in_one_reply(web, series):
    times = [*range(T0, T0 + 12 * HOUR, HOUR), *range(T0 + 12 * HOUR, T0 + DAY, 900)]
    web.answer = {"unix_seconds": times, "price": list(range(len(times))), "unit": "No Unit"}
    expected = [row / 1000 for row in range(12) for _ in range(4)] + [row / 1000 for row in range(12, 60)]
    assert values(series(CHARTS, step="15min")) == expected


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (energy_charts(T0, T0 + DAY, lambda time: None if time == T0 + HOUR else 50), "from 2026-01-15 01:00"),
        (Answer("no content available", 404), "holds no values"),
        (Answer("<h1>Not Found</h1>", 404), "status 404"),
        (energy_charts(T0, T0 + DAY, lambda _: 50) | {"unit": "PLN / MWh"}, "prices are in PLN"),
        (energy_charts(T0, T0 + DAY, lambda _: 50) | {"price": [1, 2]}, "96 times and 2 values"),
        (energy_charts(T0, T0 + DAY, lambda _: 999_999), "impossible"),
        (energy_charts(T0, T0 + DAY, lambda _: "n/a"), "no number: n/a"),
        (energy_charts(T0, T0 + DAY, lambda _: True), "no number"),
        (energy_charts(T0, T0 + DAY, lambda _: float("inf")), "impossible"),
        ({"unix_seconds": [T0, T0], "price": [1, 2]}, "overlap"),
        ({"unix_seconds": [0, 900], "price": [1, 2]}, "a time is neither"),
        ({"price": []}, "lacks 'unix_seconds'"),
        ([1, 2], "not the form"),
        ("[" * 100_000, "not the form"),
        ("<html>Sign in to this network</html>", "not JSON"),
        ("", "it is empty"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_wrong_reply_is_named_and_never_read(web, series, answer, words):
    web.answer = answer
    message = refusal(series(CHARTS))
    assert words in message
    assert "series.data.forecast: Energy-Charts at http://127.0.0.1" in message


def entsoe_series(points, resolution="PT60M", curve="A03", extra="", start=T0, currency="EUR"):
    listed = "".join(
        f"<Point><position>{place}</position><price.amount>{price}</price.amount></Point>"
        for place, price in points.items()
    )
    return (
        f"<TimeSeries>{extra}<currency_Unit.name>{currency}</currency_Unit.name><curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>{stamp(start)}</start><end>{stamp(start + DAY)}</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{listed}</Period></TimeSeries>"
    )


def entsoe(*series):
    return f'<Publication_MarketDocument xmlns="urn:any:version">{"".join(series)}</Publication_MarketDocument>'


def acknowledgement(text):
    reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
    return f'<Acknowledgement_MarketDocument xmlns="urn:x">{reason}</Acknowledgement_MarketDocument>'


SEQUENCE = "<classificationSequence_AttributeInstanceComponent.position>{0}</classificationSequence_AttributeInstanceComponent.position>"  # noqa: E501
INTRADAY = "<contract_MarketAgreement.type>A07</contract_MarketAgreement.type>"


def test_entsoe_repeats_a_price_that_is_left_out_to_the_periods_end(web, series):
    web.answer = entsoe(entsoe_series({1: 10, 4: -5, 21: 80}))
    assert values(series(ENTSOE)) == [0.01] * 3 + [-0.005] * 17 + [0.08] * 4
    query = web.requests[0].query
    assert (query["in_Domain"], query["out_Domain"]) == ("10Y1001A1001A82H",) * 2
    assert (query["periodStart"], query["periodEnd"]) == ("202601150000", "202601160000")
    assert query["securityToken"] == "hush-hush"


def test_entsoe_takes_the_coupled_auction_at_its_finest_resolution(web, series):
    web.answer = entsoe(
        entsoe_series({1: 1, 3: 2}, "PT15M", extra=SEQUENCE.format(1)),
        entsoe_series({1: 50}),
        entsoe_series({1: 60}, "PT15M", extra=SEQUENCE.format(2)),
        entsoe_series({1: 70}, "PT15M", extra=INTRADAY),
    )
    assert values(series(ENTSOE, step="15min")) == [0.001] * 2 + [0.002] * 94


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (entsoe(entsoe_series({1: 10, 3: 10}, curve="A01")), "from 2026-01-15 01:00"),
        (entsoe(entsoe_series({1: 60}, extra=SEQUENCE.format(2))), "holds no values"),
        (entsoe(entsoe_series({1: 10}), entsoe_series({1: 10, 6: 20})), "from 2026-01-15 05:00"),
        (entsoe(entsoe_series({25: 10})), "outside its period"),
        (entsoe(entsoe_series({1: 10}, currency="RON")), "RON/MWH"),
        (entsoe(entsoe_series({1: 10}))[:-40], "not XML"),
        (acknowledgement("No matching data found for Data item"), "holds no values"),
        (Answer(acknowledgement("No matching data found"), 400), "holds no values"),
        (acknowledgement("Token hush-hush is suspended"), "refuses: Token ... is suspended"),
        (Answer("<p>GET /api?securityToken=hush-hush</p>", 401), "Check its token"),
        ('<!DOCTYPE a [<!ENTITY price "5">]>' + entsoe(entsoe_series({1: "&price;"})), "entities"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_entsoe_cannot_give(web, series, answer, words):
    web.answer = answer
    message = refusal(series(ENTSOE))
    assert words in message
    assert "hush" not in message


def test_a_token_comes_from_its_file(web, series, tmp_path):
    (tmp_path / "token").write_text("from-file\n")
    web.answer = entsoe(entsoe_series({1: 10}))
    assert values(series({"feed": "entsoe", "zone": "NL", "token_file": "token"})) == [0.01] * 24
    assert web.requests[0].query["securityToken"] == "from-file"


def test_awattar_counts_in_milliseconds(web, series):
    rows = [
        {"start_timestamp": 1000 * time, "end_timestamp": 1000 * (time + HOUR), "marketprice": -8.5, "unit": "Eur/MWh"}
        for time in range(T0, T0 + DAY, HOUR)
    ]
    web.answer = {"data": rows}
    assert values(series({"feed": "awattar"}, unit="ct/kWh")) == [-0.0085] * 24  # `unit` does not rescale a feed
    assert web.requests[0].query == {"start": f"{T0}000", "end": f"{T0 + DAY}000"}


@pytest.mark.parametrize(
    ("feed", "zone", "host"),
    [
        (AwattarFeed(feed="awattar"), "Europe/Berlin", "https://api.awattar.de"),
        (AwattarFeed(feed="awattar"), "Europe/Vienna", "https://api.awattar.at"),
        (AwattarFeed(feed="awattar", zone="DE"), "Europe/Vienna", "https://api.awattar.de"),
        (OpenMeteoFeed(**METEO, variable="cloud_cover", token="k"), "UTC", "https://customer-api.open-meteo.com"),
    ],
)
def test_the_host_that_would_be_asked(feed, zone, host):
    assert service_for(feed, parse_unit("%"), ZoneInfo(zone)).origin == host


def rate(pence, start, end, method=None):
    return {
        "value_inc_vat": pence,
        "valid_from": stamp(start),
        "valid_to": end and stamp(end),
        "payment_method": method,
    }


def test_octopus_pages_are_asked_of_the_same_server(web, series):
    with type(web)() as elsewhere:
        pages = {
            None: {"next": f"{elsewhere.url}/v1/?page=2", "results": [rate(21, T0 + 6 * HOUR, T0 + DAY)]},
            "2": {"next": None, "results": [rate(-2, T0, T0 + 6 * HOUR)]},
        }
        web.answer = lambda asked: pages[asked.query.get("page")]
        assert values(series(OCTOPUS)) == [-0.02] * 6 + [0.21] * 18
        assert elsewhere.requests == []
    assert web.requests[1].path == "/v1/products/AGILE/electricity-tariffs/E-1R-AGILE-C/standard-unit-rates/"


@pytest.mark.parametrize(("keys", "later"), [({}, 0.25), ({"direct_debit": False}, 0.27)])
def test_an_octopus_rate_may_have_no_end_and_depend_on_the_payment(web, series, keys, later):
    noon = T0 + 12 * HOUR
    results = [rate(25, noon, None, "DIRECT_DEBIT"), rate(27, noon, None, "NON_DIRECT_DEBIT")]
    web.answer = {"next": None, "results": [*results, rate(20, T0 - 90 * DAY, noon)]}
    assert values(series(OCTOPUS | keys)) == [0.2] * 12 + [later] * 12


def test_octopus_pages_that_run_in_a_circle(web, series):
    web.answer = {"next": f"{web.url}/?page=2", "results": []}
    assert "pages do not end" in refusal(series(OCTOPUS))
    assert len(web.requests) == 2


@pytest.mark.parametrize(
    ("variable", "first"),
    [("shortwave_radiation", 0.001), ("wind_gusts_10m", 1), ("temperature_2m", 0.5), ("cloud_cover", 0.005)],
)
def test_open_meteo_has_means_of_the_hour_before_and_instants(web, series, variable, first):
    web.answer = lambda asked: open_meteo(asked, lambda _, time: (time - T0) / HOUR)
    hourly = first if "radiation" in variable or "gusts" in variable else 2 * first
    assert values(series(METEO | {"variable": variable})) == [first + hour * hourly for hour in range(24)]


def test_open_meteo_counts_the_azimuth_from_south_and_names_its_unit(web, series):
    web.answer = lambda asked: open_meteo(asked, lambda *_: 36)
    assert values(series(METEO | {"variable": "global_tilted_irradiance", "tilt": 30, "azimuth": 90})) == [0.036] * 24
    assert float(web.requests[0].query["azimuth"]) == -90
    web.answer = lambda asked: open_meteo(asked, lambda *_: 36) | {"hourly_units": {"wind_speed_80m": "km/h"}}
    assert values(series(METEO | {"variable": "wind_speed_80m", "token": "my-key"})) == [10] * 24
    assert web.requests[1].query["apikey"] == "my-key"


HOURS = list(range(T0, T0 + DAY, HOUR))


@pytest.mark.parametrize(
    ("keys", "document"),
    [
        ({"time": "t", "value": "p.total"}, [{"t": stamp(t), "p": {"total": "2000"}} for t in reversed(HOURS)]),
        ({"rows": "a.0.b", "time": "0", "value": "1"}, {"a": [{"b": [[1000 * t, 2000] for t in HOURS]}]}),
        ({"rows": "x", "time": "at", "value": "wh"}, {"x": {"at": HOURS, "wh": [2000] * 24}}),
        ({"rows": "result.wh"}, {"result": {"wh": {stamp(t): 2000 for t in HOURS}}}),
        ({"time": "a", "end": "b", "value": "v.w"}, [{"a": T0, "b": T0 + DAY, "v.w": 48_000}]),
        ({"rows": ["now", "then", "next"]}, {"now": {T0: 2000}, "then": dict.fromkeys(HOURS[1:], 2000), "next": None}),
        ({"gaps": "hold"}, dict.fromkeys(HOURS[:4] + HOURS[9:], 2000) | {HOURS[4]: 10_000}),
    ],
)
def test_the_shapes_of_json(web, series, keys, document):
    web.answer = document
    assert values(series({"feed": "json", "url": f"{web.url}/a b?from={{start}}", **keys}, unit="Wh")) == [2] * 24
    assert web.requests[0][:2] == ("/a%20b", {"from": "2026-01-15T00:00:00Z"})


@pytest.mark.parametrize("order", [1, -1])
def test_json_times_without_an_offset_pass_the_doubled_hour(web, series, order):
    hours = [0, 1, 2, *range(2, 24)]
    web.answer = [{"t": f"2026-10-25 {hour:02}:00", "v": place} for place, hour in enumerate(hours)][::order]
    source = {"feed": "json", "time": "t", "value": "v"}
    assert values(series(source, "2026-10-25", unit="kW", timezone="Europe/Berlin")) == list(range(25))


@pytest.mark.parametrize(("late", "early"), [(1, 0), (0, 1)])
def test_json_rows_that_share_no_second_and_a_last_one_without_an_end(web, series, late, early):
    rows = [{"t": T0 + HOUR * hour + late, "to": T0 + HOUR * (hour + 1) - early, "v": hour} for hour in range(24)]
    web.answer = [*rows[:-1], rows[-1] | {"to": None}]
    assert values(series({"feed": "json", "time": "t", "end": "to", "value": "v"}, unit="kW")) == list(range(24))


def test_a_token_that_a_server_repeats_with_escapes(web, series):
    web.answer = Answer(r'{"error": "no key hush\/a&b", "page": "hush/a&amp;b"}', 403)
    assert "hush" not in refusal(series({"feed": "json", "token": "hush/a&b"}, unit="kW"))


def test_open_meteo_in_local_time(web, series):
    hourly = {"time": [stamp(T0 + HOUR * hour)[:-1] for hour in range(30)], "shortwave_radiation": list(range(30))}
    web.answer = {"utc_offset_seconds": 2 * HOUR, "hourly": hourly}
    assert values(series(METEO | {"variable": "shortwave_radiation"})) == [n / 1000 for n in range(3, 27)]


def test_a_wrong_path_is_told_the_near_one(web, series):
    web.answer = {"data": {"prices": []}}
    message = refusal(series({"feed": "json", "rows": "data.price"}, unit="kW"))
    assert "it has no 'price' for 'rows'. Did you mean 'prices'?" in message


@pytest.mark.parametrize(
    ("source", "keys", "words"),
    [
        ({"feed": "entso-e"}, {}, "Did you mean 'entsoe'?"),
        (CHARTS | {"zone": "SE"}, {}, "SE1, SE2, SE3, SE4"),
        (CHARTS | {"zones": "FR"}, {}, "zones is no known key"),
        (CHARTS, {"unit": "kW"}, "this gives a price, but the series is in kW"),
        (CHARTS, {"currency": "DKK"}, "exchange rate"),
        ({"feed": "entsoe", "zone": "FR"}, {}, "'token'"),
        ({"feed": "awattar", "zone": "FR"}, {}, "AT and DE-LU only"),
        (METEO | {"variable": "global_tilted_irradiance"}, {}, "'tilt'"),
        (METEO | {"variable": "temperature"}, {}, "Did you mean 'temperature_2m'?"),
        (OCTOPUS | {"product": "../accounts"}, {}, "must have the form"),
        ({"feed": "json"}, {}, "lacks the key 'unit'"),
        ({"feed": "json", "url": "file:///hush-hush"}, {"unit": "kW"}, "starts with https://"),
        ({"feed": "json", "headers": {"Authorization": "hush\nhush"}}, {"unit": "kW"}, "one line"),
        (CHARTS | {"url": "http://127.0.0.1:1/hush-hush"}, {}, "scheme, host and port alone"),
    ],
)
def test_mistakes_in_the_site_file(web, series, source, keys, words):
    message = refusal(series(source, **keys), status=2)
    assert words in message
    assert "hush" not in message
    assert web.requests == []

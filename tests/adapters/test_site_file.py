"""A site file is read however it was saved, and each mistake is named with its line and its mend."""

import pytest

from gridhelm.adapters.config import yaml_tree
from gridhelm.adapters.config.site_file import load_site
from gridhelm.models.core.errors import InputError

SITE = """\
version: 1
name: yard
timezone: Europe/Berlin
currency: EUR
schedule: {step: 15min, day_ahead: {at: 14:00}}
series:
  spot: {unit: EUR/MWh, forecast: {file: data/prices.csv, column: Preis €}}
buses: {site: electricity, heat: heat}
assets:
  grid: {type: grid, bus: site, import_price: spot, export_price: 0.05}
  offices: {type: load, bus: site, demand: 20}
  battery:
    type: storage
    bus: site
    capacity_kwh: 100
    max_charge_kw: 50
    max_discharge_kw: 50
    charge_efficiency: 0.95
    soc_max_pct: 90
  diesel: {type: generator, bus: site, max_kw: 80, min_kw: 20, min_up: 1h}
"""


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "site.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_site(path)

    return load


@pytest.fixture
def refusal(load):
    def refusal(content):
        with pytest.raises(InputError, match=r"site\.yaml") as raised:
            load(content)
        return str(raised.value)

    return refusal


def test_values_arrive_in_their_types_and_paths_are_relative_to_the_file(load, tmp_path):
    site = load(SITE)
    assert site.series["spot"].forecast.file == tmp_path / "data" / "prices.csv"
    assert (site.schedule.step, site.assets["diesel"].min_up) == (900, 3600)
    assert [str(time) for time in site.schedule.day_ahead.at] == ["14:00:00"]


SAVED = {
    **{name: SITE.replace("\n", "\r\n").encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "backslashes": SITE.replace("data/", "data\\"),
    "tabs": SITE.replace("  ", "\t"),
    "no-break spaces": SITE.replace("  ", "\u00a0\u00a0"),
    "end-of-file mark": SITE + "\x1a",
    "document marks": f"---\n{SITE}...\n",
    "quoted number": SITE.replace("0.95", '"0.95"').replace("0.05", '"0.05"'),
    "exponent": SITE.replace("kwh: 100", "kwh: 1e2"),
    "leading zero": SITE.replace("kwh: 100", "kwh: 0100"),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_way_of_saving_gives_the_same_site(load, way):
    assert load(SAVED[way]).model_dump() == load(SITE).model_dump()


def test_names_that_look_like_numbers_or_flags_stay_names(load):
    site = load(SITE.replace("site", "007").replace("offices", "no").replace("Preis €", "1.10"))
    assert site.assets["no"].bus == "007"
    assert site.series["spot"].forecast.column == "1.10"


def test_anchors_and_merges(load):
    site = load(SITE.replace("diesel: {", "diesel: &unit {") + "  spare: {<<: *unit, max_kw: 40}\n")
    assert (site.assets["spare"].max_kw, site.assets["spare"].min_kw) == (40, 20)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("capacity_kwh", "capacity_kw", 15, ["assets.battery.capacity_kw", "Did you mean 'capacity_kwh'"]),
        ("    max_charge_kw: 50\n", "", 12, ["assets.battery", "lacks the key 'max_charge_kw'"]),
        ("soc_max_pct: 90", "colour: red", 19, ["colour", "The keys here are", "wear_price"]),
        ("0.95", "95", 18, ["charge_efficiency is '95'", "write 0.95"]),
        ("0.95", "0,95", 18, ["'0,95'", "decimal point: 0.95"]),
        ("0.05", "0,05", 10, ["export_price", "'0,05'", "decimal point: 0.05"]),
        ("kwh: 100", "kwh: 1,000", 15, ["1000 or 1.000"]),
        ("kwh: 100", "kwh: 100 kWh", 15, ["'100 kWh'", "as 100"]),
        ("kwh: 100", "kwh: -1", 15, ["'-1'", "above 0"]),
        ("kwh: 100", "kwh: .nan", 15, ["capacity_kwh", "'.nan'"]),
        ("kwh: 100", "kwh: true", 15, ["a number is needed"]),
        ("kwh: 100", "kwh:", 15, ["has no value"]),
        ("pct: 90", "pct: 900", 19, ["at most 100"]),
        ("min_kw: 20", "min_kw: 200", 20, ["min_kw is '200'", "max_kw, which is 80"]),
        ("min_up: 1h", "min_up: 60", 20, ["min_up is '60'", "15min"]),
        ("step: 15min", "step: 7min", 5, ["schedule.step", "divide a day"]),
        ("14:00", "2pm", 5, ["'2pm'", "HH:MM"]),
        ("type: storage", "type: Storage", 13, ["Did you mean 'storage'"]),
        ("    type: storage\n", "", 12, ["lacks the key 'type'"]),
        ("bus: site, demand", "bus: stie, demand", 11, ["assets.offices.bus", "Did you mean 'site'"]),
        ("import_price: spot", "import_price: spto", 10, ["no series 'spto'", "Did you mean 'spot'"]),
        ("demand: 20", "demand: spot", 11, ["needs a power", "EUR/MWh", "kW"]),
        ("EUR/MWh", "NOK/MWh", 7, ["NOK", "EUR", "'scale'"]),
        ("EUR/MWh", "EUR/MWH", 7, ["Did you mean 'EUR/MWh'"]),
        ("column: Preis €", "column: a, counter: true", 7, ["counter", "kWh"]),
        ("column: Preis €", "column: a, hold_for: 2h", 7, ["'gaps: hold'"]),
        ("file: data/prices.csv, column: Preis €", "measurement: prices", 7, ["'influx' section"]),
        ("currency: EUR", "currency: €", 4, ["'€'", "such as EUR"]),
        ("Berlin", "Berlim", 3, ["Did you mean 'Europe/Berlin'"]),
        ("version: 1", "version: 2", 1, ["must be 1"]),
        ("offices", "main offices", 11, ["main offices", "letters, digits"]),
        ("offices", "grid", 11, ["'grid' is already on line 10"]),
        (
            "type: load, bus: site, demand: 20",
            "type: line, from: site, to: heat, efficiency: 1, max_kw: 1",
            11,
            ["converter"],
        ),
        ("demand: 20", "demand:20", 11, ["a space after the colon"]),
        ("    bus: site", "      bus: site", 14, ["indentation"]),
        ("    bus: site", "\tbus: site", 14, ["tab"]),
        ("demand: 20}", "demand: 20", 12, ["line 11", "closing bracket"]),
        ("data/prices.csv", '"C:\\data\\prices.csv"', 7, ["backslash", "single quotes"]),
        ("Europe/Berlin", "\u201cEurope/Berlin\u201d", 3, ["typographic quotes"]),
        ("name: yard", "name: !!python/name:os.getcwd", 2, ["tag"]),
        ("name: yard", "name: ${GRIDHELM_NOT_SET}", 2, ["GRIDHELM_NOT_SET is not set"]),
    ],
)
def test_a_mistake_is_named_with_its_line_and_mend(refusal, old, new, line, words):
    message = refusal(SITE.replace(old, new))
    assert [word for word in (f"line {line}:", *words) if word not in message] == [], message
    assert "\n" not in message


def test_several_mistakes_are_listed_in_the_order_of_their_lines(refusal):
    lines = refusal(SITE.replace("0.95", "95").replace("Berlin", "Bonn")).splitlines()
    assert ["line 3:" in lines[0], "line 18:" in lines[1], len(lines)] == [True, True, 2]


def test_what_is_no_site_file(refusal, tmp_path):
    assert "gridhelm init" in refusal("# nothing yet\n")
    assert "'key: value'" in refusal("time,load\n2026-01-15,1\n")
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'site\.yaml'"):
        load_site(tmp_path / "sight.yaml")
    with pytest.raises(InputError, match="a folder"):
        load_site(tmp_path)


def test_secrets_come_from_the_environment_or_a_file_and_are_not_printed(load, monkeypatch, tmp_path):
    monkeypatch.setenv("BROKER_SECRET", "0123,{hunter}")
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfswordfish\r\n")
    site = load(SITE + "mqtt: {username: u, password: ${BROKER_SECRET}}\ninflux: {database: d, token_file: token}\n")
    assert site.mqtt.password.get_secret_value() == "0123,{hunter}"
    assert site.influx.token.get_secret_value() == "swordfish"
    assert [word for word in ("hunter", "swordfish") if word in f"{site!r}{site.model_dump_json()}"] == []


@pytest.mark.parametrize(
    "section",
    [
        "mqtt: {password: hunter2}",
        "mqtt: {username: u, pasword: hunter2}",
        "mqtt: {username: u, password: a,hunter2}",
        'mqtt: {username: u, password: "hunter2}',
        "mqtt: {username: u, password: *hunter2}",
        "mqtt: {username: u, password: [hunter2]}",
        "mqtt: {port: ${BROKER_SECRET}}",
        'influx: {database: d, url: "http://u:hunter2@127.0.0.1"}',
    ],
)
def test_no_message_quotes_a_secret(refusal, monkeypatch, section):
    monkeypatch.setenv("BROKER_SECRET", "hunter2")
    assert "hunter2" not in refusal(f"{SITE}{section}\n")


def test_limits(refusal):
    laughs = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 20))
    assert "more than 50,000 values" in refusal(laughs)
    assert "anchor" in refusal("a: &a [*a]")
    assert "32 levels" in refusal("a: " + "[" * 50)
    assert "limit of 1 MB" in refusal(SITE + "#" * yaml_tree.LARGEST_FILE)

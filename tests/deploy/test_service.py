"""The systemd unit, and what the installer does with a site file."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from deploy import install_site
from gridhelm.adapters.config.site_file import load_site

DEPLOY = Path(__file__).parents[2] / "deploy"
UNIT = (DEPLOY / "systemd/gridhelm.service").read_text()
SITE = """\
version: 1
name: yard  # the one by the river
timezone: UTC
currency: EUR
influx: {database: energy, token_file: private/token}
mqtt:
  username: gridhelm
  password: "battery staple"
  ca_file: ca.pem
  cert_file: client.pem
  key_file: private/key.pem
series:
  spot: {unit: EUR/MWh, forecast: {file: data/prices.csv, column: spot}}
  demand: {unit: kW, forecast: {file: ../feed.csv, column: kw}}
  official: {forecast: {feed: entsoe, zone: NL, token: staple, url: "http://127.0.0.1:1"}}
  other: {unit: kW, forecast: {feed: json, token_file: private/token, url: "http://127.0.0.1:1"}}
  clouds:
    forecast:
      {feed: open-meteo, latitude: 0, longitude: 0, variable: cloud_cover, token: horse, url: "http://127.0.0.1:1"}
buses: {site: electricity}
assets:
  grid: {type: grid, bus: site, import_price: spot}
  offices: {type: load, bus: site, demand: demand}
"""

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd-analyze is not installed")


def analyze(folder, unit, *arguments):
    path = folder / "gridhelm.service"
    path.write_text(unit.replace("/opt/gridhelm/venv/bin/gridhelm", sys.executable))  # it must exist
    done = subprocess.run(["systemd-analyze", *arguments, path], capture_output=True, text=True)
    if "unrecognized option" in done.stderr:
        pytest.skip("systemd-analyze is older than version 250")
    return done.returncode, done.stdout + done.stderr


each_unit = pytest.mark.parametrize(
    "unit", [pytest.param(path.read_text(), id=path.stem) for path in sorted(DEPLOY.glob("systemd/*.service"))]
)


@needs_systemd
@each_unit
def test_systemd_understands_every_line_of_the_unit(tmp_path, unit):
    verify = "verify", "--recursive-errors=no", "--man=no"
    assert analyze(tmp_path, unit, *verify) == (0, "")
    assert analyze(tmp_path, unit.replace("ProtectHome", "ProtectHoem"), *verify)[0] != 0


@needs_systemd
@each_unit
def test_the_exposure_is_two_or_less(tmp_path, unit):
    security = "security", "--offline=true", "--threshold=20"
    status, report = analyze(tmp_path, unit, *security)
    assert status == 0, report
    assert analyze(tmp_path, unit.partition("DynamicUser")[0], *security)[0] != 0


@pytest.fixture
def site_file(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", "")  # so that it is restored
    files = {"private/token": "horse\n", "private/key.pem": "correct", "data/prices.csv": "prices"}
    for name, text in (files | {"ca.pem": "authority", "client.pem": "client", "site.yaml": SITE}).items():
        (tmp_path / "draft" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "draft" / name).write_text(text)
    return tmp_path / "draft/site.yaml"


def contents(folder):
    return {path: path.read_text() for path in folder.rglob("*") if path.is_file()}


def test_an_installed_site_keeps_its_meaning_and_its_secrets_are_roots_alone(site_file, tmp_path):
    folder = tmp_path / "etc/gridhelm"
    install_site.main(folder, site_file)
    shutil.rmtree(site_file.parent)

    site = load_site(folder / "site.yaml")
    assert site.influx.token.get_secret_value() == "horse"
    assert site.mqtt.password.get_secret_value() == "battery staple"
    assert (site.mqtt.key_file.read_text(), site.mqtt.ca_file.read_text()) == ("correct", "authority")
    assert site.series["spot"].forecast.file.read_text() == "prices"
    assert site.series["official"].forecast.secrets == ("staple",)
    assert site.series["demand"].forecast.file == tmp_path / "feed.csv"
    assert "# the one by the river" in (folder / "site.yaml").read_text()

    secret = {path for path, text in contents(folder).items() if re.search("horse|staple|correct", text)}
    loaded = re.findall(r"(?m)^LoadCredential=(.*):/etc/gridhelm/secrets/\1$", UNIT)
    assert secret == {folder / "secrets" / name for name in loaded}
    assert {path.stat().st_mode & 0o077 for path in [*secret, folder / "secrets"]} == {0}

    before = contents(folder)
    for again in (folder / "site.yaml", None):
        install_site.main(folder, again)
        assert contents(folder) == before


@pytest.mark.parametrize(("right", "wrong"), [("bus: site", "bus: sight"), ("data/prices", "data/absent")])
def test_a_wrong_site_file_replaces_nothing(site_file, tmp_path, capsys, right, wrong):
    install_site.main(tmp_path / "etc", site_file)
    before = contents(tmp_path / "etc")
    site_file.write_text(SITE.replace(right, wrong).replace("staple", "stable"))
    with pytest.raises(SystemExit, match="2"):
        install_site.main(tmp_path / "etc", site_file)
    assert wrong[5:] in capsys.readouterr().err
    assert contents(tmp_path / "etc") == before


def test_the_site_file_before_is_kept(site_file, tmp_path):
    install_site.main(tmp_path / "etc", site_file)
    site_file.write_text(SITE.replace("name: yard", "name: dock"))
    install_site.main(tmp_path / "etc", site_file)
    assert [load_site(tmp_path / "etc" / name).name for name in ("site.yaml", "site.yaml.previous")] == ["dock", "yard"]

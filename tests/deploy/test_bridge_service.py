"""What the installer does for the Modbus bridge."""

import re
from pathlib import Path

from deploy import install_bridge, install_site
from gridhelm.adapters.config.site_file import load_bridge_site
from tests.modbus.server import HOST
from tests.modbus.sites import site_file

UNIT = (Path(__file__).parents[2] / "deploy/systemd/gridhelm-bridge.service").read_text()
SECRETS = {"mqtt": {"username": "gridhelm", "password": "staple"}, "influx": {"database": "energy", "token": "horse"}}


def test_the_bridge_gets_a_password_of_its_own_once_and_none_of_the_daemons(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", "")  # so that it is restored
    folder, credentials = tmp_path / "etc", tmp_path / "credentials"
    assert install_bridge.main(folder) == install_bridge.NO_DEVICES
    install_site.main(folder, site_file(tmp_path, {"grid": {}}, **SECRETS))
    assert install_bridge.main(folder) == install_bridge.NO_DEVICES

    install_site.main(folder, site_file(tmp_path, {"grid": {"modbus": {"host": HOST, "sunspec": True}}}, **SECRETS))
    assert install_bridge.main(folder) == 0
    password = (folder / "secrets/mqtt-bridge").read_text()
    assert len(password) >= 24
    assert password not in capsys.readouterr().out
    assert (folder / "secrets/mqtt-bridge").stat().st_mode & 0o077 == 0
    assert install_bridge.main(folder) == 0

    credentials.mkdir()
    for name, source in re.findall(r"(?m)^LoadCredential=(.*):/etc/gridhelm/(.*)$", UNIT):
        (credentials / name).write_bytes((folder / source).read_bytes())
    assert not [path for path in credentials.iterdir() if re.search("horse|staple", path.read_text())]
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(credentials))
    assert load_bridge_site(folder / "site.yaml").mqtt.password.get_secret_value() == password

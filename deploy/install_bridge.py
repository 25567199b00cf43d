"""Part of install.sh: `install_bridge.py FOLDER` gives the Modbus bridge a password of its own, where it needs one.

It ends with status 0 if the installed site has Modbus devices, 3 if it has none, and 2 if that cannot be told.
"""

import os
import secrets
import sys
from pathlib import Path

from gridhelm.adapters.config.site_file import load_bridge_site
from gridhelm.adapters.modbus.driver import modbus_devices
from gridhelm.models.core.errors import InputError

NO_DEVICES = 3


def main(folder: Path) -> int:
    os.environ["CREDENTIALS_DIRECTORY"] = str(folder / "secrets")
    if not (folder / "site.yaml").exists():
        return NO_DEVICES
    try:
        site = load_bridge_site(folder / "site.yaml")
    except InputError as error:
        print(f"warning: the Modbus bridge is left as it is: {error}", file=sys.stderr)
        return 2
    if not modbus_devices(site):
        return NO_DEVICES
    password_file = folder / "secrets/mqtt-bridge"
    if site.mqtt.password and not password_file.read_bytes():
        password_file.write_text(secrets.token_urlsafe(24))
        print(
            f"Made a password for the Modbus bridge, in {password_file}. The broker must learn it:\n"
            "  sudo mosquitto_passwd /etc/mosquitto/gridhelm.passwords gridhelm-bridge\n"
            "  sudo systemctl reload mosquitto"
        )
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))

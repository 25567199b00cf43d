"""Part of install.sh: `check_start.py UNIT FOLDER NAME` ends with status 2 if the unit would refuse FOLDER's site file.

Run it with the unit's environment alone. FOLDER is a trial copy, which messages call NAME.
"""

import os
import sys
from pathlib import Path

from gridhelm.adapters.config.site_file import load_bridge_site, load_site
from gridhelm.adapters.config.yaml_tree import read_tree
from gridhelm.adapters.mqtt.paho_client import tls_context
from gridhelm.models.core.errors import InputError


def check(unit: str, folder: Path) -> None:
    os.environ["CREDENTIALS_DIRECTORY"] = str(folder / "secrets")
    path = folder / "site.yaml"
    if unit == "gridhelm":
        if (site := load_site(path)).mqtt.encrypted:
            tls_context(site.mqtt)
    elif any(isinstance(node.value, dict) and "modbus" in node.value for node in read_tree(path).walk()):
        load_bridge_site(path)


if __name__ == "__main__":
    unit, folder, name = sys.argv[1:]
    try:
        check(unit, Path(folder))
    except InputError as error:
        print(f"error: {unit} would not start: {str(error).replace(folder, name)}", file=sys.stderr)
        if "environment variable" in str(error):
            print(
                f"The service does not get this shell's variables. Give it its own: systemctl edit {unit}",
                file=sys.stderr,
            )
        sys.exit(2)

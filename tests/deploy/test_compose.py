"""What can be checked of the compose file without a container engine."""

import re
from pathlib import Path

from ruamel.yaml import YAML

DEPLOY = Path(__file__).parents[2] / "deploy"
SERVICES = YAML(typ="safe").load(DEPLOY / "compose.yaml")["services"]


def test_images_are_pinned_and_ports_are_local():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    images += re.findall(r"(?m)^FROM (\S+)", (DEPLOY / "Dockerfile").read_text())
    assert len(images) == 4
    assert [image for image in images if not re.search(r":\d+\.\d+\.\d+", image)] == []
    assert {port.split(":")[0] for service in SERVICES.values() for port in service.get("ports", [])} == {"127.0.0.1"}


def test_what_is_mounted_or_copied_exists():
    mounts = [volume.split(":")[0] for service in SERVICES.values() for volume in service["volumes"]]
    paths = [DEPLOY / mount for mount in mounts if mount.startswith(".")]
    for copied in re.findall(r"(?m)^COPY (.*) \S+$", (DEPLOY / "Dockerfile").read_text()):
        paths += [DEPLOY.parent / name for name in copied.split()]
    assert len(paths) > 5
    assert [path for path in paths if not path.exists()] == []


def test_grafana_gets_what_its_provisioning_asks_for():
    provisioning, grafana = DEPLOY / "grafana/provisioning", SERVICES["grafana"]
    variables = set(re.findall(r"\$(\w+)", (provisioning / "datasources/gridhelm.yaml").read_text()))
    assert len(variables) == 4
    assert variables <= set(grafana["environment"])
    (provider,) = YAML(typ="safe").load(provisioning / "dashboards/gridhelm.yaml")["providers"]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in grafana["volumes"]

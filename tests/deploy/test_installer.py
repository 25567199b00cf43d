"""install.sh under a scratch root. `systemctl`, `id` and the making of the Python environment are stand-ins."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from deploy import as_service

CHECKOUT = Path(__file__).parents[2]
SITE = """\
version: 1
name: yard
timezone: UTC
currency: EUR
mqtt: {host: "${BROKER}", username: gridhelm, password: "${PASSWORD}"}
buses: {site: electricity}
assets:
  grid: {type: grid, bus: site, import_price: 0.3}
"""


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def root(tmp_path, monkeypatch):
    """`systemctl show` prints the file `shown`, and each call is noted in `calls`."""
    (tmp_path / "shown").touch()
    script(tmp_path / "bin/systemctl", f'echo "$*" >> {tmp_path}/calls; [ "$1" != show ] || cat {tmp_path}/shown')
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")
    return tmp_path


@pytest.fixture
def install(root):
    script(root / "bin/id", "echo 0")
    script(root / "venv/bin/pip", "")
    script(root / "venv/bin/python", f'PYTHONPATH={CHECKOUT} exec {sys.executable} "$@"')
    script(root / "bin/new-python", f'[ "$2" != venv ] || cp -R {root}/venv/bin "$3"')
    for folder in ("run/systemd/system", "etc/systemd/system", "checkout/docs"):
        (root / folder).mkdir(parents=True)
    installer = shutil.copytree(CHECKOUT / "deploy", root / "checkout/deploy") / "install.sh"
    installer.write_text(re.sub(r"(?<=[ =])/(?=etc/|opt/|run/|usr/local/|var/)", f"{root}/", installer.read_text()))

    def install(*site, **variables):
        (root / "calls").write_text("")
        environment = {"PATH": os.environ["PATH"], "PYTHON": "new-python", **variables}
        done = subprocess.run([installer, *site], env=environment, capture_output=True, text=True)
        assert ("restart gridhelm\n" in (root / "calls").read_text()) == (done.returncode == 0), done.stderr
        return done

    return install


def installed(root):
    paths = (path for folder in ("etc", "opt") for path in (root / folder).rglob("*"))
    return {path: path.read_bytes() if path.is_file() else path.resolve() for path in paths}


def test_what_would_not_start_in_the_services_environment_is_refused_first(root, install):
    (root / "site.yaml").write_text(SITE)
    refused = install(root / "site.yaml", BROKER="127.0.0.1", PASSWORD="horse")
    assert f"{root}/etc/gridhelm/site.yaml, line 5: the environment variable BROKER is not set" in refused.stderr
    assert (refused.returncode, list((root / "etc").glob("gridhelm*"))) == (2, [])

    (root / "shown").write_text("Environment=BROKER=127.0.0.1\n")
    assert install(root / "site.yaml", PASSWORD="horse").returncode == 0
    assert (root / "etc/gridhelm/secrets/mqtt").read_text() == "horse"

    (root / "etc/gridhelm/site.yaml").write_text(SITE.replace("bus: site", "bus: sight").replace("PASSWORD", "BROKER"))
    before = installed(root)
    upgrade = install()
    assert (upgrade.returncode, installed(root)) == (2, before)
    assert "gridhelm would not start" in upgrade.stderr
    assert "sight" in upgrade.stderr


def test_a_units_variables_are_read_as_systemd_reads_them(root):
    (root / "a.env").write_text('# A=no\nB = two words \nC=\'$single\'\nD="a \\"b\\" \\n"\nE=one\\\nline\n')
    shown = (
        f'Environment=A=1 B=2 "F=x y" G=gone\nUnsetEnvironment=G\nEnvironmentFiles={root}/a.env (ignore_errors=no)\n'
    )
    (root / "shown").write_text(f"{shown}EnvironmentFiles={root}/absent (ignore_errors=yes)\n")
    variables = {name: value for name, value in as_service.environment_of("gridhelm").items() if len(name) == 1}
    assert variables == {"A": "1", "B": "two words", "C": "$single", "D": 'a "b" \\n', "E": "oneline", "F": "x y"}
    (root / "a.env").unlink()
    with pytest.raises(FileNotFoundError, match="would not start"):
        as_service.environment_of("gridhelm")

"""Part of install.sh: `as_service.py UNIT COMMAND...` runs a command with the variables that systemd gives the unit.

Those that the caller has stay as they are, so `env -i` gives the unit's alone.
"""

import os
import re
import shlex
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

_SET_BY_SYSTEMD = {"STATE_DIRECTORY": "/var/lib/gridhelm", "CACHE_DIRECTORY": "/var/cache/gridhelm"}
_ASSIGNMENT = re.compile(
    r"""(?m)^[ \t]*(\w+)[ \t]*=[ \t]*(?:'([^']*)'|"((?:[^"\\]|\\[\s\S])*)"|((?:[^\\\n]|\\[\s\S])*))"""
)


def environment_of(unit: str) -> dict[str, str]:
    """The manager's, then `Environment=`, then each `EnvironmentFile=`: the later wins. Drop-ins count."""
    variables = _assigned(_systemctl("show-environment").replace("=$'", "='")) | _SET_BY_SYSTEMD
    shown = _systemctl("show", "--property=Environment,EnvironmentFiles,UnsetEnvironment", unit)
    for words in re.findall(r"(?m)^Environment=(.*)$", shown):
        variables |= _split(shlex.split(words))
    for pattern, is_optional in re.findall(r"(?m)^EnvironmentFiles=/(.*) \(ignore_errors=(yes|no)\)$", shown):
        paths = sorted(Path("/").glob(pattern))
        if not paths and is_optional == "no":
            raise FileNotFoundError(f"{unit} would not start: its EnvironmentFile /{pattern} does not exist.")
        for path in paths:
            variables |= _assigned(path.read_text(encoding="utf-8"))
    for words in re.findall(r"(?m)^UnsetEnvironment=(.*)$", shown):
        for name in shlex.split(words):
            variables.pop(name, None)
    return variables


def _systemctl(*arguments: str) -> str:
    return subprocess.run(["systemctl", *arguments], stdout=subprocess.PIPE, text=True, check=True).stdout


def _split(assignments: Iterable[str]) -> dict[str, str]:
    return {name: value for name, _, value in (each.partition("=") for each in assignments)}


def _assigned(text: str) -> dict[str, str]:
    """systemd's environment files are no shell scripts: a bare value may hold spaces, and nothing is expanded."""
    return {
        name: single or re.sub(r'\\(["\\`$])|\\\n', r"\1", double) or re.sub(r"\\(.)|\\\n", r"\1", bare.strip())
        for name, single, double, bare in _ASSIGNMENT.findall(text)
    }


if __name__ == "__main__":
    try:
        os.execvpe(sys.argv[2], sys.argv[2:], environment_of(sys.argv[1]) | dict(os.environ))
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)

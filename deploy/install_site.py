"""Part of install.sh: `install_site.py SITE_FILE FOLDER` puts a site file where the service can read it.

The service's user changes from start to start, so the file must be readable by all. Its secrets therefore move to
FOLDER/secrets, which only root and systemd read. Files that it names by a relative path are copied with it.
"""

import io
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.config.yaml_file import resolve_path
from gridhelm.adapters.text_file import decode
from gridhelm.models.core.errors import InputError
from gridhelm.models.settings.secrets import SECRET_KEYS
from gridhelm.models.site import Site

CREDENTIALS = ("influx", "mqtt", "mqtt-key", "mqtt-bridge", "entsoe", "open-meteo", "json")
"""As the units load them."""
HIDDEN = ("/home/", "/root/", "/tmp/", "/var/tmp/")


def install(original: Path, folder: Path) -> None:
    site = load_site(original)
    yaml = YAML()
    yaml.preserve_quotes, yaml.width = True, 200
    document = yaml.load(decode(original.read_bytes()))
    secrets = _take_secrets(site, document)
    copies = dict(_relative_files(document, original.absolute().parent.resolve()))
    if missing := [source for source in copies.values() if not source.is_file()]:
        raise InputError(f"{original} names {missing[0]}, and there is no such file.")
    text = io.StringIO()
    yaml.dump(document, text)

    for name, secret in secrets.items():
        (folder / "secrets" / name).write_bytes(secret)
        print(f"Stored a secret as {folder / 'secrets' / name}.")
    for relative, source in copies.items():
        target = folder / relative
        if not (target.exists() and target.samefile(source)):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, target)
            print(f"Copied {relative} to {folder}. The service reads that copy.")
    _replace(folder / "site.yaml", text.getvalue())


def prepare(folder: Path) -> None:
    """systemd will not start a unit whose credential file is missing."""
    (folder / "secrets").mkdir(mode=0o700, parents=True, exist_ok=True)
    for name in CREDENTIALS:
        (folder / "secrets" / name).touch(mode=0o600)


def _take_secrets(site: Site, document: Any) -> dict[str, bytes]:
    secrets = {}
    for name, settings in (("influx", site.influx), ("mqtt", site.mqtt)):
        for key in SECRET_KEYS:
            if secret := getattr(settings, key, None):
                secrets[name] = secret.get_secret_value().encode()
                document[name].pop(key, None)
                document[name][f"{key}_file"] = f"${{CREDENTIALS_DIRECTORY}}/{name}"
    for name, series in site.series.items():
        for side, feed in series.feeds.items():
            if token := getattr(feed, "token", None):
                if (
                    secrets.setdefault(feed.feed, token.get_secret_value().encode())
                    != token.get_secret_value().encode()
                ):
                    raise InputError(f"series.{name}.{side}: the service holds one token for all {feed.feed} feeds.")
                document["series"][name][side].pop("token", None)
                document["series"][name][side]["token_file"] = f"${{CREDENTIALS_DIRECTORY}}/{feed.feed}"
    if site.mqtt.cert_file:
        key = "key_file" if site.mqtt.key_file else "cert_file"  # without a file of its own, the key is in that one
        secrets["mqtt-key"] = getattr(site.mqtt, key).read_bytes()
        document["mqtt"][key] = "${CREDENTIALS_DIRECTORY}/mqtt-key"
    return secrets


def _relative_files(node: Any, home: Path) -> Iterator[tuple[Path, Path]]:
    """Each one's relative and present path. One outside the site's folder stays there, and is named in full."""
    for key, value in node.items() if isinstance(node, dict) else ():
        if key not in ("tags", "assets", "buses"):
            yield from _relative_files(value, home)
        for asset in value.values() if key == "assets" and isinstance(value, dict) else ():
            yield from _relative_files(asset.get("tariff") if isinstance(asset, dict) else None, home)
        is_file = str(key).rpartition("_")[2] in ("file", "urdb") and isinstance(value, str)
        if is_file and not value.startswith(("${", "/")):
            source = Path(os.path.normpath(resolve_path(Path(value), home)))
            if source.is_relative_to(home):
                yield source.relative_to(home), source
            else:
                node[key] = str(source)
        if is_file and node[key].startswith(HIDDEN):
            print(f"warning: the service cannot see {node[key]}. Move it to /srv, say.", file=sys.stderr)


def _replace(path: Path, text: str) -> None:
    if path.exists():
        if path.read_bytes() == text.encode():
            return
        previous = path.replace(path.with_suffix(".yaml.previous"))
        previous.chmod(0o600)  # it may hold a password
        print(f"Kept the site file that was there as {previous}.")
    path.write_bytes(text.encode())


def main(folder: Path, original: Path | None) -> None:
    os.environ["CREDENTIALS_DIRECTORY"] = str(folder / "secrets")
    try:
        prepare(folder)
        if original:
            install(original, folder)
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    main(Path(sys.argv[2]), Path(sys.argv[1]) if sys.argv[1] else None)

"""`gridhelm schema`."""

import json

from gridhelm.scheduler.cli.common import JsonOption


def command(as_json: JsonOption = False) -> None:
    """Print the site file's JSON Schema, for editors."""
    from gridhelm.adapters.config.site_schema import site_schema

    print(json.dumps(site_schema(), indent=None if as_json else 2))

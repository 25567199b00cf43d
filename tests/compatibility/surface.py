"""A release's public surface as a set of lines. It imports nothing of gridhelm, so any release can list itself."""

import inspect
from itertools import islice

import typer

ARCHIVED_MOMENT = "2026-06-10T10:20"


def commands(app):
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield from (f"command {name} argument {position + 1}" for position in range(len(arguments)))
        for option in set(command.params) - set(arguments):
            for flag in (*option.opts, *option.secondary_opts):
                yield f"command {name} {flag}{'' if option.is_flag else ' VALUE'}"


def python_names(module):
    for name in module.__all__:
        offered = getattr(module, name)
        yield f"python {name}"
        if inspect.isclass(offered):
            yield from (f"python {name}.{member}" for member in vars(offered) if not member.startswith("_"))
            continue
        for position, argument in enumerate(inspect.signature(offered).parameters.values()):
            place = "by keyword" if argument.kind is argument.KEYWORD_ONLY else f"at {position}"
            yield f"python {name}({argument.name}) {place}"
            if argument.default is not argument.empty:
                yield f"python {name}({argument.name}) is optional"


def keys(label, schema, *, briefly=False):
    """Every path of keys that a JSON Schema allows, and every word that a key may be set to.

    `briefly`: of a section that was listed under another path, only its first key.
    """
    listed = set()

    def walk(node, path):
        if reference := node.get("$ref"):
            is_repeated = briefly and reference in listed
            listed.add(reference)
            lines = walk(schema["$defs"][reference.rpartition("/")[2]], path)
            yield from islice(lines, 1 if is_repeated else None)
            return
        properties = node.get("properties", {})
        if kind := properties.get("type", {}).get("const"):
            path = f"{path}[{kind}]"
        for word in node.get("enum", [node["const"]] if "const" in node else []):
            yield f"{path} = {word}"
        for key, value in properties.items():
            yield f"{path}.{key}"
            yield from walk(value, f"{path}.{key}")
        for each in (node.get("additionalProperties"), node.get("items"), *node.get("patternProperties", {}).values()):
            if isinstance(each, dict):
                yield from walk(each, f"{path}.*")
        for choice in (*node.get("anyOf", ()), *node.get("oneOf", ()), *node.get("allOf", ())):
            yield from walk(choice, path)

    return walk(schema, f"key {label}")


def fields(document, path):
    """Every path of fields in a JSON document."""
    yield path
    if isinstance(document, dict):
        for key, value in document.items():
            yield from fields(value, f"{path}.{key}")
    elif isinstance(document, list):
        for each in document:
            if isinstance(each, dict):
                yield from fields(each, f"{path}.*")


def printed(run, site, state):
    """The fields that commands print with --json. `run` gives a command's document."""
    past = ("--state-dir", state, "--at", ARCHIVED_MOMENT)
    for name, *arguments in (
        ("plan", "--day", "2026-06-10"),
        ("backtest", "--from", "2026-06-10", "--to", "2026-06-11", "--policy", "rule"),
        ("series", "load", "--day", "2026-06-10"),
        ("explain", *past),
        ("replay", *past),
    ):
        yield from fields(run(name, site, *arguments, "--json"), f"json {name}")


def published(sent):
    """The topics, and the fields of their payloads."""
    return (line for topic, payloads in sent.items() for each in payloads for line in fields(each, f"topic {topic}"))


def operate(rig):
    """From a paused daemon at 10:00 to 10:35, with an order of each kind. The month's peak comes to 65 kW."""
    rig.turn()
    replies = [
        rig.override("diesel", {"running": False, "for": "15min", "id": "rest"}),
        rig.override("battery", {"power_kw": -47, "for": "15min", "id": "fill"}),
        rig.override("pump", {"running": False, "for": "15min", "id": "wait"}),
        rig.order("asset/pump/job/set", {"energy_kwh": 15, "until": "2026-06-10T12:00", "id": "well"}),
        rig.order("outage/set", {"from": "2026-06-10T13:00", "for": "30min", "id": "works"}),
    ]
    rig.order("command", "resume")
    rig.run_until("10:15", stride=55)
    replies += [
        rig.override("diesel", {"power_kw": 36, "for": "10min", "id": "trial"}),
        rig.override("load", {"shift_kw": 1.5, "for": "15min", "id": "early"}),
        rig.override("pump", {"running": True, "for": "15min", "id": "prime"}),
        rig.override("battery", {"power_kw": 7, "from": "2026-06-10T10:40", "for": "10min", "id": "later"}),
    ]
    assert all(reply["accepted"] for reply in replies), replies
    rig.run_until("10:35", stride=55)

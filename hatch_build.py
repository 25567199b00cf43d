"""Gives an editable install the same tree as the wheel.

The wheel holds `api/` as `gridhelm`, with the three packages inside it. Type checkers and editors cannot follow such
a mapping, so an editable install gets a folder of links, `gridhelm/`, which git ignores.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class EditableTree(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version != "editable":
            return
        tree = Path(self.root, "gridhelm")
        tree.mkdir(exist_ok=True)
        for target in ("api/__init__.py", "api/py.typed", "models", "adapters", "scheduler"):
            link = tree / Path(target).name
            link.unlink(missing_ok=True)
            link.symlink_to(Path("..", target))

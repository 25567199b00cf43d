"""Where in a file a series is."""

from pathlib import Path

from models.spec import Spec


class FileSource(Spec):
    file: Path
    column: str
    counter: bool = False
    """The column is a meter's running total."""

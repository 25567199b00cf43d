"""Where the state directory is, and that one daemon has it to itself."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridhelm.models.core.errors import InputError


def default_state_dir(site_name: str) -> Path:
    if given_by_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(given_by_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "gridhelm" / site_name


@contextmanager
def lock_directory(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no space, and it ends with the process however that ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder} cannot hold the state: {error.strerror}. Give another --state-dir.") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another daemon is using {folder}. Stop it, or give another --state-dir.") from None
        yield
    finally:
        os.close(descriptor)

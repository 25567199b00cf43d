"""Writing a result to a file that the user named."""

import os
from pathlib import Path

from gridhelm.adapters.sources.reader import SeriesReader
from gridhelm.models.core.errors import InputError
from gridhelm.models.site import Site


def check_destination(path: Path | None, site: Site | None = None) -> None:
    """Refuses a path that cannot be written, or that holds an input. Call it before the long work, too."""
    if path is None:
        return
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder '{path.parent}'. Create it first.")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"{path}: there is no permission to write here. Name another place.")
        if path.suffix.lower() in (".yaml", ".yml"):
            raise InputError(f"{path}: this is named like a site file, and might replace one. Choose another name.")
        for (name, _), source in SeriesReader(site).sources.items() if site and path.exists() else ():
            if source.file and source.file.exists() and source.file.samefile(path):
                raise InputError(f"{path}: series '{name}' is read from this file. Choose another name.")
        for name, grid in site.grids.items() if site and path.exists() else ():
            if grid.tariff and grid.tariff.urdb.exists() and grid.tariff.urdb.samefile(path):
                raise InputError(f"{path}: the tariff of '{name}' is read from this file. Choose another name.")
    except OSError as error:
        raise _unwritable(path, error) from None


def write_text(path: Path, text: str) -> None:
    """A full disk leaves an earlier file of that name whole."""
    check_destination(path)
    try:
        if path.exists() and not path.is_file():  # a pipe, or /dev/stdout
            path.write_text(text, encoding="utf-8", newline="")
            return
        target = path.resolve()
        draft = target.with_name(f".gridhelm-{os.getpid()}.part")
        try:
            draft.write_text(text, encoding="utf-8", newline="")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from None


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"{path}: the file cannot be written: {error.strerror}.")

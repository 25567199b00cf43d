"""Loads a study file together with the site that it points at."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import create_model, model_validator

from gridhelm.adapters.config.site_file import load_site
from gridhelm.adapters.config.yaml_errors import follow
from gridhelm.adapters.config.yaml_file import read_expanded, validate
from gridhelm.models.core.errors import InputError
from gridhelm.models.core.values import observing
from gridhelm.models.site import Site
from gridhelm.models.studies.contracts_study import ContractsStudy
from gridhelm.models.studies.sizing_study import SizingStudy
from gridhelm.models.studies.study import Study

StudyT = TypeVar("StudyT", bound=Study)

_KINDS: dict[type[Study], tuple[str, str]] = {
    SizingStudy: ("candidates", "size"),
    ContractsStudy: ("offers", "contracts"),
}


def load_study(path: Path, kind: type[StudyT]) -> tuple[StudyT, Site]:
    """A fault in either file, or between them, is reported at its line."""
    root = read_expanded(path)
    _check_kind(path, root.value if isinstance(root.value, dict) else {}, kind)
    study = validate(path, root, kind)
    if not study.site.is_file():
        raise InputError(
            f"{path}, line {follow(root, ('site',)).line}: site: there is no file {study.site}. "
            "Give the site file's path, relative to the study file."
        )
    site = load_site(study.site)

    def check(candidate: StudyT) -> StudyT:
        candidate.check_against(site)
        return candidate

    validators: dict[str, Any] = {"fits_site": model_validator(mode="after")(check)}
    validate(path, root, create_model(kind.__name__, __base__=kind, __validators__=validators))
    return observing(study, site.holidays), site


def _check_kind(path: Path, keys: dict[str, object], kind: type[Study]) -> None:
    own_key, _ = _KINDS[kind]
    if own_key in keys:
        return
    if "assets" in keys and "site" not in keys:
        raise InputError(f"{path}: this is a site file. A study file names it under 'site', and adds '{own_key}'.")
    for key, command in _KINDS.values():
        if key in keys:
            raise InputError(f"{path}: this study has '{key}', not '{own_key}'. Run it with: gridhelm {command}")

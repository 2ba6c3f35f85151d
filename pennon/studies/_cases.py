"""The cases of each test, as they follow from the command-line options."""

from __future__ import annotations

import importlib.util
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pytest

from pennon.studies._members import name_of
from pennon.studies._peers import PEERS, is_installed
from pennon.studies._plan import AUTO, SHOWCASES, STUDIES, Study, study_of


def scaling(option: Any) -> Iterator[Any]:
    for family, study in _studies(option).items():
        added = dict.fromkeys(option.backend if study.takes_backends else (), math.inf)
        for backend, largest in {**study.backends, **added}.items():
            for size in _sizes(option, study, study.sizes):
                if size <= largest:
                    yield pytest.param(family, backend, size, marks=_needs(backend))


def showcases(option: Any) -> Iterator[Any]:
    for family, backend, size in () if option.smoke or option.sizes else SHOWCASES:
        if family in _studies(option):
            yield pytest.param(family, backend, size, marks=_needs(backend))


def files(option: Any) -> Iterator[tuple[Path, str]]:
    for path in files_in(option.files):
        for backend in dict.fromkeys([AUTO, *option.backend]):
            yield path, backend


def races(option: Any) -> Iterator[tuple[Any, str]]:
    """pennon goes first on each problem, since its checked objective judges the others."""
    peers = option.peer or ([] if option.smoke or option.sizes else list(filter(is_installed, PEERS)))
    generated = [
        (family, size)
        for family, study in _studies(option).items()
        if study.race_sizes or option.sizes
        for size in _sizes(option, study, study.race_sizes)
    ]
    for source in [*generated, *files_in(option.files)] if peers else ():
        for solver in dict.fromkeys(["pennon", *peers]):
            yield source, solver


def files_in(folder: Path | None) -> list[Path]:
    return sorted(path.absolute() for path in folder.glob("[!.]*") if path.is_file()) if folder else []


def label(value: Any) -> str:
    """A parameter's part of the name of a case."""
    if isinstance(value, tuple):
        return "-".join(map(label, value))
    return value.name if isinstance(value, Path) else name_of(str(value))


def _studies(option: Any) -> dict[str, Study]:
    families = option.family or (() if option.files else STUDIES)
    return {family: study_of(name_of(family)) for family in families}


def _sizes(option: Any, study: Study, planned: Sequence[int]) -> Sequence[int]:
    if option.smoke:
        return option.sizes[:1] or [study.smoke_size]
    return option.sizes or planned


def _needs(backend: str) -> pytest.MarkDecorator:
    is_missing = backend == "cholmod" and not importlib.util.find_spec("sksparse")
    return pytest.mark.skipif(is_missing, reason="scikit-sparse is not installed")

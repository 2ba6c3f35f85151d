"""Backends by name: those that ship with pennon, and those in the entry-point group `pennon.backends`.

Nothing is imported until it is asked for, so a broken plug-in harms only those who name it.
"""

from __future__ import annotations

import contextlib
import pkgutil
from dataclasses import dataclass
from typing import Any

from pennon._runtime.errors import InputError

GROUP = "pennon.backends"
LINEAR_SYSTEM, PRECONDITIONER, MATRIX_BLOCK = "linear system", "preconditioner", "matrix block"
# The kind of a plug-in that is a function, or that cannot be imported.
UNKNOWN = "other"

_BUILT_IN = {
    "dense": (LINEAR_SYSTEM, "pennon_backends.dense:Dense"),
    "cholmod": (LINEAR_SYSTEM, "pennon_backends.cholmod:Cholmod"),
    "superlu": (LINEAR_SYSTEM, "pennon_backends.superlu:SuperLU"),
    "cg": (LINEAR_SYSTEM, "pennon_backends.cg:ConjugateGradients"),
    "dask": (LINEAR_SYSTEM, "pennon_backends.cluster:Dask"),
    "diagonal": (PRECONDITIONER, "pennon_backends.preconditioners:Diagonal"),
    "lbfgs": (PRECONDITIONER, "pennon_backends.preconditioners:LimitedMemoryBfgs"),
    "amg": (PRECONDITIONER, "pennon_backends.preconditioners:Multigrid"),
    "lowrank": (PRECONDITIONER, "pennon_backends.preconditioners:LowRank"),
    "factor": (PRECONDITIONER, "pennon_backends.preconditioners:KeptFactor"),
    "coordinate": (MATRIX_BLOCK, "pennon_backends.blocks:CoordinateBlock"),
}
# What the automatic choice picks from. The last of each is always available.
DIRECT = {"dense": ("dense",), "sparse": ("cholmod", "superlu")}
ITERATIVE = "cg"
_TELLTALE_METHOD = {"solve": LINEAR_SYSTEM, "adjoint": MATRIX_BLOCK, "apply": PRECONDITIONER}
# For what is built from a Structure: the word for it in messages, its protocol, and what it must have.
# Members that a protocol gains later are optional, and are looked up where they are used.
_CONTRACTS = {
    LINEAR_SYSTEM: ("backend", "LinearSystem", ("prepare", "solve", "is_direct", "iterations")),
    PRECONDITIONER: ("preconditioner", "Preconditioner", ("prepare", "apply", "observe")),
}


@dataclass(frozen=True)
class Entry:
    """One line of `pennon backends`."""

    name: str
    kind: str
    summary: str
    unavailable: str | None  # why, if so
    factory: Any = None


def load(name: str, kind: str) -> Any:
    """The factory with this name. Case does not matter."""
    entry = _find(name.strip().lower())
    if entry is None or entry.kind not in (kind, UNKNOWN):
        known = ", ".join(dict.fromkeys(entry.name for entry in describe() if entry.kind == kind))
        raise InputError(f"there is no {kind} named {name!r}; the choices are {known}")
    if entry.unavailable:
        raise InputError(f"the {kind} {name!r} is unavailable: {entry.unavailable}")
    return entry.factory


def build(factory: Any, kind: str, structure: object) -> Any:
    """What a factory, or the one with this name, makes of the structure."""
    built = (load(factory, kind) if isinstance(factory, str) else factory)(structure)
    word, protocol, members = _CONTRACTS[kind]
    for member in members:
        if not hasattr(built, member):
            name = type(built).__name__
            raise InputError(f"{word} {name} has no {member!r}; subclass pennon.protocols.{protocol}")
    return built


def name_of(factory: Any) -> str:
    return getattr(factory, "__name__", type(factory).__name__)


def is_built_in(factory: Any) -> bool:
    return isinstance(factory, str) and factory.strip().lower() in _BUILT_IN


def is_available(name: str) -> bool:
    entry = _find(name)
    return entry is not None and entry.unavailable is None


def direct(density: str) -> str:
    """The name of the best direct backend of this density that is available."""
    return next(filter(is_available, DIRECT[density]))


def describe() -> list[Entry]:
    built_in = [_imported(name, kind, target) for name, (kind, target) in _BUILT_IN.items()]
    return built_in + [_plug_in(name, targets) for name, targets in sorted(_plug_ins().items())]


def _find(name: str) -> Entry | None:
    if name in _BUILT_IN:
        return _imported(name, *_BUILT_IN[name])
    targets = _plug_ins().get(name)
    return _plug_in(name, targets) if targets else None


def _plug_ins() -> dict[str, set[str]]:
    """The targets that claim each name."""
    from importlib.metadata import distributions

    found: dict[str, set[str]] = {}
    # `entry_points` would fail for all packages if the metadata of one is malformed.
    for distribution in distributions():
        with contextlib.suppress(Exception):
            for point in distribution.entry_points.select(group=GROUP):
                found.setdefault(point.name.lower(), set()).add(
                    point.value.partition("[")[0].replace(" ", "")
                )
    return found


def _plug_in(name: str, targets: set[str]) -> Entry:
    claims = " and ".join(sorted(targets))
    if name in _BUILT_IN or name == "auto":
        return Entry(name, UNKNOWN, "", f"{claims} must take another name, since pennon uses this one")
    if len(targets) > 1:
        return Entry(name, UNKNOWN, "", f"{claims} claim the same name; uninstall one, or pass the class")
    return _imported(name, UNKNOWN, claims)


def _imported(name: str, kind: str, target: str) -> Entry:
    try:
        factory = pkgutil.resolve_name(target)
    except (Exception, SystemExit) as error:
        return Entry(name, kind, "", f"{type(error).__name__}: {error}")
    if not callable(factory):
        return Entry(name, kind, "", f"{target} is neither a class nor a function")
    if kind == UNKNOWN:
        kind = next((found for method, found in _TELLTALE_METHOD.items() if hasattr(factory, method)), kind)
    return Entry(name, kind, (factory.__doc__ or "").strip().partition("\n")[0], None, factory)

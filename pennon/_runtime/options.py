"""Every option, declared once. Parsing, checks, listings and the manual's table follow from this."""

from __future__ import annotations

import difflib
import math
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pennon._runtime.errors import InputError
from pennon._runtime.registry import is_built_in

EPS = 2.0**-53  # NAG's machine precision, half of NumPy's
TOLERANCES = ("stop_tolerance_1", "stop_tolerance_2", "stop_tolerance_feasibility")

# Words that other solvers have in their options' names, and the option that is likely meant.
_HABITS = {
    "mip": "branch_gap",
    "node": "node_limit",
    "eps|tol|acc|gap": "tolerance",
    "iter|maxit": "outer_iteration_limit",
    "time|sec": "time_limit",
    "verb|disp|log|msg|silent|quiet": "print_level",
    "solver|kkt": "backend",
}


class OptionError(InputError):
    """`cause` is one of unknown, syntax, unreadable, range and choice. `fault` is said of an `option`."""

    def __init__(self, fault: str, cause: str = "unknown", option: Option | None = None) -> None:
        super().__init__(f"{option.name} {fault}" if option else fault)
        self.fault, self.cause, self.option = fault, cause, option


@dataclass(frozen=True)
class Option:
    """One row of the option table."""

    title: str  # the name in option strings
    help: str
    kind: type  # str for a choice, int, float, or object for a name or a factory
    default: Any  # None: the solver chooses
    nag_default: Any  # None: NAG has no such option
    choices: tuple[str, ...] = ()
    low: float = -math.inf
    high: float = math.inf
    ends: str = "[]"  # whether `low` and `high` themselves are allowed

    @property
    def name(self) -> str:
        return self.title.lower().replace(" ", "_")

    @property
    def allowed(self) -> str:
        if self.kind is object:
            return "a name or a factory"
        if self.kind is str:
            return ", ".join(self.choices)
        if self.high == math.inf:
            return f"{'≥' if self.ends[0] == '[' else '>'} {self.low:.3g}"
        return f"in {self.ends[0]}{self.low:.3g}, {self.high:g}{self.ends[1]}"

    def convert(self, value: Any) -> Any:
        """The checked value, from a Python value or from text."""
        if value is None:
            return self.default
        if self.kind is object:
            if not (callable(value) or isinstance(value, str)):
                raise OptionError(f"must be {self.allowed}, not {value!r}", "choice", self)
            return value
        return self._choice(value) if self.kind is str else self._number(value)

    def nearest(self, value: Any) -> Any:
        """For a value that the solver chose: the nearest that a user may give."""
        return min(max(value, self.low), self.high) if self.kind is float else value

    def _choice(self, value: Any) -> str:
        text = ("yes" if value else "no") if isinstance(value, bool | np.bool_) else str(value)
        found = _matches(text, self.choices)
        if len(found) != 1:
            raise OptionError(f"must be one of {self.allowed}, not {value!r}", "choice", self)
        return found[0]

    def _number(self, value: Any) -> float:
        try:
            if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
                raise ValueError
            number = float(value.lower().replace("d", "e") if isinstance(value, str) else value)
            if math.isnan(number) or (self.kind is int and not number.is_integer()):
                raise ValueError
        except (ValueError, OverflowError):
            wanted = "a whole number" if self.kind is int else "a number"
            raise OptionError(f"must be {wanted}, not {value!r}", "unreadable", self) from None
        above = number >= self.low if self.ends[0] == "[" else number > self.low
        below = number <= self.high if self.ends[1] == "]" else number < self.high
        if not (above and below):
            raise OptionError(f"must be {self.allowed}, not {value!r}", "range", self)
        return self.kind(number)


def _option(title: str, help: str, kind: type, default: Any, nag: Any, **limits: Any) -> Any:
    return field(default=default, metadata={"option": Option(title, help, kind, default, nag, **limits)})


def _choice(title: str, help: str, choices: str, default: str | None, nag: str | None) -> Any:
    return _option(title, help, str, default, nag, choices=tuple(choices.split("|")))


# fmt: off
@dataclass(frozen=True)
class Options:
    """The checked options of one solve."""

    task: str | None = _choice(
        "Task", "Overrides the problem's own sense. A feasible-point task ignores the objective.",
        "minimize|maximize|feasible point", None, "minimize")
    infinite_bound_size: float = _option(
        "Infinite Bound Size", "As a rule, a side that lies this far out is open.",
        float, 1e20, 1e20, low=1000)

    # When to stop
    tolerance: float | None = _option(
        "Tolerance", "Sets the next three at once. One of them that is given too wins.",
        float, None, None, low=EPS, ends="()")
    stop_tolerance_1: float = _option(
        "Stop Tolerance 1", "Limit on the relative duality gap; if not accelerated, also on f's change.",
        float, 1e-6, 1e-6, low=EPS, ends="()")
    stop_tolerance_2: float = _option(
        "Stop Tolerance 2", "Limit on the DIMACS errors, or on optimality and complementarity.",
        float, 1e-7, 1e-7, low=EPS, ends="()")
    stop_tolerance_feasibility: float = _option(
        "Stop Tolerance Feasibility", "Limit on the violation of the constraints.",
        float, 1e-7, 1e-7, low=EPS, ends="()")
    dimacs_measures: str = _choice(
        "DIMACS Measures", "Whether a linear SDP ends on the DIMACS errors, only reports them, or neither.",
        "compute|check|no", "check", "check")
    stop_criteria: str = _choice(
        "Stop Criteria", "Soft ends with `suboptimal` when progress stops near a solution; strict goes on.",
        "soft|strict", "soft", "soft")
    outer_iteration_limit: int | None = _option(
        "Outer Iteration Limit", "The most outer iterations in all; by default, each attempt may take 100. "
        "With 0 the start is only measured.", int, None, 100, low=0)
    inner_iteration_limit: int = _option(
        "Inner Iteration Limit", "The most Newton steps in one outer iteration.",
        int, 100, 100, low=1)
    time_limit: float = _option(
        "Time Limit", "Seconds of wall-clock time, after which the best point so far is returned.",
        float, math.inf, None, low=0)
    branch_gap: float = _option(
        "Branch Gap", "Branching ends at this relative gap, or at `stop_tolerance_1` if that is larger.",
        float, 1e-4, None, low=0, high=1)
    node_limit: int | None = _option(
        "Node Limit", "The most nodes that branching may solve.",
        int, None, None, low=0)

    # Where to start
    initial_x: str = _choice(
        "Initial X", "Automatic ignores the given point and starts from zero, moved inside the bounds.",
        "automatic|user", "user", "user")
    initial_u: str | None = _choice(
        "Initial U", "Automatic ignores the multipliers of a warm start.",
        "automatic|user|keep previous", None, "automatic")
    initial_p: str | None = _choice(
        "Initial P", "Automatic ignores the penalties of a warm start.",
        "automatic|keep previous", None, "automatic")
    init_value_p: float | None = _option(
        "Init Value P", "The first penalty of the scalar inequalities.",
        float, None, 1.0, low=EPS**0.25, high=1e4)
    init_value_pmat: float | None = _option(
        "Init Value Pmat", "The first penalty of the matrix inequalities; raised if the start violates more.",
        float, None, 1.0, low=EPS**0.25, high=1e4)

    # The method
    acceleration: str = _choice(
        "Acceleration", "No gives the published method, with NAG's rules and tests.",
        "yes|no", "yes", None)
    p_update_speed: int | None = _option(
        "P Update Speed", "Outer iterations that take the penalties halfway to their floors, in logarithm.",
        int, None, 12, low=1, high=100)
    p_min: float | None = _option(
        "P Min", "The floor of the scalar penalty.",
        float, None, EPS**0.5, low=EPS, high=1e-2)
    pmat_min: float | None = _option(
        "Pmat Min", "The floor of the matrix penalty.",
        float, None, EPS**0.5, low=EPS, high=1e-2)
    u_update_restriction: float | None = _option(
        "U Update Restriction", "A scalar multiplier changes by a factor between this and its reciprocal.",
        float, None, 0.5, low=EPS, high=1, ends="()")
    umat_update_restriction: float | None = _option(
        "Umat Update Restriction", "The share of the old matrix multiplier that an update keeps, at least.",
        float, None, 0.3, low=EPS, high=1, ends="()")
    inner_stop_tolerance: float | None = _option(
        "Inner Stop Tolerance", "The gradient norm that ends the first inner problem.",
        float, None, 1e-2, low=EPS, high=1e3, ends="(]")
    inner_stop_criteria: str = _choice(
        "Inner Stop Criteria", "Heuristic leaves an inner problem whose Newton steps gain nothing.",
        "heuristic|strict", "heuristic", "heuristic")
    linesearch_mode: str = _choice(
        "Linesearch Mode", "Auto takes full steps on convex problems and searches a line on the others.",
        "auto|fullstep|armijo|goldstein", "auto", "auto")
    transform_constraints: str = _choice(
        "Transform Constraints", "Equalities turns each equality into two inequalities. Auto means no.",
        "auto|no|equalities", "auto", "auto")
    presolve_block_detect: str = _choice(
        "Presolve Block Detect", "Whether matrix inequalities are split into blocks, or become cones.",
        "yes|no", "yes", "yes")
    presolve: str = _choice(
        "Presolve", "Whether forced zeros, short equalities, epigraphs and symmetry are taken out first.",
        "auto|yes|no", "auto", None)
    form: str = _choice(
        "Form", "Dual solves the problem's dual first, and primal never does.",
        "auto|primal|dual", "auto", None)
    chordal_decomposition: str = _choice(
        "Chordal Decomposition", "Whether a sparse block is split into its cliques.",
        "auto|yes|no", "auto", None)
    factored_multiplier: str = _choice(
        "Factored Multiplier", "Whether a large block's multiplier is sought as RR'.",
        "auto|yes|no", "auto", None)
    mesh_method: str = _choice(
        "Mesh Method", "Whether large blocks get a sparse factor and a multiplier YY'.",
        "auto|yes|no", "auto", None)
    first_order_phase: str = _choice(
        "First Order Phase", "Whether ADMM goes before the Newton method.",
        "auto|yes|no", "auto", None)
    central_path: str = _choice(
        "Central Path", "Whether a cold convex run first follows it, and a BMI goes to the interior method.",
        "auto|yes|no", "auto", None)

    # Linear algebra
    backend: Any = _option(
        "Backend", "The solver of the Newton systems. It overrides the next two options.",
        object, None, None)
    hessian_density: str = _choice(
        "Hessian Density", "Dense means the `dense` backend, and sparse `cholmod` or else `superlu`.",
        "auto|dense|sparse", "auto", "auto")
    preference: str = _choice(
        "Preference", "Memory assembles in small chunks, and prefers `cg` to a large factor.",
        "speed|memory", "speed", "speed")
    preconditioner: Any = _option(
        "Preconditioner", "For `cg`: lowrank, the usual choice, diagonal, lbfgs, amg, factor or your own.",
        object, None, None)
    cg_iteration_limit: int = _option(
        "CG Iteration Limit", "The most conjugate-gradient steps for one Newton system.",
        int, 2000, None, low=1)
    memory_limit: float | None = _option(
        "Memory Limit", "Megabytes that a solve may plan to use; by default what the machine allows.",
        float, None, None, low=0, ends="(]")

    # Output
    print_level: int = _option(
        "Print Level", "0 is silent, 1 the result, 2 a line per outer iteration, 3 to 5 Newton steps too.",
        int, 0, 2, low=0, high=5)
    print_options: str = _choice(
        "Print Options", "Whether the log lists the options.",
        "yes|no", "no", "yes")
    monitor_frequency: int = _option(
        "Monitor Frequency", "The callback runs after every so many outer iterations; 0 means never.",
        int, 1, 0, low=0)
    stats_time: str = _choice(
        "Stats Time", "The clock for the timings of the parts of a solve. Yes means wall clock.",
        "yes|no|cpu|wall clock", "no", "no")

    @property
    def wanted_backend(self) -> Any:
        """Its name in lower case, or its factory. None leaves the choice to the solver."""
        wanted = self.backend.strip().lower() if isinstance(self.backend, str) else self.backend
        return None if wanted in ("", "auto") else wanted

    @property
    def is_accelerated(self) -> bool:
        return self.acceleration == "yes"

    @property
    def needs_stated_blocks(self) -> bool:
        """Whether presolve must keep the matrices as they are. A method that is asked for needs its own."""
        is_forced = "yes" in (self.chordal_decomposition, self.factored_multiplier, self.mesh_method)
        return is_forced or self.presolve_block_detect == "no"

    @property
    def has_plug_in(self) -> bool:
        """Whether a backend or a preconditioner of the user's own is asked for."""
        return any(given and not is_built_in(given) for given in (self.wanted_backend, self.preconditioner))

    def given(self, names: Iterable[str]) -> frozenset[str]:
        """Those of these options that are not left to the solver."""
        values = vars(self) | {"backend": self.wanted_backend}
        return frozenset(name for name in names if values[name] != TABLE[name].default)
# fmt: on


TABLE: dict[str, Option] = {entry.name: entry.metadata["option"] for entry in fields(Options)}


def make_options(given: Mapping[str, Any]) -> Options:
    """Options from keyword arguments, whose names must be exact."""
    for name in given:
        if name not in TABLE:
            raise _unknown(name, list(TABLE))
    values = {name: TABLE[name].convert(value) for name, value in given.items() if value is not None}
    return Options(
        **dict.fromkeys(TOLERANCES if "tolerance" in values else (), values.get("tolerance")) | values
    )


def find_option(keyword: str, table: Mapping[str, Option] = TABLE) -> Option:
    """The option that a keyword means, in any case and shortened in any way that leaves one."""
    by_title = {option.title: option for option in table.values()}
    found = _matches(keyword, tuple(by_title))
    if len(found) > 1:
        raise OptionError(f"option {keyword.strip()!r} could be {' or '.join(map(repr, found))}")
    if not found:
        raise _unknown(keyword.strip(), list(by_title))
    return by_title[found[0]]


def parse_option(text: str, table: Mapping[str, Option] = TABLE) -> tuple[Option, Any]:
    """The option and value in 'Name = value'. The value is None for 'Name = Default'."""
    keyword, equals, value = text.partition("=")
    if not equals:
        raise OptionError(f"option {text.strip()!r} must have the form 'Name = value'", "syntax")
    option, value = find_option(keyword, table), value.strip()
    return option, None if value.lower() == "default" else option.convert(value)


def _words(text: str) -> list[str]:
    return text.lower().replace("_", " ").split()


def _matches(text: str, names: tuple[str, ...]) -> list[str]:
    """The names that `text` spells out, or else those whose leading words it shortens."""
    words = _words(text)
    exact = [name for name in names if "".join(_words(name)) == "".join(words)]
    if exact or not words:
        return exact
    long_enough = [name for name in names if len(_words(name)) >= len(words)]
    return [name for name in long_enough if all(map(str.startswith, _words(name), words))]


def _unknown(name: str, known: list[str]) -> OptionError:
    spelling, word = {"_".join(_words(own)): own for own in known}, "_".join(_words(name[:100]))
    usual = [meant for pattern, meant in _HABITS.items() if re.search(pattern, word) and meant in spelling]
    typos, others = (difflib.get_close_matches(word, spelling, 3, cutoff) for cutoff in (0.85, 0.6))
    close = [repr(spelling[meant]) for meant in dict.fromkeys(typos[:1] or usual + others)][:3]
    return OptionError(
        f"unknown option {name!r}" + (f"; did you mean {' or '.join(close)}?" if close else "")
    )

"""The judge. It gives every status, from the user's own data, whichever form and method gave the answer.

docs/method.md has the formulas. The work is a few passes over the entries, and a factor of each block.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pennon._cones.cone import Group
from pennon._linalg.arrays import NUMPY
from pennon._presolve.rows import are_noise
from pennon._presolve.task import Task
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import UNKNOWN_ERRORS, UNKNOWN_MEASURES, Cause, Errors, Measures, Solution
from pennon._problem.result import Status
from pennon._problem.wording import Place, Wording
from pennon._runtime.options import Options
from pennon._stopping import proofs
from pennon._stopping.families import families_of
from pennon._stopping.family import Family, Sized, ratio
from pennon._stopping.formulas import Sums, Yardstick, excess_of
from pennon._stopping.progress import NEARLY

# A proof is exact for data that is changed by this share, or by the second after a completion from cliques.
PROOF_TOLERANCE, COMPLETED_TOLERANCE = 1e-10, 1e-8
# A gap that rounding blurs by more than this share of the objective is unknown, and so does not pass.
MOST_BLUR = 1e-4

_STATUSES = {
    Cause.CONVERGED: Status.OPTIMAL,
    Cause.NEARLY_CONVERGED: Status.SUBOPTIMAL,
    Cause.PRESOLVE_INFEASIBLE: Status.INFEASIBLE,
    Cause.INFEASIBLE: Status.INFEASIBLE,
    Cause.UNBOUNDED: Status.UNBOUNDED,
    Cause.OUTER_LIMIT: Status.ITERATION_LIMIT,
    Cause.TIME_LIMIT: Status.TIME_LIMIT,
    Cause.INTERRUPTED: Status.INTERRUPTED,
}
_WHERE = {
    "feasibility": "the violation of ",
    "optimality": "in optimality, above all for ",
    "complementarity": "the duality gap, above all in ",
    "gap": "the duality gap, above all in ",
}


def status_of(cause: Cause) -> Status:
    return _STATUSES.get(cause, Status.STALLED)


@dataclass(frozen=True, eq=False, kw_only=True)
class Verdict:
    """What is known of a point of the user's problem."""

    cause: Cause
    x: np.ndarray
    multipliers: Multipliers | None = None
    errors: Errors = UNKNOWN_ERRORS
    measures: Measures = UNKNOWN_MEASURES
    excess: float = math.inf  # the largest ratio of an error to its tolerance
    is_feasible: bool = False
    is_local: bool = False  # the finding need not hold beyond x
    proof: Multipliers | None = None  # of infeasibility
    ray: np.ndarray | None = None  # unless the problem is UNBOUNDED, it lacks a feasible point
    culprits: Sequence[Place] = ()  # what either leans on
    remark: Wording = ()  # on the largest error

    @property
    def status(self) -> Status:
        return status_of(self.cause)

    @property
    def is_decided(self) -> bool:
        return self.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED)


@dataclass(frozen=True, eq=False, kw_only=True)
class Provenance:
    """What the way to an answer says about the tests that it needs."""

    is_in_cones: bool = True  # the multipliers are, by construction
    is_chordal: bool = False  # it came from cliques
    zeros: np.ndarray | None = None  # the unknowns that must be zero, where presolve has not made them so
    is_search: bool = False  # for any feasible point


class _Fault(NamedTuple):
    error: float
    place: Callable[[], Place]


class Judge:
    """The errors are norms, so each row and variable is also held against its own terms, up to `slack`."""

    def __init__(self, task: Task, options: Options, slack: float, provenance: Provenance) -> None:
        self._task, self._options, self._slack, self._provenance = task, options, slack, provenance
        self._data = data = task.stated
        if provenance.is_search:
            self._data = data = replace(data, c=0 * data.c, H=type(data.H)(data.H.shape))
        self._families = families_of(task, provenance.is_chordal)
        self._yardstick = Yardstick(
            NUMPY, data.c, data.constant, data.largest_constant(), data.is_linear, options
        )

    def ruled(
        self, found: Verdict, claim: Cause, certificate: Solution | None = None, doubt: float = 0.0
    ) -> Verdict:
        """An examined point with the cause that it bears out.

        The `claim` is CONVERGED, or why its run ended. `doubt` is the excess in the method's own units.
        """
        if certificate and (proved := self._proved(found, claim, certificate)):
            return proved
        is_open = claim is Cause.CONVERGED or (status_of(claim) is Status.STALLED and doubt <= NEARLY)
        if is_open and not self._provenance.is_search:
            if found.excess <= 1:
                return replace(found, cause=Cause.CONVERGED, remark=())
            if found.excess <= NEARLY and self._options.stop_criteria == "soft":
                return replace(found, cause=Cause.NEARLY_CONVERGED)
        return found if claim is Cause.CONVERGED else replace(found, cause=claim)

    def examined(self, solution: Solution) -> Verdict:
        """Its errors. Without an objective any feasible point is optimal, with zero multipliers."""
        data, options, families, x = self._data, self._options, self._families, solution.x
        assert x is not None
        W = solution.multipliers if solution.multipliers and data.has_objective else Multipliers.zeros(data)
        rows, y = [family.at(x) for family in families], [family.multipliers(W) for family in families]
        typical = _typical(
            x, *(_joined([getattr(f, part) for f in families]) for part in ("constants", "norms"))
        )
        unit = float(_floor(abs(data.c).sum(), typical) + abs(data.objective(x) - data.constant))
        blurs = list(map(partial(_blur, unit=unit), families, rows, y))
        parts = zip(families, y, rows, blurs, strict=True)
        products = [_shrunk(family.totals(own * at.values), blur) for family, own, at, blur in parts]
        image = sum((family.adjoint(own, x) for family, own in zip(families, y, strict=True)), 0 * x)
        sums = Sums.of(NUMPY, x, data.c, data.c + data.H @ x, image, products)
        sums = replace(sums, gap=float(_shrunk(sums.gap, _joined(blurs).sum())))

        units = [
            sizes + _floor(family.norms, typical) for family, (_, sizes) in zip(families, rows, strict=True)
        ]
        limit = self._slack * options.stop_tolerance_feasibility
        expected = min(options.stop_tolerance_feasibility, limit * _joined(units).min(initial=1.0))
        depths = [
            family.depths(own.values, None, expected) for family, own in zip(families, rows, strict=True)
        ]
        errors = self._yardstick.errors(sums, NUMPY.largest(_joined(depths)), self._relative(rows, depths))
        faults = {
            "feasibility": self._worst(depths),
            "optimality": _worst_variable(abs(sums.residual)),
            **dict.fromkeys(("complementarity", "gap"), self._worst(list(map(abs, products)))),
        }
        if excess_of(errors, options) <= NEARLY:
            sizes = self._stationarity_sizes(x, W, y)
            own = {
                "feasibility": self._own_violation(x, rows, units, depths),
                "optimality": max(
                    _worst_variable(ratio(abs(sums.residual), sizes)),
                    self._dual_violation(W, np.append(sizes, unit)),
                    key=lambda fault: fault.error,
                ),
                "complementarity": faults["gap"]._replace(error=faults["gap"].error / unit),
                "gap": faults["gap"]._replace(error=abs(sums.gap) / unit),
            }
            for kind, fault in own.items():
                if not fault.error / self._slack <= max(getattr(errors, kind), _tolerance(options, kind)):
                    raised: dict[str, Any] = {kind: fault.error / self._slack}
                    errors, faults[kind] = replace(errors, **raised), fault
        return Verdict(
            cause=Cause.NO_PROGRESS,
            x=x,
            multipliers=W,
            errors=errors,
            measures=self._measures(sums, depths, products),
            excess=excess_of(errors, options),
            is_feasible=errors.feasibility <= options.stop_tolerance_feasibility,
            is_local=not self._task.is_convex,
            remark=_remark(errors, faults) if families or data.has_objective else (),
        )

    def _proved(self, found: Verdict, claim: Cause, certificate: Solution) -> Verdict | None:
        data, families, (W, d) = self._task.stated, self._families, (certificate.multipliers, certificate.x)
        tolerance = COMPLETED_TOLERANCE if self._provenance.is_chordal else PROOF_TOLERANCE
        is_local = not data.has_linear_constraints and claim is not Cause.PRESOLVE_INFEASIBLE
        at = found.x if is_local else np.zeros(data.n)
        if W and (proof := proofs.contradiction(families, at, W, tolerance, self._provenance.is_in_cones)):
            is_plain = claim is Cause.PRESOLVE_INFEASIBLE and len(proof.places) <= 2
            cause, culprits = (claim, proof.places) if is_plain else (Cause.INFEASIBLE, [proof.culprit])
            return replace(found, cause=cause, proof=proof.W, culprits=culprits, is_local=is_local, remark=())
        if d is not None and (ray := proofs.ray(data, families, at, d, tolerance)) is not None:
            # A point that has run away along the ray passes any relative test.
            cause = (
                Cause.UNBOUNDED if claim is Cause.CONVERGED and found.excess <= 1 else Cause.SEEMS_UNBOUNDED
            )
            return replace(
                found, cause=cause, ray=ray, culprits=[_worst_variable(abs(ray)).place()], remark=()
            )
        return None

    def _relative(self, rows: list[Sized], depths: list[np.ndarray]) -> float:
        """The largest violation beside its own constraint. The DIMACS errors have that for scalars alone."""
        found = 0.0
        for family, own, depth in zip(self._families, rows, depths, strict=True):
            if (
                depth := depth * (family.groups != Group.MATRIX) if self._yardstick.checks_dimacs else depth
            ).any():
                found = max(found, (depth / (1 + family.extents(own))).max())
        return float(found)

    def _own_violation(
        self, x: np.ndarray, rows: list[Sized], units: list[np.ndarray], depths: list[np.ndarray]
    ) -> _Fault:
        """Beside a huge diagonal entry, a tiny error in another allows any entry between them.

        So x must also stay roughly feasible when the unknowns that can only be zero are made so.
        """
        limit, zeros = self._slack * self._options.stop_tolerance_feasibility, self._provenance.zeros
        fault = self._worst(
            [
                0 * depth if depth.max() <= limit * unit.min() else family.depths(own.values, unit, limit)
                for family, own, unit, depth in zip(self._families, rows, units, depths, strict=True)
            ]
        )
        if zeros is None:
            return fault
        pairs, rough = zip(self._families, units, strict=True), self._slack * math.sqrt(limit)
        on_face = self._worst(
            [family.depths(family.at(x * ~zeros).values, unit, rough) for family, unit in pairs]
        )
        return on_face if on_face.error > max(min(rough, MOST_BLUR**0.5), fault.error) else fault

    def _dual_violation(self, W: Multipliers, allowed: np.ndarray) -> _Fault:
        """How far W is from its cones, by what a move into them would do to stationarity and to the gap."""
        limit, families = self._slack * self._options.stop_tolerance_2, self._families
        if self._provenance.is_in_cones:
            return self._worst([])
        return self._worst([family.dual_depths(W, family.leeway(allowed), limit) for family in families])

    def _stationarity_sizes(self, x: np.ndarray, W: Multipliers, y: list[np.ndarray]) -> np.ndarray:
        data, sizes, norms = self._data, abs(self._data.c), 0 * x
        if data.H.nnz:
            sizes = sizes + abs(data.H) @ abs(x)
        for family, own in zip(self._families, y, strict=True):
            sizes = sizes + family.adjoint_sizes(family.magnitudes(W, own), x)
            norms = norms + family.adjoint_sizes(np.ones(len(own)), x)
        return sizes + _floor(norms, _typical(_joined(y), data.c, norms))

    def _measures(self, sums: Sums, depths: list[np.ndarray], products: list[np.ndarray]) -> Measures:
        groups = _joined([np.broadcast_to(family.groups, family.count) for family in self._families])

        def by_group(parts: list[np.ndarray]) -> tuple[float, float, float]:
            np.maximum.at(largest := np.zeros(3), groups.astype(int), abs(_joined(parts)))
            return float(largest[0]), float(largest[1]), float(largest[2])

        return Measures(
            optimality=float(np.linalg.norm(sums.residual)),
            feasibility=by_group(depths),
            complementarity=by_group(products),
            duality_gap=abs(sums.gap),
            precision=0.0,
            scalar_penalty=None,
            matrix_penalty=None,
        )

    def _worst(self, errors: list[np.ndarray]) -> _Fault:
        """From an error for each constraint of each family."""
        if not errors:
            return _worst_variable(np.zeros(1))
        k = int(np.argmax([own.max() for own in errors]))
        return _Fault(float(errors[k].max()), lambda: self._families[k].place(int(errors[k].argmax())))


def _worst_variable(errors: np.ndarray) -> _Fault:
    return _Fault(float(errors.max(initial=0)), lambda: Place("variable", int(errors.argmax())))


def _blur(family: Family, rows: Sized, y: np.ndarray, unit: float) -> np.ndarray:
    """What rounding does to each constraint's share of the gap.

    A square s ≥ u² may arrive as ‖(1 - s, 2u)‖ ≤ 1 + s, whose rows have lost the digits of 1 if s is huge.
    """
    blur = family.is_curved * np.finfo(float).eps * family.totals(abs(y) * rows.sizes)
    return blur * min(1.0, MOST_BLUR * unit / (blur.sum() or 1.0))


def _shrunk(values: np.ndarray | float, by: np.ndarray) -> np.ndarray:
    return values - np.clip(values, -by, by)


def _tolerance(options: Options, kind: str) -> float:
    own = {"feasibility": options.stop_tolerance_feasibility, "gap": options.stop_tolerance_1}
    return own.get(kind, options.stop_tolerance_2)


def _remark(errors: Errors, faults: dict[str, _Fault]) -> Wording:
    if not 0 < errors.largest < math.inf:
        return ()
    kind = next(kind for kind in faults if getattr(errors, kind) == errors.largest)
    return f" The largest error, {errors.largest:.1e}, is ", _WHERE[kind], faults[kind].place(), "."


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.zeros(0), *parts])


def _typical(v: np.ndarray, sides: np.ndarray, norms: np.ndarray) -> float:
    """The size of v, or if that is larger, the size at which it would balance the usual constant."""
    has_both = (sides != 0) & (norms > 0) & ~are_noise(sides)
    usual = np.median(abs(sides[has_both]) / norms[has_both]) if has_both.any() else 1.0
    return float(abs(v).max(initial=usual))


def _floor(norms: np.ndarray, typical: float) -> np.ndarray:
    """The size of a sum whose terms all vanish: 1, or less in a model whose units are tiny."""
    return np.where(norms > 0, np.minimum(norms * typical, 1.0), 1.0)

"""ADMM on the quadratic augmented Lagrangian f(x) - ⟨W, A(x) - S⟩ + σ‖A(x) - S‖²/2, with S in the cones.

Its state is Y = W/σ - S, from which one projection gives W and S. Then x minimises the Lagrangian, and Y
moves along the residual S - A(x), which vanishes just at a solution.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from pennon._cones.cone import Projection
from pennon._linalg.arrays import Array
from pennon._method.equation import Breakdown
from pennon._method.first_order.anderson import Anderson
from pennon._method.first_order.splitting import Splitting
from pennon._runtime.meter import Work

# Y moves by this multiple of the residual. Anything below 2 converges.
RELAXATION = 1.5
# The first σ takes the slack to be at least this share of the constants, which some x may cancel exactly.
LEAST_SLACK = 1e-3
# A leap, or all the steps on one linear model, are taken back if they multiply the residual by this.
SETBACK = 2.0
# The projection's linear model is renewed when its error is predicted to be this share of the residual ...
MODEL_ERROR = 0.5
# ... or when it is this many times as old as the last one became.
AGEING = 2
# σ is reviewed after so many iterations, and later after this share of all so far.
REVIEW, REVIEW_SHARE = 10, 0.3
# A change of σ costs Anderson's memory, so it must be by the first factor, and it is at most by the second.
LEAST_CHANGE, LARGEST_CHANGE = 1.5, 30.0
# The error in optimality grows with σ, and the violation falls. Where the first is so many times the second,
# σ rises no further. Beyond that it must fall, as a rule by no more than this factor for each measurement.
IMBALANCE, RETREAT = 100.0, 0.3


@dataclass(frozen=True, eq=False)
class State:
    Y: Array
    W: Array  # over σ
    x: Array
    A: Array
    residual: Array
    size: float  # of the residual
    following: Array  # the next Y, without acceleration


@dataclass(frozen=True, eq=False)
class Tangent:
    """The linear model of the projection around Y, and what was seen of the one before it."""

    Y: Array
    project: Projection
    born: int
    lifetime: int = 1
    curvature: float = math.inf  # its error, over the square of the distance from Y


class Admm:
    """It starts from x, with the packed multipliers U if there are any."""

    state: State
    _exact: State  # the last one whose W is a true projection
    _tangent: Tangent

    def __init__(self, splitting: Splitting, x: Array, U: Array | None, work: Work) -> None:
        self._work = work
        self._splitting, self._model, self._norm = splitting, splitting.model, splitting.model.arrays.norm
        self._anderson = Anderson(self._model.arrays, splitting.size)
        self._solve = splitting.gram.factored(1.0)
        self.count, self.projections, self._review = 0, 0, REVIEW
        self._ceiling = math.inf  # of σ
        self.sigma, A = 1.0, splitting.apply(x) - splitting.h
        if U is None:  # W and S are taken to be as large as the least that meet their equations
            multiplier = splitting.apply(self._solve(self._model.c))
            slack = splitting.h - splitting.apply(self._solve(splitting.adjoint(splitting.h)))
            slack_size = self._norm(slack) + LEAST_SLACK * self._norm(splitting.h)
            self._set_sigma(_ratio(self._norm(multiplier), slack_size))
        else:
            self._set_sigma(_ratio(self._norm(U), self._norm(A)))
        self._restart(0 * A if U is None else U / self.sigma - A, x, A)
        self._reviewed = self._multiplier_and_slack()

    def advance(self) -> None:
        before, exact, anderson, tangent = self.state, self._exact, self._anderson, self._tangent
        self.count += 1
        if self.count >= self._review and self._has_changed_sigma():
            return
        leap = anderson.extrapolated(before.residual, before.following)
        Y, age = before.following if leap is None else leap, self.count - tangent.born
        distance = self._norm(Y - tangent.Y)
        is_stale = (
            age >= AGEING * tangent.lifetime
            or not tangent.curvature * distance**2 < MODEL_ERROR * before.size
        )
        # A difference must be taken on one map, so the old model serves once more unless it was never used.
        W = tangent.project(Y)
        state = self._state(Y, self._renewed(Y, W) if is_stale and age == 1 else W, before.x, before.A)
        if leap is not None and not state.size <= SETBACK * before.size:
            self._restart(before.following, before.x, before.A)
            return
        anderson.record(state.residual - before.residual, state.following - before.following, state.size)
        self.state = state
        if is_stale:
            self.make_exact()
            if not self.state.size <= SETBACK * exact.size:  # the model has led astray
                self._restart(exact.following, exact.x, exact.A)

    def make_exact(self) -> None:
        """Afterwards W lies in the dual cones."""
        if self._tangent.Y is not (state := self.state).Y:
            self.state = self._state(state.Y, self._renewed(state.Y, state.W), state.x, state.A)
        self._exact = self.state

    def balance(self, optimality: float, feasibility: float) -> None:
        """Take note of the errors that the stopping tests find, each over its tolerance."""
        self._ceiling = math.inf
        if optimality > IMBALANCE * feasibility:
            ratio = IMBALANCE * feasibility / optimality
            self._ceiling = self.sigma * max(ratio**0.5, min(RETREAT, ratio ** (1 / 3)), 1 / LARGEST_CHANGE)

    def _state(self, Y: Array, W: Array, x: Array, A: Array) -> State:
        """The new x is found as a step from the old one, so that errors of the solve do not last."""
        splitting, S = self._splitting, W - Y
        self._work.gradients += 1
        x = x + self._solve(splitting.adjoint(W + S - A) - self._model.objective_gradient(x) / self.sigma)
        A = splitting.apply(x) - splitting.h
        residual = S - A
        return State(Y, W, x, A, residual, self._norm(residual), Y + RELAXATION * residual)

    def _projected(self, Y: Array) -> tuple[Array, Projection]:
        if not math.isfinite(self._norm(Y)):
            raise Breakdown
        self.projections += 1
        return self._splitting.projected(Y)

    def _renewed(self, Y: Array, predicted: Array) -> Array:
        (W, project), old = self._projected(Y), self._tangent
        curvature = self._norm(W - predicted) / (self._norm(Y - old.Y) ** 2 or math.inf)
        self._tangent = Tangent(Y, project, self.count, max(self.count - old.born, 1), curvature)
        return W

    def _restart(self, Y: Array, x: Array, A: Array) -> None:
        self._anderson.forget()
        W, project = self._projected(Y)
        self._tangent = Tangent(Y, project, self.count)
        self.state = self._exact = self._state(Y, W, x, A)

    def _multiplier_and_slack(self) -> tuple[Array, Array]:
        return self.sigma * self.state.W, self.state.W - self.state.Y

    def _has_changed_sigma(self) -> bool:
        """σ goes halfway, in logarithm, to the ratio of the distances that W and S have lately moved."""
        self._review = self.count + max(REVIEW, int(REVIEW_SHARE * self.count))
        (old_W, old_S), self._reviewed = self._reviewed, self._multiplier_and_slack()
        W, S = self._reviewed
        change = _ratio(self._norm(W - old_W), self.sigma * self._norm(S - old_S)) ** 0.5
        change = min(change, self._ceiling / self.sigma)
        if 1 / LEAST_CHANGE < change < LEAST_CHANGE:
            return False
        self._set_sigma(self.sigma * min(max(change, 1 / LARGEST_CHANGE), LARGEST_CHANGE))
        self._restart(W / self.sigma - S, self.state.x, self.state.A)
        return True

    def _set_sigma(self, sigma: float) -> None:
        self.sigma = sigma
        if self._model.H.nnz:
            self._solve = self._splitting.gram.factored(sigma)


def _ratio(above: float, below: float) -> float:
    """1 where either says nothing."""
    return above / below if 0 < above < math.inf and 0 < below < math.inf else 1.0

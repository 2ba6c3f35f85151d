"""The outer loops: into the linear inequalities, into the bilinear ones, and along the central path."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pennon._method.interior.barrier import Barrier, Objective
from pennon._method.interior.blocks import Blocks
from pennon._method.interior.constraints import Constraints
from pennon._method.interior.damping import Damping
from pennon._method.interior.newton import BarrierNewton, Stuck
from pennon._method.interior.shift import shifted
from pennon._method.interior.system import Factoriser
from pennon._runtime.meter import Meter

# μ and ρ fall by these factors once x is centred. μ may then rise by the third, as the grip falls.
MU_FALL, RHO_FALL, MU_RISE = 0.2, 0.3, 25.0
# Below this, rounding in h would swamp the multipliers of the equalities.
LEAST_RHO = 1e-7
# At first, a residual of this share of x in an equality costs about μ. Softer ones let x escape.
SOFTNESS, SPARSE_SOFTNESS = 1e-3, 0.1
# The damping's radius, beside the size of a variable. More lets the gains grow for nothing.
ROOM = 3.0
# A search starts so many times deeper inside the linear inequalities, and keeps the share MARGIN of their
# slack there. Otherwise P = 0 would be the least violation of a Lyapunov inequality.
DEPTHS, MARGIN = (1e4, 1e6, 1e2), 0.03
# A search has failed when t is this many times the gap and keeps this share, or after so many stages.
HOPELESS, KEPT, SEARCH_STAGES = 1e3, 0.995, 25


@dataclass(frozen=True, eq=False)
class Phases:
    meter: Meter
    steps: int  # the most for one value of μ
    factor: Factoriser

    def entry(self, blocks: Blocks, x: np.ndarray) -> Iterator[tuple[np.ndarray, str]]:
        """The end of each search, with a note. The last is strictly inside, unless Stuck is raised."""
        linear, is_given = blocks.without(blocks.is_bilinear), x.any()
        is_curved = blocks.is_bilinear & ~blocks.is_equality
        if Constraints(linear).violation(x) >= 0:
            x, is_inside = self._search(linear, ~linear.is_equality, x)
            yield x, "looking for a point inside the linear inequalities"
            if not is_inside:
                raise Stuck
        whole = Constraints(blocks)
        is_off = abs(whole.value(x)[: whole.equalities]).max(initial=0) > SOFTNESS * (1 + abs(x).max())
        if is_off and whole.is_dense and is_curved.any():  # the inequalities may hold only for that reason
            x = self._deepened(blocks.without(is_curved), x, 1.0)
            yield x, "meeting the equalities"
        if whole.violation(x) < 0:
            return
        for depth in (0.0, *DEPTHS) if is_given else (*DEPTHS, 0.0):
            start, margin, note = x, 0.0, "looking for a point inside the bilinear inequalities"
            if depth:
                start, margin = self._deepened(blocks.without(is_curved), x, depth), MARGIN
                note += ", from deep inside the linear ones"
            found, is_inside = self._search(blocks, is_curved, start, margin)
            yield found, note
            if is_inside:
                return
        raise Stuck

    def path(self, constraints: Constraints, objective: Objective, x: np.ndarray) -> BarrierNewton:
        """The first μ is what f can change by within the barrier's unit ball."""
        newton = self._newton(constraints, objective, x, Damping(constraints, x, ROOM), 1.0)
        phi, gradient = newton.barrier, objective.gradient(x)
        if constraints.is_dense:  # a search leaves x huge, and a share of that would outweigh the constants
            h = constraints.value(x)[: constraints.equalities]
            phi.rho = min(phi.rho, max(SOFTNESS**2, h @ h))
        system = phi.local(x, phi.frame(constraints.value(x), None)).system
        phi.mu = abs(float(gradient @ system.least_squares(gradient))) ** 0.5 or 1.0
        phi.rho /= phi.mu
        phi.damping.follow(x)
        return newton

    def centre(self, newton: BarrierNewton, is_done: Callable[[], bool] = lambda: False) -> bool:
        try:
            with self.meter.timing("inner"):
                return any(newton.step() or is_done() for _ in range(self.steps))
        except (Stuck, np.linalg.LinAlgError):
            return False

    def _newton(
        self, constraints: Constraints, objective: Objective, x: np.ndarray, damping: Damping, mu: float
    ) -> BarrierNewton:
        h, softness = constraints.value(x)[: constraints.equalities], (SOFTNESS * max(abs(x).max(), 1)) ** 2
        if not constraints.is_dense:  # its corrections could not keep x in so narrow a valley
            softness = max(SPARSE_SOFTNESS**2, h @ h / (1 + constraints.degree))
        return BarrierNewton(
            Barrier(constraints, objective, damping, self.factor, 0 * h, mu, softness / mu), x, self.meter
        )

    def _deepened(self, blocks: Blocks, x: np.ndarray, depth: float) -> np.ndarray:
        constraints = Constraints(blocks)
        newton = self._newton(constraints, Objective(0 * x), x, Damping(constraints, x, depth), 1.0)
        newton.barrier.rho = max(newton.barrier.rho, (SOFTNESS * depth) ** 2)
        self.centre(newton)
        return newton.x

    def _search(
        self, blocks: Blocks, is_shifted: np.ndarray, x: np.ndarray, margin: float = 0.0
    ) -> tuple[np.ndarray, bool]:
        """Minimise t with A(x) + tT(x) ⪰ 0 in the shifted blocks, until it is negative."""
        size = 1 + max(Constraints(blocks.without(~is_shifted)).violation(x), 0.0)
        wide = shifted(blocks, is_shifted, x, size).narrowed(blocks.without(blocks.is_bilinear), x, margin)
        constraints, x = Constraints(wide), np.append(x, 2 * size - 1)
        t, damping = Objective(np.append(0 * x[1:], 1.0)), Damping(constraints, x, ROOM, MARGIN)
        newton = self._newton(constraints, t, x, damping, size / constraints.degree)
        damping.follow(x)
        for _ in range(SEARCH_STAGES):
            last, is_centred = newton.x[-1], self.centre(newton, lambda: newton.x[-1] < 0)
            now, gap = newton.x[-1], constraints.degree * newton.barrier.mu
            if now < 0 or not is_centred or last >= now > max(HOPELESS * gap, KEPT * last):
                break
            tighten(newton)
        return newton.x[:-1], newton.x[-1] < 0


def tighten(newton: BarrierNewton, keeps_mu: bool = False) -> None:
    """The parameters for the next stage. μ waits while the equalities outweigh the barrier.

    Where the damping is what holds x back, μ·grip falls and μ stays as large as the progress to come.
    """
    assert newton.y is not None
    phi, fall = newton.barrier, newton.barrier.damping.follow(newton.x)
    h = phi.constraints.value(newton.x)[: len(phi.estimate)]
    if not keeps_mu and h @ h <= phi.rho * phi.mu * (1 + phi.constraints.degree):
        phi.mu *= MU_FALL * min(max(fall, 1), MU_RISE)
    phi.estimate, phi.rho = newton.y[: len(h)], max(RHO_FALL * phi.rho, min(phi.rho, LEAST_RHO))

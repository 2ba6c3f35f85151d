"""How many columns a thin multiplier has. The work of a step grows with the cube of that."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pennon._method.mesh.point import MeshPoint
from pennon._method.mesh.thin import ThinPair

# Y grows by at most this share of its columns at once.
WIDENING = 0.5
# After so many steps in a row that nothing has blocked, a column goes if it does less than IDLE gaps of work.
QUIET, IDLE = 10, 3.0


def adapted(pair: ThinPair, blockers: np.ndarray, point: MeshPoint, may_widen: bool) -> ThinPair:
    """After a step from `point`, which the columns of `blockers` have cut short.

    Directions in different parts of a mesh can share a column, so a new one comes only if that has failed.
    """
    Y, rank = pair.Y, pair.Y.shape[1]
    if not blockers.size:
        if pair.blocked <= -QUIET and rank > 1:
            turned = Y @ np.linalg.eigh(Y.T @ (pair.T.diagonal()[:, None] * Y))[1]
            if _work(pair, turned[:, 0], point) < IDLE:
                return replace(pair, Y=turned[:, 1:], blocked=0)
        return replace(pair, blocked=min(pair.blocked, 0) - 1)
    columns = [_scaled(pair, v, point) for v in blockers.T[: max(1, round(WIDENING * rank))]]
    shared = min(_shared(pair, columns[0]), key=lambda other: _upset(pair, other, point))
    if may_widen and (pair.blocked > 0 or _upset(pair, shared, point) > UPSET):
        return replace(pair, Y=np.column_stack([Y, *columns]), blocked=0)
    return replace(pair, Y=shared, blocked=1)


def _shared(pair, v):
    Y = pair.Y
    likeness = (v**3 * pair.T.diagonal() ** 2) @ Y
    axes = np.linalg.eigh(Y.T @ (pair.T.diagonal()[:, None] * Y))[1]
    for k in range(axes.shape[1]):
        yield Y + np.outer(v, axes[:, k] * np.copysign(1, likeness @ axes[:, k]))
        if k == 2: break


def _upset(pair, Y, point):
    return point.weight(pair.A.adjoint(Y) - pair.image) / point.gap


UPSET = 10.0

def _scaled(pair: ThinPair, v: np.ndarray, point: MeshPoint) -> np.ndarray:
    """To the product of a centred column, unless it would then upset stationarity by more than the gap."""
    return v / np.sqrt(max(v @ (pair.T @ v) / point.centre.column, _work(pair, v, point)))


def _work(pair: ThinPair, v: np.ndarray, point: MeshPoint) -> float:
    """The weight of 𝒜*(vv') in the objective, over the gap."""
    return point.weight(pair.A.adjoint(v[:, None])) / point.gap

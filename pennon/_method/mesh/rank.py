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
# A direction may join one of so many of the weakest columns, if that upsets stationarity by so many gaps.
HOSTS, UPSET = 3, 10.0


def adapted(pair: ThinPair, blockers: np.ndarray, point: MeshPoint, may_widen: bool) -> ThinPair:
    """After a step from `point`, which the columns of `blockers` have cut short.

    Directions in different parts of a mesh can share a column, so a new one comes only if that has failed.
    Y is turned to its axes, weakest first: mixed with the strong ones, those would drown in their rounding.
    """
    diagonal, rank = pair.T.diagonal(), pair.Y.shape[1]
    Y = pair.Y @ np.linalg.eigh(pair.Y.T @ (diagonal[:, None] * pair.Y))[1]
    if not blockers.size:
        if pair.blocked <= -QUIET and rank > 1 and _work(pair, Y[:, :1], point) < IDLE:
            return replace(pair, Y=Y[:, 1:], blocked=0)
        return replace(pair, Y=Y, blocked=min(pair.blocked, 0) - 1)

    columns = [_scaled(pair, v, point) for v in blockers.T[: max(1, round(WIDENING * rank))]]
    v, hosts = columns[0], Y[:, :HOSTS]
    # It takes the sign that a host has where it is large itself.
    joined = hosts + np.outer(v, np.copysign(1.0, (v**3 * diagonal**2) @ hosts))
    upsets = [_work(pair, new[:, None], point, old[:, None]) for new, old in zip(joined.T, hosts.T, strict=True)]
    if may_widen and (pair.blocked > 0 or min(upsets) > UPSET):
        return replace(pair, Y=np.column_stack([*columns, Y]), blocked=0)
    Y[:, np.argmin(upsets)] = joined[:, np.argmin(upsets)]
    return replace(pair, Y=Y, blocked=1)


def _scaled(pair: ThinPair, v: np.ndarray, point: MeshPoint) -> np.ndarray:
    """To the product of a centred column, unless it would then upset stationarity by more than the gap."""
    return v / np.sqrt(max(v @ (pair.T @ v) / point.centre.column, _work(pair, v[:, None], point)))


def _work(pair: ThinPair, Y: np.ndarray, point: MeshPoint, instead_of: np.ndarray | None = None) -> float:
    """The weight of what Y adds to 𝒜*(W), over the gap."""
    return point.weight(pair.A.adjoint(Y) - (0 if instead_of is None else pair.A.adjoint(instead_of))) / point.gap

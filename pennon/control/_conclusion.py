"""Choose among the gains that were found, and judge the choice on the user's own plants."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pennon.control._descent import RatedGain
from pennon.control._figures import BREAKDOWN, abscissa
from pennon.control._gains import has_feedthrough
from pennon.control._goals import H2, Norm, Stability
from pennon.control._plant import through
from pennon.control._result import Design
from pennon.control._search import Search, ranked

# A norm often nears its infimum only as a gain grows without end, or as a pole nears the axis. Where that
# spoils the proof, these shares of the norm are given up in turn for a less stiff loop.
CONCESSIONS = (3e-4, 3e-3)
# These are given up only if not even stability can be proved for less.
LAST_RESORTS = (0.03, 0.3, 3.0, math.inf)
# A loop counts as less stiff only by this factor, so that an attained minimum is left as it is.
MILDER = 2.0
# A proof is good enough if its bound is within this share of the norm.
TIGHT = 0.02


def conclude(search: Search, stability: Stability, goal: Norm | None, offset: np.ndarray) -> Design:
    """`stability` has the user's plants. The search ran on plants whose D22 is less by `offset`."""
    if not search.attempts:
        return Design(message="No gain was found.")
    closest, count = ranked(search.attempts)[0].best, len(search.attempts)
    starts = f"{count} start{'s' * (count > 1)}"
    if not closest.is_met:
        reached = f"The lowest abscissa was {closest.figure - stability.margin:.3g}"
        return Design(message=f"No gain was found from {starts}, which does not rule one out. {reached}.")
    designs: list[Design] = []
    for K, is_last_resort in _choices(search, goal):
        if designs and is_last_resort:
            break
        with contextlib.suppress(*BREAKDOWN):
            designs.append(design := _judged(through(K, offset), stability, goal, starts))
            if (design.bound or 0.0) <= (1 + TIGHT) * (design.norm or 0.0):
                return design
    if not designs:
        return Design(message="No gain was found: the stabilising ones make the loop singular, or overflow.")
    design = min(designs, key=lambda each: each.norm or 0.0)
    warning = " The loop is ill-conditioned, so X proves only a larger bound."
    return replace(design, message=design.message + warning)


def _choices(search: Search, goal: Norm | None) -> Iterator[tuple[np.ndarray, bool]]:
    """The gains to judge, best first, and whether each is a last resort."""
    found = sorted((each for descent in search.descents for each in descent.path), key=lambda c: c.figure)
    last = None
    for concession in (goal.resolution, *CONCESSIONS, *LAST_RESORTS) if goal and found else ():
        if (choice := _mildest(found, concession)) is not last:
            yield (last := choice).K, concession in LAST_RESORTS
    yield ranked(search.attempts)[0].best.K, True


def _mildest(found: list[RatedGain], concession: float) -> RatedGain:
    """The gain with the lowest norm, among those near the best that are not needlessly stiff."""
    near = found[:1] + [other for other in found[1:] if other.figure <= found[0].figure + concession]
    least = min(candidate.stiffness for candidate in near)
    return next(candidate for candidate in near if candidate.stiffness <= MILDER * least)


def _judged(K: np.ndarray, stability: Stability, goal: Norm | None, starts: str) -> Design:
    """It raises LinAlgError unless the loops are provably stable, with finite norms."""
    plants, loops = stability.plants, [plant.closed(K) for plant in stability.plants]
    leaks = isinstance(goal, H2) and any(has_feedthrough(plant, K) for plant in plants if not plant.dt)
    if leaks or (X := stability.proofs(K)) is None:
        raise np.linalg.LinAlgError
    alpha, norm, bound = max(map(abscissa, loops)), None, None
    message = f"All {len(X)} loops are stable, with worst" if len(X) > 1 else "The loop is stable, with"
    if goal is None:
        message += f" abscissa {alpha:.3g}."
    else:
        norms, proofs, bounds = zip(*map(goal.proved, loops, X), strict=True)
        if not np.isfinite(norms).all():
            raise np.linalg.LinAlgError
        norm, X, bound = max(norms), list(proofs), max(bounds)
        message += f" {goal.name} norm {norm:.6g}: the lowest from {starts}."
    return Design(message=message, K=K, X=X if len(X) > 1 else X[0], abscissa=alpha, norm=norm, bound=bound)

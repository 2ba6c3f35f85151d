"""The three design functions."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pennon._runtime.meter import TimeIsUp
from pennon._runtime.threads import one_pool
from pennon.control._checks import number
from pennon.control._conclusion import conclude
from pennon.control._goals import H2, HInfinity, Norm, Stability
from pennon.control._models import checked_plants
from pennon.control._plant import through
from pennon.control._result import Design
from pennon.control._search import Search
from pennon.control._starts import Starts, fixed_pole
from pennon.control._task import DesignTask, checked_task

# Up to this many states the matrices are too small to gain from threads.
THREADED_STATES = 300


def stabilize(
    A: Any,
    B: Any = None,
    C: Any = None,
    margin: float = 1e-5,
    time_limit: float | None = None,
    *,
    D22: Any = None,
    pattern: Any = None,
    K0: Any = None,
    starts: int | None = None,
    seed: int = 0,
    order: int = 0,
    dt: float | None = 0,
    bounds: Any = None,
    nmeas: int | None = None,
    ncon: int | None = None,
) -> Design:
    """Find a controller under which every mode decays faster than exp(-margin·t).

    The plant is dx = Ax + Bu, y = Cx + D22 u. A list of matrices has one for each of several plants. `A` may
    also be a StateSpace or a list of them, whose last `nmeas` outputs are y and whose last `ncon` inputs are
    u. `dt` is 0 in continuous time, and True or the period in discrete time.

    The controller has `order` states. Its gain K is [Ak, Bk; Ck, Dk], and so u = Ky for order 0. `pattern`
    is False where K must be zero, and `bounds` is a pair (lower, upper) of limits on the other entries.

    `K0` is a controller to start from. `starts` is the most starts to try; by default that depends on the
    plant's size. `seed` fixes the random ones. After `time_limit` seconds, or on Ctrl-C, the search returns
    what it has.
    """
    plants = checked_plants({"A": A, "B": B, "C": C, "D22": D22}, dt, nmeas, ncon)
    task = checked_task(plants, order, pattern, bounds, K0, starts, seed, time_limit)
    return _design(task, None, number("margin", margin))


def h2(
    A: Any,
    B: Any = None,
    C: Any = None,
    *,
    B1: Any = None,
    C1: Any = None,
    D11: Any = None,
    D12: Any = None,
    D21: Any = None,
    D22: Any = None,
    time_limit: float | None = None,
    pattern: Any = None,
    K0: Any = None,
    starts: int | None = None,
    seed: int = 0,
    order: int = 0,
    dt: float | None = 0,
    bounds: Any = None,
    nmeas: int | None = None,
    ncon: int | None = None,
) -> Design:
    """Find a stabilising controller with a low H₂ norm from w to z. The arguments are those of `hinf`.

    In continuous time the norm is finite only if w does not reach z directly, so the search keeps to such
    controllers.
    """
    given = {"A": A, "B": B, "C": C, "B1": B1, "C1": C1, "D11": D11, "D12": D12, "D21": D21, "D22": D22}
    plants = checked_plants(given, dt, nmeas, ncon)
    task = checked_task(plants, order, pattern, bounds, K0, starts, seed, time_limit)
    return _design(task, H2)


def hinf(
    A: Any,
    B: Any = None,
    C: Any = None,
    *,
    B1: Any = None,
    C1: Any = None,
    D11: Any = None,
    D12: Any = None,
    D21: Any = None,
    D22: Any = None,
    time_limit: float | None = None,
    pattern: Any = None,
    K0: Any = None,
    starts: int | None = None,
    seed: int = 0,
    order: int = 0,
    dt: float | None = 0,
    bounds: Any = None,
    nmeas: int | None = None,
    ncon: int | None = None,
) -> Design:
    """Find a stabilising controller with a low H∞ norm from w to z, on the worst of the plants.

    A plant is dx = Ax + B1 w + Bu, z = C1 x + D11 w + D12 u, y = Cx + D21 w + D22 u. A D that is left out is
    zero. `stabilize` explains the other arguments. The result is the best of several local searches, and a
    better controller may exist.
    """
    given = {"A": A, "B": B, "C": C, "B1": B1, "C1": C1, "D11": D11, "D12": D12, "D21": D21, "D22": D22}
    plants = checked_plants(given, dt, nmeas, ncon)
    task = checked_task(plants, order, pattern, bounds, K0, starts, seed, time_limit)
    return _design(task, HInfinity)


def _design(task: DesignTask, norm: type[Norm] | None, margin: float = 0.0) -> Design:
    is_large = max(plant.n for plant in task.plants) + task.order > THREADED_STATES
    # Overflow and the like are met by judging each gain on its closed loop.
    with one_pool("scipy" if is_large else None, "dense"), np.errstate(all="ignore"):
        return replace(_searched(task, norm, margin), order=task.order, dt=task.plants[0].dt)


def _searched(task: DesignTask, norm: type[Norm] | None, margin: float) -> Design:
    # A controller that is free to do so can subtract D22 u from y, which leaves a simpler plant.
    subtracted = task.plants[0].D22 * task.gains.is_unlimited
    simpler = [replace(plant, D22=plant.D22 - subtracted) for plant in task.plants]
    plants, offset = [plant.augmented(task.order) for plant in simpler], np.pad(subtracted, (task.order, 0))
    gains = task.gains.without_feedthrough(plants) if norm is H2 and not plants[0].dt else task.gains
    if gains is None:
        failure = "No gain was found that keeps w from reaching z directly"
        return Design(message=f"{failure}. For all other gains the H₂ norm is infinite.")
    starts = Starts(simpler, task.order, margin, task.seed)
    search = Search(Stability(plants, gains, margin), starts, task.starts, task.seconds)
    goal = norm(plants, gains) if norm else None
    judge = Stability([plant.augmented(task.order) for plant in task.plants], gains, margin)

    def concluded(ending: str) -> Design:
        design, steps = conclude(search, judge, goal, offset), search.effort.steps
        return replace(design, message=design.message + ending, interrupted=bool(ending), bfgs_steps=steps)

    try:
        for plant in plants:
            if (pole := fixed_pole(plant, gains, margin)) is not None:
                return Design(message=f"No gain was found: no allowed gain moves the pole at {pole:.6g}.")
        given = [] if task.K0 is None else [through(starts.padded(task.K0), -offset)]
        try:
            if goal is None:
                search.stabilize(given)
            else:
                search.minimize(goal, given)
        except TimeIsUp:
            return concluded(" The time limit ended the search.")
        return concluded("")
    except KeyboardInterrupt:  # even while the result was being checked
        return concluded(" The search was interrupted.")

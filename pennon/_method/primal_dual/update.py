"""The next penalties p and the next centring weight μ: a formula, and then its safeguards.

Everything here is a pure function of an Observation, so each rule can be tried without a solve.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pennon._lagrangian.function import Parameters
from pennon._method.primal_dual.observation import Observation
from pennon._method.primal_dual.tuning import Tuning

# θ grows by this power of what a step fell short, so that short steps are followed by centring.
CAUTION = 1.5
# p stays at least this many times the violation, so that x is never close to a pole of F.
MARGIN = 2.0
# After so many updates in a row that this kept above BLOCKED_RATIO times the last p, a run is blocked.
BLOCKED_UPDATES, BLOCKED_RATIO = 5, 0.9
# The rounding error of T is about this share of its norm.
ROUNDING = 3e-12
# Below this relative gap, a linear solve with a larger error than the gap is failing, and p is raised ...
END_GAME, RAISE = 1e-3, 5.0
# ... unless that error is below the default tolerance.
HARMLESS = 1e-7
# CG is struggling when it needs more steps than this for a Newton system.
CG_STEPS = 50
# A held p is halved when the error falls by less than SLOW, and is too many times Nμ for μ to be the cause.
SLOW, BEYOND_CENTRING = 0.6, 3.0
# While p rests on a floor, μ falls by no more than this factor, for the multipliers to keep up.
THETA_ON_FLOOR = 0.2
# After a long step μ falls this much faster than p. Where the interior is thin, U would else grow like μ/p.
LONG_STEP, OUTPACE = 0.85, 0.6
# But while ⟨A, W⟩ < 0, U has to grow, and it stays centred only if Nμ is this many times as large.
SUPPORT = 10.0
# Equalities have no pole, so their penalty can be this share of p.
EQUALITY_SHARE = 1e-4
# That share falls by this factor whenever the equalities' part of the gap is so many times the rest.
STIFFEN = 10.0


@dataclass(frozen=True)
class Memory:
    """What one update leaves to the next."""

    blocked_updates: int = 0
    hold: float = 0.0  # the floor of p that the linear algebra needs
    is_held_for_cg: bool = False
    error: float = math.inf
    equality_share: float = EQUALITY_SHARE

    @property
    def is_blocked(self) -> bool:
        """The violation keeps p from falling, so the problem may be infeasible."""
        return self.blocked_updates >= BLOCKED_UPDATES


def update(seen: Observation, memory: Memory, tuning: Tuning) -> tuple[Parameters, Memory]:
    """p·tr W ← θ⟨T, W⟩/(1 + σ) and Nμ ← σp·tr W, within the safeguards."""
    theta = tuning.fixed_theta or min(1.0, tuning.least_theta + (1 - seen.step) ** CAUTION)
    wanted = theta * seen.gap / (1 + tuning.sigma)
    ratio = wanted / seen.shifted if seen.shifted and not tuning.fixed_theta else theta

    for remember in (count_blocked_updates, hold_for_linear_algebra, stiffen_equalities):
        memory = remember(seen, memory)
    ratio = min(1.0, max(ratio, clear_of_the_pole(seen), tuning.least_ratio))
    floor = max(above_rounding(seen), memory.hold)
    scalar = max(ratio * seen.p.scalar, tuning.scalar_floor, floor)
    matrix = max(ratio * seen.p.matrix, tuning.matrix_floor, floor)

    if scalar > ratio * seen.p.scalar and matrix > ratio * seen.p.matrix:
        cap = centring_on_a_floor(seen, theta)
    elif memory.is_blocked:
        cap = centring_while_blocked(seen)
    else:
        cap = centring_after_a_long_step(seen, ratio, tuning)
    centring = min(tuning.sigma * max(wanted, ratio * seen.shifted), cap)

    new = parameters(scalar, matrix, centring, seen.degree, seen.trace, memory, tuning)
    return new._replace(damping=min(new.damping, seen.p.damping)), memory


def parameters(
    scalar: float, matrix: float, centring: float, degree: int, trace: float, memory: Memory, tuning: Tuning
) -> Parameters:
    """All of them, given Nμ and tr W."""
    mu, equality = centring / max(degree, 1), equality_penalty(scalar, degree, trace, memory)
    return Parameters(max(tuning.equality_floor, equality), scalar, matrix, mu, mu / tuning.radius)


def equality_penalty(scalar: float, degree: int, trace: float, memory: Memory) -> float:
    """The ρ that the equalities need, which may be below the one in F."""
    return memory.equality_share * min(1.0, scalar) / max(1.0, trace / max(degree, 1))


# Safeguards of p


def clear_of_the_pole(seen: Observation) -> float:
    """The least ratio of the new p to the old one."""
    return MARGIN * seen.used


def count_blocked_updates(seen: Observation, memory: Memory) -> Memory:
    is_blocked = clear_of_the_pole(seen) > BLOCKED_RATIO
    return replace(memory, blocked_updates=memory.blocked_updates + 1 if is_blocked else 0)


def above_rounding(seen: Observation) -> float:
    return ROUNDING * seen.size


def hold_for_linear_algebra(seen: Observation, memory: Memory) -> Memory:
    """Keep p where the linear systems can still be solved, for as long as the multipliers make progress."""
    error, p = max(abs(seen.complementarity), seen.violated * seen.shifted), max(seen.p.scalar, seen.p.matrix)
    if factor_is_failing(seen):
        memory = replace(memory, hold=RAISE * p)
    elif memory.is_held_for_cg and not seen.cg_steps:  # a direct backend has taken over
        memory = replace(memory, hold=0.0, is_held_for_cg=False)
    elif memory.hold and hold_is_in_the_way(seen, error, memory.error):
        memory = replace(memory, hold=memory.hold / 2)
    elif not memory.hold and cg_is_struggling(seen):
        memory = replace(memory, hold=p, is_held_for_cg=True)
    return replace(memory, error=error)


def factor_is_failing(seen: Observation) -> bool:
    is_end_game = not seen.cg_steps and seen.is_convex and seen.relative_gap < END_GAME
    return is_end_game and seen.solve_error > max(seen.relative_gap, HARMLESS)


def cg_is_struggling(seen: Observation) -> bool:
    """Its steps grow in number as p falls."""
    return seen.cg_steps > CG_STEPS and seen.degree > 0


def hold_is_in_the_way(seen: Observation, error: float, previous: float) -> bool:
    return error > max(SLOW * previous, BEYOND_CENTRING * seen.p.centring * seen.degree)


def stiffen_equalities(seen: Observation, memory: Memory) -> Memory:
    return stiffer(memory, seen.equality_lag, seen.gap)


def stiffer(memory: Memory, lag: float, gap: float) -> Memory:
    if lag > STIFFEN * gap:
        return replace(memory, equality_share=memory.equality_share / STIFFEN)
    return memory


# Safeguards of μ. Each gives the largest Nμ.


def centring_on_a_floor(seen: Observation, theta: float) -> float:
    """The gap can then fall only through μ, which waits until the solves are good enough to show it."""
    return (1.0 if factor_is_failing(seen) else max(theta, THETA_ON_FLOOR)) * (seen.p.centring * seen.degree)


def centring_while_blocked(seen: Observation) -> float:
    """U must grow into a proof of infeasibility, but μ not."""
    return seen.p.centring * seen.degree


def centring_after_a_long_step(seen: Observation, ratio: float, tuning: Tuning) -> float:
    if seen.step <= LONG_STEP:
        return math.inf
    fall = min(OUTPACE * ratio, tuning.centring_fall)
    return max(fall * (seen.p.centring * seen.degree), -SUPPORT * seen.complementarity)

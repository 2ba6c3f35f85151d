"""The tuning of each kind of run, in scaled units."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pennon._lagrangian.iterate import Outset


@dataclass(frozen=True)
class Tuning:
    first_penalty: float
    first_multiplier: float  # as a multiple of the natural one
    least_theta: float  # the factor by which the gap is to fall after full steps
    sigma: float = 0.5  # Nμ as a multiple of p·tr W: how much of the gap is the centring's
    scalar_floor: float = 1e-11  # of p
    matrix_floor: float = 1e-11
    equality_floor: float = 1e-10  # of ρ: what refinement can still undo
    radius: float = 1e5  # the damping keeps each eigenvalue of T from drifting far beyond this
    least_ratio: float = 0.0  # of a new p to the old one
    centring_fall: float = 1.0  # the largest ratio of a new μ to the old one, after a long step
    fixed_theta: float | None = None  # where the user sets the speed of p


# A start that is larger than the solution costs a step or two, and one that is smaller costs dozens.
BOLD = Tuning(first_penalty=30.0, first_multiplier=2.0, least_theta=0.1)
# Second-order cones have two eigenvalues each, and need less centring. With more, thousands of them creep.
# They also gain nothing from a large first p. That saves a tenth of the steps, and more off the path.
BOLD_CONES = replace(BOLD, sigma=0.04, first_penalty=1.0)
# Every clique of a decomposed block starts with the multiplier of a whole block, which adds up to too much.
# Less saves a seventh of the steps on bands and rings.
BOLD_CLIQUES = replace(BOLD, first_penalty=1.0, first_multiplier=0.01)
# For ill-posed problems: p stays large, and the multiplier updates do the work.
CAUTIOUS = replace(
    BOLD, first_multiplier=1.0, least_theta=0.3, sigma=0.1, scalar_floor=1e-4, matrix_floor=1e-4, radius=1e7
)
# Near a solution the multiplier updates converge fast by themselves. A slow fall of p spares CG steps.
# Scalar constraints alone gain nothing from this, since they change sides.
WARM = replace(BOLD, least_theta=0.05, least_ratio=0.5, centring_fall=0.05)
# A nonconvex run must not forget where it started ...
LOCAL = Tuning(first_penalty=1.0, first_multiplier=1.0, least_theta=0.2, radius=1e4)
# ... and its second try must hardly leave the feasible set.
CONFINED = Tuning(first_penalty=0.01, first_multiplier=100.0, least_theta=0.3, radius=1e3)


def tuning_for(outset: Outset) -> Tuning:
    tuning, needs = _preset(outset), outset.model.needs
    if needs.vanishing_penalty:
        tuning = replace(tuning, scalar_floor=BOLD.scalar_floor, matrix_floor=BOLD.matrix_floor)
    return replace(tuning, equality_floor=max(tuning.equality_floor, needs.equality_floor))


def resumes_updates(outset: Outset) -> bool:
    """The multiplier updates make the most of a warm start, if they can close its gap.

    On cliques they can take several times the steps of a cold start, so there it follows the path.
    """
    model = outset.model
    needs_path = model.needs.vanishing_penalty or (model.is_decomposed and model.is_convex)
    return outset.start.is_warm and not needs_path


def _preset(outset: Outset) -> Tuning:
    model = outset.model
    if resumes_updates(outset) and model.has_curved_cones:
        return WARM
    if not model.is_convex:
        return CONFINED if outset.is_cautious else LOCAL
    if outset.is_cautious:
        return CAUTIOUS
    if model.is_decomposed:
        return BOLD_CLIQUES
    return BOLD_CONES if model.has_curved_cones and not model.blocks else BOLD

"""From a centred point to one that is stationary to nearly all digits."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pennon._method.interior.barrier import Barrier
from pennon._method.interior.constraints import Constraints, joined

# Newton's method needs this many steps from a centred point, if it converges at all.
ROUNDS = 2


def polished(phi: Barrier, x: np.ndarray, y: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Candidates. The small eigenvalues of S have too few digits for μS⁻¹, so y moves by increments.

    The first is stationary with the damping, which is all there is if the optimum is not attained.
    The second solves ∇f = J'y at x, and the others follow it by Newton steps, which need a unique optimum.
    """
    constraints, m, gradient = phi.constraints, len(phi.estimate), phi.objective.gradient(x)
    here = phi.local(x, frame := phi.frame(constraints.value(x), y))
    y, nu = joined(y[:m], frame.W), phi.mu * phi.damping.nu
    yield x, _projected(constraints, here.balanced(y, gradient + phi.mu * phi.damping.pull(x) + nu @ here.J))
    y = here.balanced(y - nu, gradient)
    yield x, _projected(constraints, y)
    for _ in range(ROUNDS):
        here.system.bend(phi.curvature(x, y))
        if (solve := here.system.factor(0.0)) is None:
            return
        d = solve(y @ here.J - gradient)
        x, y = x + d, y - frame.response(here.J @ d)
        here, gradient = phi.local(x, frame), phi.objective.gradient(x)
        y = here.balanced(y, gradient)
        yield x, _projected(constraints, y)


def _projected(constraints: Constraints, y: np.ndarray) -> np.ndarray:
    spectra = map(np.linalg.eigh, constraints.stacks(y))
    return joined(y[: constraints.equalities], [V * np.maximum(w, 0)[:, None] @ V.mT for w, V in spectra])

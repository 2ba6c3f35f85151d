"""Bilinear models as textbooks state them, none with a start."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from benchmarks.models.bilinear import dynamic, quadratic, robust, squares, trusses
from benchmarks.models.bilinear.references import Posed

# Each kind, with the number of plants that are drawn for it.
_SEEDED: dict[str, tuple[Callable[[int], Posed], int]] = {
    "LQ state feedback": (quadratic.lq_feedback, 20),
    "LQ in discrete time": (quadratic.lq_feedback_discrete, 3),
    "LQ with a product of three": (quadratic.lq_feedback_cubic, 3),
    "LQ with a limit on the gain": (quadratic.gain_limit, 3),
    "LQ output feedback": (quadratic.output_feedback_lq, 3),
    "LQ output feedback in discrete time": (partial(quadratic.output_feedback_lq, discrete=True), 2),
    "One gain for three plants": (quadratic.simultaneous_stabilisation, 2),
    "Decay rate": (robust.decay_rate, 2),
    "Robust H₂": (robust.robust_h2, 3),
    "Robust H∞": (robust.robust_hinf, 3),
    "Full-order H₂": (dynamic.full_order_h2, 3),
    "Observer and gain at once": (dynamic.observer_based, 3),
}
_FIXED: dict[str, list[Callable[[], Posed]]] = {
    "PID by H∞": [robust.pid_hinf],
    "Reduced-order LQG": [dynamic.reduced_order_lqg],
    "Region of attraction": [squares.region_of_attraction, partial(squares.region_of_attraction, True)],
    "Truss vibration and buckling": [trusses.truss_frequency, trusses.truss_buckling],
}


def models(first_seed: int) -> dict[str, list[Callable[[], Posed]]]:
    """The models of each kind."""
    seeded: dict[str, list[Callable[[], Posed]]] = {
        kind: [partial(build, first_seed + k) for k in range(count)]
        for kind, (build, count) in _SEEDED.items()
    }
    return seeded | _FIXED

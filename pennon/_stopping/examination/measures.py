"""NAG's absolute measures of a point and its multipliers."""

from __future__ import annotations

import numpy as np

from pennon._linalg.definite import negative_part
from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Measures
from pennon._stopping.examination import terms


def measure(
    data: ProblemData, x: np.ndarray, W: Multipliers, before: np.ndarray, negligible: float
) -> Measures:
    """For a minimisation without penalties. `before` is the point of the last outer iteration."""
    image, products = terms.combination(data, x, W)
    residual = data.c + data.H @ x - image
    slacks, sides = terms.row_slacks(data, x)[0], np.r_[W.bounds, W.rows]
    is_equality = np.r_[data.lower == data.upper, data.row_lower == data.row_upper]
    of_rows = np.where(sides != 0, abs(slacks), 0) * sides
    of_cones = _most(-data.cones.eigenvalues(data.cones.value(x))[0])
    of_matrices = max(negative_part(terms.slack_matrix(data, x), negligible), of_cones)
    return Measures(
        optimality=float(np.linalg.norm(residual)),
        feasibility=(_most(-slacks[is_equality]), _most(-slacks[~is_equality]), of_matrices),
        complementarity=(
            _most(of_rows[is_equality]),
            _most(of_rows[~is_equality]),
            _most(abs(products[np.count_nonzero(sides) :])),
        ),
        duality_gap=abs(float(products.sum() + x @ residual)),
        precision=abs(data.objective(x) - data.objective(before)),
        scalar_penalty=None,
        matrix_penalty=None,
    )


def _most(values: np.ndarray) -> float:
    return float(values.max(initial=0.0))

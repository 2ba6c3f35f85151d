"""The errors of a point and its multipliers."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import NUMPY
from pennon._linalg.definite import negative_part
from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Errors
from pennon._runtime.options import Options
from pennon._stopping.examination import terms
from pennon._stopping.formulas import Sums, Yardstick


def examine(
    data: ProblemData,
    x: np.ndarray,
    W: Multipliers,
    options: Options,
    negative_part: Callable[[sp.csc_array, float], float] = negative_part,
    is_estimate: bool = False,
) -> Errors:
    """For a minimisation. W must be positive semidefinite.

    Where `negative_part` gives only an estimate for A(x) itself, the blocks are not tested row by row.
    """
    image, products = terms.combination(data, x, W)
    sums = Sums.of(NUMPY, x, data.c, data.c + data.H @ x, image, [products])
    yardstick = Yardstick(NUMPY, data.c, data.constant, data.largest_constant(), data.is_linear, options)

    (slacks, sizes), A, cones = terms.row_slacks(data, x), terms.slack_matrix(data, x), data.cones
    (low, high), tolerance = cones.eigenvalues(cones.value(x)), options.stop_tolerance_feasibility
    violation, feasibility = 0.0, NUMPY.largest(-slacks / (1 + sizes))
    if yardstick.reports_dimacs:
        expected = tolerance * (1 + yardstick.largest_constant)
        violation = max(negative_part(A, expected), NUMPY.largest(-slacks), NUMPY.largest(-low))
        bound = max(violation, expected)  # on the violation of a block
    if not yardstick.checks_dimacs:
        of_blocks = negative_part(terms.relative(A, 1 + (largest := _largest_entries(data, A))), tolerance)
        feasibility = max(feasibility, of_blocks, NUMPY.largest(-low / (1 + np.maximum(high, -low))))
        bound = max(of_blocks, tolerance) * (1 + NUMPY.largest(largest))

    def own_violation(negligible: float) -> float:
        lengths = cones.sums((abs(cones.matrix(data.n)) @ abs(x) + abs(cones.h)) ** 2) ** 0.5
        of_cones = NUMPY.largest(-low / (1 + lengths))
        if is_estimate or bound <= negligible:
            return of_cones
        of_terms = terms.diagonal_sizes(data, data.entries.value * data.entries.monomials(x))
        return max(of_cones, negative_part(terms.relative(A, 1 + abs(A.diagonal()) + of_terms), negligible))

    return yardstick.row_by_row(
        yardstick.errors(sums, violation, feasibility),
        sums,
        lambda: abs(data.H) @ abs(x) + terms.combination_sizes(data, x, W),
        own_violation,
    )


def _largest_entries(data: ProblemData, A: sp.csc_array) -> np.ndarray:
    """For each row, the largest entry of its inequality."""
    owner, largest = np.repeat(np.arange(len(data.sizes)), data.sizes), np.zeros(len(data.sizes))
    np.maximum.at(largest, owner[A.indices], abs(A.data))
    return largest[owner]

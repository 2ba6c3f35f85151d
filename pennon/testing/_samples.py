"""Small problems that between them have every kind of term in their Hessians."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._cones.cone import Cone
from pennon._lagrangian.function import Lagrangian, Parameters, Point
from pennon._lagrangian.hessian import HessianView
from pennon._lagrangian.sparsity import LONG_ROW, Sparsity
from pennon._lagrangian.structure import HessianStructure
from pennon._lagrangian.vector import ConeVector
from pennon._linalg.arrays import Array, arrays_like, to_numpy
from pennon._presolve.pipeline import presolve
from pennon._presolve.presolved import Presolved
from pennon._presolve.task import Task
from pennon._problem.problem import Problem, data_of
from pennon._runtime.meter import Meter
from pennon._runtime.options import make_options

Random = np.random.Generator
Convert = Callable[[np.ndarray], Array]


class Sample:
    """A problem, and the solver's own view of it at random points. Every problem is feasible at 0."""

    def __init__(self, problem: Problem, options: dict[str, Any]) -> None:
        checked = make_options(options)
        self.problem, self._meter = problem, Meter(checked)
        # Unscaled, so that the data decides what is definite.
        unscaled = replace(checked, acceleration="no")
        self.model = Presolved(presolve(Task.of(data_of(problem), checked), unscaled), checked).model
        self.structure = HessianStructure(self.model, Sparsity(self.model), checked, self._meter.checkpoint)

    def point(self, random: Random, is_barrier: bool = True) -> Point:
        U = ConeVector(self._multiplier(cone, random) for cone in self.model.cones)
        F = Lagrangian(
            self.model, U, Parameters(equality=0.1, scalar=0.7, matrix=1.3), self._meter, is_barrier
        )
        x = self.model.arrays.asarray(random.uniform(-0.1, 0.1, self.model.n))
        while F.at(2 * x) is None:  # stay well inside the domain
            x = x / 2
        point = F.at(x)
        assert point is not None
        return point

    def hessian(self, point: Point) -> HessianView:
        return HessianView(self.structure, point, point.V, point.V)

    def matrix(self, point: Point) -> np.ndarray:
        """The Hessian from a view of its own, which no backend has touched."""
        return to_numpy(self.hessian(point).dense())

    def _multiplier(self, cone: Cone, random: Random) -> Array:
        if not cone.blocks:
            return cone.arrays.asarray(random.uniform(0.5, 2, cone.rows.shape[0]))
        U = positive_definite(random, cone.map.count, cone.map.order)
        if cone.map.count == 1:  # one eigenvalue stands out, as it does near a solution of low rank
            U += 500 * U[:, :, :1] * U[:, :1, :]
        return cone.arrays.asarray(U)


def symmetric(random: Random, *shape: int) -> np.ndarray:
    X = random.standard_normal((*shape, shape[-1]))
    return (X + X.mT) / 2


def positive_definite(random: Random, count: int, order: int) -> np.ndarray:
    X = symmetric(random, count, order)
    return X @ X / order + np.eye(order) / 2


def _one_variable(random: Random, convert: Convert) -> Problem:
    return Problem(convert(np.ones(1)), bounds=(-1, 1))


def _one_block(random: Random, convert: Convert) -> Problem:
    problem = Problem(convert(random.standard_normal(40)), bounds=(-1, 1))
    problem.add_matrix_inequality(-np.eye(10), list(symmetric(random, 40, 10)))
    return problem


def _small_blocks(random: Random, convert: Convert) -> Problem:
    """A chain in shuffled variables. Its links have unequal numbers of them, so the batch is padded."""
    problem, shuffled = Problem(convert(random.standard_normal(64)), bounds=(-1, 1)), random.permutation(64)
    for k in range(30):
        variables = shuffled[2 * k : 2 * k + 2 + k % 3]
        problem.add_matrix_inequality(-np.eye(3), {i: symmetric(random, 3) for i in variables})
    return problem


def _long_rows(random: Random, convert: Convert, corner: float = 3.0) -> Problem:
    n = LONG_ROW + 10
    diagonal, beside = np.r_[corner, np.full(n - 1, 3.0)], np.full(n - 1, -1.0)
    H = sp.diags_array([beside, diagonal, beside], offsets=(-1, 0, 1))
    problem = Problem(convert(random.standard_normal(n)), H, bounds=(-1, 1))
    B = random.standard_normal((2, n)) / n**0.5
    B[0, 0] = 3.0
    problem.add_linear(B, [0, -1], [0, np.inf])
    problem.add_linear(sp.eye_array(4, n, k=1) - sp.eye_array(4, n, k=9), [0, 0, -1, -1], [0, 0, 1, np.inf])
    return problem


def _convex_by_long_rows(random: Random, convert: Convert) -> Problem:
    return _long_rows(random, convert, corner=-4.0)


def _saddle(random: Random, convert: Convert) -> Problem:
    """Indefinite, although the diagonal is positive."""
    H = 2 * np.eye(12) + 5 * (np.eye(12, k=1) + np.eye(12, k=-1))
    return Problem(convert(random.standard_normal(12)), H, bounds=(-1, 1))


def _bilinear(random: Random, convert: Convert) -> Problem:
    problem = Problem(convert(random.standard_normal(9)), bounds=(-1, 1))
    for order, first in ((5, 0), (3, 2), (3, 5)):
        A = {i: symmetric(random, order) for i in range(first, first + 3)}
        pairs = [(first, first), (first, first + 1), (first + 2, 8)]
        problem.add_matrix_inequality(
            -np.eye(order), A, {pair: 3 * symmetric(random, order) for pair in pairs}
        )
    return problem


PROBLEMS: dict[str, Callable[[Random, Convert], Problem]] = {
    "one dense block": _one_block,
    "many small blocks": _small_blocks,
    "one variable": _one_variable,
    "long rows and equalities": _long_rows,
    "a saddle": _saddle,
    "bilinear terms": _bilinear,
    "long rows that outweigh negative curvature": _convex_by_long_rows,
}


def make_sample(name: str, like: Array | None = None, **options: Any) -> Sample:
    return Sample(PROBLEMS[name](np.random.default_rng(0), arrays_like(like).asarray), options)

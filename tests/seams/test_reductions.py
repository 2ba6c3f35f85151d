"""Points, multipliers and certificates travel through each step of presolve, both ways."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag

import pennon
from core_checks import assert_optimal
from core_problems import in_other_units, planted_optimum, symmetric
from internals import pipeline_of
from pennon._presolve.forms import Form, Forms
from pennon._presolve.presolved import Presolved
from pennon._presolve.reduction import Reduction
from pennon._presolve.rotation import RotatedCones
from pennon._problem.data import NO_VARIABLE
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Solution
from pennon._runtime.options import Options
from pennon.protocols import MatrixBlock


def whole(W):
    return block_diag(np.zeros((0, 0)), *(M.toarray() if sp.issparse(M) else M for M in W.matrices))


def awkward(seed):
    """Odd units, parallel rows, and an inequality of two interleaved blocks, a scalar and a constant."""
    rng, (statement, _) = np.random.default_rng(seed), planted_optimum(seed, "mixed")
    problem = in_other_units(statement, 10.0 ** rng.integers(-3, 4, 8)).problem()
    problem.add_linear(np.outer([1, -3], np.arange(8.0)), [0, 0], None)
    label = np.array([0, 1, 2, 0, 1, 3])
    A = symmetric(rng, 8, 6) * (label[:, None] == label) * (label < 3)
    problem.add_matrix_inequality(-9 * np.eye(6), A)
    problem.add_second_order_cones(rng.standard_normal((8, 8)), 9.0, [4, 3, 1], rotated=[False, True, False])
    return problem


def lagrangian(data, x, W):
    """f(x) - Σ multiplier × slack."""
    value, at, factors = x @ (data.c + data.H @ x / 2), data.entries, np.r_[x, 1.0]
    for Bx, lower, upper, y in (
        (x, data.lower, data.upper, W.bounds),
        (data.B @ x, data.row_lower, data.row_upper, W.rows),
    ):
        slacks = np.c_[Bx - lower, upper - Bx]
        value -= slacks[y != 0] @ y[y != 0]
    value -= data.cones.value(x) @ W.cones.values
    weights = whole(W)[data.offsets[at.block] + at.row, data.offsets[at.block] + at.column]
    terms = np.where(at.variable == NO_VARIABLE, -1.0, factors[at.variable]) * at.value
    return value - (np.where(at.row == at.column, 1, 2) * terms) @ weights


@pytest.mark.parametrize("seed", range(3))
def test_each_step_keeps_the_lagrangian_and_can_be_undone(seed):
    rng = np.random.default_rng(seed)
    presolved = Presolved(pipeline_of(awkward(seed)), Options())
    model = presolved.model
    W = [cone.project(cone.map.apply(rng.standard_normal(model.n))) for cone in model.cones]
    after = Solution(rng.standard_normal(model.n), presolved.placement.from_cones(W))
    problems = [presolved.pipeline.data, *(step.reduced for step in presolved.pipeline.steps)]
    for k, step in reversed(list(enumerate(presolved.pipeline.steps))):
        before = step.back(after)
        values = [lagrangian(problems[k + i], s.x, s.multipliers) for i, s in enumerate((before, after))]
        assert values[0] == pytest.approx(getattr(step, "cost", 1.0) * values[1], rel=1e-10)
        again = step.forward(before)
        np.testing.assert_allclose(again.x, after.x)
        np.testing.assert_allclose(again.multipliers.signed_rows(None), after.multipliers.signed_rows(None))
        np.testing.assert_allclose(*(whole(s.multipliers) for s in (again, after)))
        if not isinstance(step, RotatedCones):  # it pads a cone of one row, which has no use for two numbers
            np.testing.assert_allclose(again.multipliers.cones.values, after.multipliers.cones.values)
        after = before


class WithACopy(Reduction):
    """Adds a variable that an equality ties to the first one."""

    def __init__(self, data):
        n = data.n
        tie = sp.csr_array(([1.0, -1.0], ([0, 0], [0, n])))
        self.reduced = replace(
            data,
            c=np.r_[data.c, 0],
            H=sp.csr_array(sp.block_diag([data.H, [[0.0]]])),
            lower=np.r_[data.lower, -np.inf],
            upper=np.r_[data.upper, np.inf],
            B=sp.csr_array(sp.vstack([sp.hstack([data.B, sp.csr_array((data.B.shape[0], 1))]), tie])),
            row_lower=np.r_[data.row_lower, 0],
            row_upper=np.r_[data.row_upper, 0],
        )

    def forward(self, solution):
        x, W = solution.x, solution.multipliers
        W = W and Multipliers(np.r_[W.bounds, [[0, 0]]], np.r_[W.rows, [[0, 0]]], W.matrices)
        return replace(solution, x=None if x is None else np.r_[x, x[0]], multipliers=W)

    def back(self, solution):
        x, W = solution.x, solution.multipliers
        W = W and Multipliers(W.bounds[:-1], W.rows[:-1], W.matrices)
        return replace(solution, x=None if x is None else x[:-1], multipliers=W)


def test_a_step_may_add_variables(monkeypatch):
    def longer(forms):
        yield Form(forms.task.data, forms.task.steps, forms.task).then(WithACopy(forms.task.reduced))

    monkeypatch.setattr(Forms, "__iter__", longer)
    statement, value = planted_optimum(0, "mixed")
    cold = statement.solve(x0=0.5)
    warm = statement.solve(warm_start=cold)
    for result in (cold, warm):
        assert_optimal(statement, result, value)
    assert warm.newton_steps < cold.newton_steps / 3


class Constant(MatrixBlock):
    count, order, variables = 1, 2, np.array([[0]])

    def value(self, x):
        return np.eye(2)[None]

    def apply(self, v):
        return np.zeros((1, 2, 2))

    def adjoint(self, W):
        return np.zeros(self.n)


def with_a_constant_block(problem):
    block = Constant()
    block.n = problem.n_variables
    problem.add_matrix_block(block)
    return problem


def test_a_users_block_leaves_the_rest_scaled():
    statement, value = planted_optimum(1, "sdp")
    statement = in_other_units(statement, 10.0 ** np.arange(-4, 4))
    plain, result = statement.solve(), pennon.solve(with_a_constant_block(statement.problem()))
    assert (result.status, result.objective) == ("optimal", pytest.approx(value, rel=1e-6))
    assert result.newton_steps <= plain.newton_steps + 3


def test_a_constant_block_does_not_slow_control1(data):
    plain, problem = (pennon.read(data / "sdp" / "control1.dat-s.gz") for _ in range(2))
    result = pennon.solve(with_a_constant_block(problem))
    assert result.status == "optimal"
    assert result.newton_steps <= 1.25 * pennon.solve(plain).newton_steps


class Stack:
    """Only the members that a block must have."""

    def __init__(self, A0, A):
        self.A0, self.A, self.count, self.order, self.variables = A0, A, 1, len(A0), np.arange(len(A))[None]

    def value(self, x):
        return self.apply(x) - self.A0

    def apply(self, v):
        return np.tensordot(v, self.A, 1)[None]

    def adjoint(self, W):
        return np.tensordot(self.A, W[0], 2)


@pytest.mark.parametrize("backend", ["dense", "cg"])
def test_a_users_block_in_odd_units_is_scaled_itself(backend):
    statement, value = planted_optimum(2, "sdp")
    statement = in_other_units(statement, 10.0 ** np.arange(-4, 4))
    problem = pennon.Problem(statement.c)
    for A0, A, _ in statement.blocks:
        problem.add_matrix_block(Stack(A0, A))
    result = pennon.solve(problem, backend=backend)
    assert_optimal(statement, result, value)
    assert result.newton_steps <= statement.solve(backend=backend).newton_steps + 5

"""`optimal` is true in any units and from any origin, and such problems do end `optimal`."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear

import pennon
from core_problems import in_other_units, planted_optimum
from pennon.cvxpy import PENNON


def solved(objective, *constraints, **options):
    prob = cp.Problem(objective, list(constraints))
    prob.solve(solver=PENNON(), **options)
    assert prob.status == "optimal"
    return prob.value


def from_origin(statement, origin):
    """The same problem in x + origin."""
    return replace(
        statement,
        c=statement.c - statement.H @ origin,
        constant=statement.objective(-origin),
        lower=statement.lower + origin,
        upper=statement.upper + origin,
        row_lower=statement.row_lower + statement.B @ origin,
        row_upper=statement.row_upper + statement.B @ origin,
        blocks=[(A0 + np.tensordot(origin, A, 1), A) for A0, A, _ in statement.blocks],
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["sdp", "qp", "mixed"])
@pytest.mark.parametrize(
    ("size", "cost", "far"), [(1e-6, 1e-9, 0), (1e7, 1e-8, 0), (1e-7, 1e9, 0), (1, 1, 1e4)]
)
def test_a_restated_problem_has_the_same_optimum(seed, kind, size, cost, far):
    (original, value), rng = planted_optimum(seed, kind), np.random.default_rng(seed)
    origin, units = far * rng.standard_normal(8), size * 10 ** rng.uniform(-1, 1, 8)
    moved = from_origin(original, origin)
    priced = replace(moved, c=cost * moved.c, H=cost * moved.H, constant=cost * moved.constant)
    result = in_other_units(priced, units).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cost * value, rel=2e-5, abs=0)
    assert original.violation(units * result.x - origin) < 1e-5


@pytest.mark.parametrize("wealth", [1e-6, 1, 1e9])
def test_a_limit_on_a_variance_holds_for_any_wealth(wealth):
    """With uncorrelated assets and no budget, the best holdings are in proportion to gain over variance."""
    gains, spreads, x = np.array([0.03, 0.07, 0.01]), np.array([0.1, 0.3, 0.02]), cp.Variable(3)
    value = solved(cp.Maximize(gains @ x), cp.quad_form(x, np.diag(spreads**2)) <= wealth**2)
    assert value == pytest.approx(wealth * np.linalg.norm(gains / spreads), rel=1e-5)
    assert np.linalg.norm(spreads * x.value) <= (1 + 1e-5) * wealth


def test_a_constant_that_cancels_the_objective_hides_no_error():
    v = cp.Variable(2)
    assert solved(cp.Minimize(cp.sum_squares(v) - 6e3 * cp.sum(v) + 1.8e7), v >= 3002) == pytest.approx(8)
    result = pennon.solve(pennon.Problem([2.0], bounds=(5e6 + 0.25, None), constant=-1e7))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.5, rel=1e-5))


@pytest.mark.parametrize(("window", "status"), [(45, "infeasible"), (120, "optimal")])
def test_a_schedule_at_a_unix_time(window, status):
    problem = pennon.Problem([-1, 1], bounds=(1.8e9, 1.8e9 + window))
    problem.add_linear([-1, 1], lower=90)
    result = pennon.solve(problem)
    assert result.status == status
    assert status == "infeasible" or result.objective == pytest.approx(90, rel=1e-5)


def test_a_tiny_objective_has_its_digits_and_zero_is_called_so():
    x = cp.Variable()
    assert solved(cp.Minimize(x), cp.bmat([[x, 1e-4], [1e-4, 3]]) >> 0) == pytest.approx(1e-8 / 3, 1e-5, 0)
    result = pennon.solve(pennon.Problem([1.0, 1.0], bounds=(0, 1)))
    assert result.status == "optimal" and "zero to within" in result.message


@pytest.mark.parametrize("tolerance", [None, 1e-3])
@pytest.mark.parametrize("load", [1e-5, 1, 1e5])
def test_a_structure_keeps_its_bars(load, tolerance):
    """Equal springs in a row share the material evenly, and n of stiffness x have a compliance of n/x."""
    n = 40
    ends = sp.eye_array(n, n + 1, format="csr") - sp.eye_array(n, n + 1, k=-1, format="csr")
    fixed = np.zeros((n + 1, n + 1))
    fixed[n, n], fixed[n, n - 1], fixed[n - 1, n] = 1, load, load
    problem = pennon.Problem(np.ones(n), bounds=(0, None))
    problem.add_matrix_inequality(-fixed, [ends[[k]].T @ ends[[k]] for k in range(n)])
    result = pennon.solve(problem, tolerance=tolerance)
    assert result.status == "optimal"
    assert result.objective == pytest.approx((n * load) ** 2, rel=10 * (tolerance or 1e-6), abs=0)


@pytest.mark.parametrize("penalty", [1e6, 1e10])
def test_a_stiff_penalty_that_must_be_paid(penalty):
    """A cart that brakes too late, as bounded least squares in the forces and the room that is left."""
    n = 40
    force, position, speed, beyond = (
        cp.Variable(n),
        cp.Variable(n + 1),
        cp.Variable(n + 1),
        cp.Variable(n + 1),
    )
    value = solved(
        cp.Minimize(cp.sum_squares(position) + cp.sum_squares(force) + penalty * cp.sum_squares(beyond)),
        *(
            position[0] == 0,
            speed[0] == 3,
            cp.diff(position) == 0.1 * speed[:-1],
            cp.diff(speed) == 0.1 * force,
        ),
        *(force >= -2, force <= 2, position <= 1 + beyond),
    )
    add, root = 0.1 * np.tri(n + 1, k=-1), penalty**0.5
    free, forced, none = 3 * add.sum(axis=1), add @ add[:, :n], np.zeros((n + 1, n + 1))
    A = np.block([[forced, none], [np.eye(n), none[1:]], [root * forced, root * np.eye(n + 1)]])
    b, limits = np.r_[-free, np.zeros(n), root * (1 - free)], np.repeat([[-2, 0], [2, np.inf]], [n, n + 1], 1)
    assert value == pytest.approx(2 * lsq_linear(A, b, limits, "bvls", tol=1e-15).cost, rel=1e-5)

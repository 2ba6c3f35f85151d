"""`solve_bmi(prob, bound=True)`."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from pennon import InputError
from pennon._relaxation import hierarchy
from pennon._solver import bounding

cp = pytest.importorskip("cvxpy")
from pennon.cvxpy import solve_bmi  # noqa: E402


def proof(prob, **options):
    solve_bmi(prob, bound=True, **options)
    stats = prob.solver_stats.extra_stats
    return stats["bound"], stats["gap"], stats["result"].message


def corners():
    x = cp.Variable(2, value=np.ones(2))
    limits = [x >= -1, x <= 1]
    return x, limits, cp.Problem(cp.Maximize(cp.sum_squares(x) - [0.2, 0.4] @ x), limits)


def test_a_better_point_brings_its_values_and_duals():
    x, limits, prob = corners()
    assert solve_bmi(prob) == pytest.approx(1.4) and prob.solver_stats.extra_stats["bound"] is None
    bound, gap, message = proof(prob)
    assert 2.6 <= bound <= 2.6 + 1e-5 and gap <= 1e-5 and prob.status == "optimal"
    assert x.value == pytest.approx([-1, -1], abs=1e-5)
    assert limits[0].dual_value == pytest.approx([2.2, 2.4], abs=1e-4)
    assert "global optimum" in message and "local" not in message


def test_the_log_shows_each_bound_and_the_finding(capsys):
    proof(corners()[2], verbose=True)
    log = capsys.readouterr().out
    assert "Relaxation of order 1" in log and "closes the gap" in log


def test_a_quadratic_equality():
    Q = np.random.default_rng(0).standard_normal((5, 5))
    x = cp.Variable(5)
    bound, _, _ = proof(cp.Problem(cp.Minimize(cp.quad_form(x, Q + Q.T)), [cp.sum_squares(x) == 1]))
    least = np.linalg.eigvalsh(Q + Q.T)[0]
    assert least - 1e-5 <= bound <= least


def test_the_second_order_closes_what_the_first_leaves():
    """The example of Henrion and Lasserre, whose first order gives -2."""
    x, y = cp.Variable(), cp.Variable()
    matrix = cp.bmat([[1 - 4 * x * y, x], [x, 4 - cp.square(x) - cp.square(y)]])
    prob = cp.Problem(cp.Minimize(x * y), [matrix >> 0])
    bound, gap, _ = proof(prob)
    assert bound == pytest.approx(-1.8926, abs=1e-4) and gap <= 1e-5


def test_a_design_keeps_its_answer_under_a_weak_bound(monkeypatch):
    monkeypatch.setattr(hierarchy, "HIGHEST_ORDER", 1)
    A, B = np.array([[0.0, 1.0], [2.0, -1.0]]), np.array([[0.0], [1.0]])
    P, K = cp.Variable((2, 2), PSD=True), cp.Variable((1, 2))
    closed = A + B @ K
    prob = cp.Problem(cp.Minimize(cp.trace(P)), [closed.T @ P + P @ closed + K.T @ K + np.eye(2) << 0])
    riccati = np.trace(solve_continuous_are(A, B, np.eye(2), np.eye(1)))
    bound, _, _ = proof(prob)
    assert 0 <= bound <= riccati and prob.value == pytest.approx(riccati, rel=1e-5)


def test_infeasibility_is_proved():
    x = cp.Variable(2)
    prob = cp.Problem(cp.Maximize(x[0]), [x[0] * x[1] >= 0.3, cp.sum_squares(x) <= 0.5])
    bound, _, message = proof(prob)
    assert bound == -math.inf and prob.status == "infeasible" and "no point at all" in message


def test_ctrl_c_keeps_the_local_answer(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(bounding, "form_of", interrupt)
    _, _, prob = corners()
    bound, _, message = proof(prob)
    assert prob.value == pytest.approx(1.4) and bound >= 2.6 and "interruption" in message


@pytest.mark.parametrize(
    "atom",
    [
        lambda x: -(x[0] ** 0.0003),
        lambda x: cp.pnorm(x, np.pi),
        lambda x: -cp.geo_mean(x, [1, np.pi]),
        lambda x: x[0] ** 1.0003,
    ],
)
def test_a_rounded_exponent_gets_no_proof(atom):
    """CVXPY's cones take x**0.0003 for 1, which would prove a bound above the optimum."""
    x = cp.Variable(2, bounds=[1, 900])
    with pytest.raises(InputError, match="rounds to a fraction"):
        proof(cp.Problem(cp.Minimize(atom(x)), [x[0] * x[1] <= 900]))


@pytest.mark.parametrize(
    "atom, least",
    [
        (lambda x: x[0] ** 1.5 + cp.abs(x[0] * x[1] - 5), (5 / 3) ** 1.5),
        (lambda x: cp.norm(cp.hstack([x[0] * x[1] - 13, 3])), 5.0),
        (lambda x: cp.lambda_max(cp.diag(cp.hstack([x[0] * x[1], 5 - x[0]]))), 2.5),
        (lambda x: -cp.sqrt(x[0] * x[1]), -3.0),
    ],
)
def test_a_bound_holds_through_convex_atoms(atom, least):
    bound, _, _ = proof(cp.Problem(cp.Minimize(atom(cp.Variable(2, bounds=[1, 3])))))
    assert least - 0.1 <= bound <= least

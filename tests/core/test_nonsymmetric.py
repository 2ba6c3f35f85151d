"""Exponential and power cones in a Problem, against closed forms and the conditions of optimality."""

import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import pennon

N = 6
WEIGHTS = [[0.3, 0.7, 0], [1, 2, 3, 4, 5, 0], [2, 1, 0, 0, 0], [1, 0, 0], [1, 1], [1, 3, 1, 0, 0]]


def on_the_boundary(weights, rng):
    """A point of a power cone, or without weights of an exponential one, and a multiplier for it."""
    if weights is None:
        ratio = rng.uniform(-3, 3)
        return np.array([ratio, 1, math.exp(ratio)]), np.array([-1, ratio - 1, math.exp(-ratio)])
    alpha = np.trim_zeros(np.array(weights) / sum(weights))
    u, v = rng.uniform(0.5, 2, len(alpha)), rng.standard_normal(len(weights) - len(alpha))
    mean, v = np.prod(u**alpha), v / np.linalg.norm(v)
    return np.r_[u, mean * v], np.r_[alpha * mean / u, -v] * (len(v) > 0)


class Planted:
    """Every cone is active at x. The objective is curved, so x is the only solution."""

    def __init__(self, seed=0, like=np.asarray, shift=0.0):
        rng, kinds = np.random.default_rng(seed), [None, None, *WEIGHTS]
        values, multipliers = map(np.concatenate, zip(*(on_the_boundary(w, rng) for w in kinds), strict=True))
        n = len(kinds) + N
        self.G, self.x = rng.standard_normal((len(values), n)), rng.standard_normal(n)
        self.c, self.h = multipliers @ self.G - self.x + shift, values - self.G @ self.x
        self.problem = problem = pennon.Problem(like(self.c), np.eye(n))
        weights, sizes = np.concatenate(WEIGHTS), list(map(len, WEIGHTS))
        assert problem.add_power_cones(self.G[6:], self.h[6:], weights=weights, sizes=sizes) == range(6)
        assert problem.add_exponential_cones(self.G[:3], self.h[:3]) == range(1)
        assert problem.add_exponential_cones(sp.csr_array(self.G[3:6]), self.h[3:6]) == range(1, 2)

    def check(self, result, tolerance=1e-5):
        assert result.status == "optimal"
        np.testing.assert_allclose(np.from_dlpack(result.x), self.x, atol=tolerance)
        y = in_dual_cones(result, WEIGHTS)
        np.testing.assert_allclose(y @ self.G, self.c + np.from_dlpack(result.x), atol=1e-5)


def in_dual_cones(found, weights):
    """The multipliers of a Result or a Certificate, end to end."""
    exponential, power = (
        list(map(np.from_dlpack, own)) for own in (found.exponential_multipliers, found.power_multipliers)
    )
    for u, v, w in exponential:
        assert u <= 1e-7 and w >= -1e-7 and (u > -1e-7 or -u * math.exp(v / u - 1) <= w * (1 + 1e-6) + 1e-7)
    for y, own in zip(power, weights, strict=True):
        k = len(alpha := np.trim_zeros(np.array(own) / sum(own)))
        assert np.prod(((y[:k] + 1e-7) / alpha) ** alpha) >= np.linalg.norm(y[k:]) - 1e-7
    return np.concatenate(exponential + power)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"form": "dual"},
        {"presolve": "no"},
        {"central_path": "no"},
        {"acceleration": "no"},
        {"first_order_phase": "yes"},
        {"backend": "superlu"},
        {"backend": "cg"},
    ],
    ids=str,
)
def test_a_planted_solution_is_found(options):
    planted = Planted()
    planted.check(pennon.solve(planted.problem, **options), 1e-3 if options else 1e-5)


@pytest.mark.parametrize("library", ["array_api_strict", "torch"])
def test_other_arrays_come_back(library):
    xp = pytest.importorskip(library)
    planted = Planted(1, xp.asarray)
    planted.check(result := pennon.solve(planted.problem))
    assert type(result.power_multipliers[0]) is type(result.exponential_multipliers[0]) is type(xp.zeros(1))


def test_a_warm_start_saves_steps():
    first, near = pennon.solve(Planted().problem), Planted(shift=1e-4).problem
    cold, warm = pennon.solve(near), pennon.solve(near, warm_start=pickle.loads(pickle.dumps(first)))
    assert warm.status == "optimal" and warm.objective == pytest.approx(cold.objective, rel=1e-6)
    assert warm.newton_steps < cold.newton_steps
    assert pennon.solve(Planted().problem, warm_start=first).newton_steps <= 1


def test_a_warm_start_must_fit():
    other = Planted().problem
    other.add_exponential_cones(np.ones((3, other.n_variables)))
    with pytest.raises(pennon.InputError, match="number of exponential cones"):
        pennon.solve(other, warm_start=pennon.solve(Planted().problem, outer_iteration_limit=0))


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("weights", [None, [1, 3, 0], [1, 2, 3, 0, 0]], ids=str)
def test_infeasibility_has_a_certificate(weights, form):
    """The rows stay on the wrong side of a plane that touches the cone."""
    rng = np.random.default_rng(0)
    value, y = on_the_boundary(weights, rng)
    G, h = (np.eye(len(y)) - np.outer(y, y) / (y @ y)) @ rng.standard_normal((len(y), 2)), value - y
    problem = pennon.Problem([0, 0], bounds=(-5, 5))
    problem.add_power_cones(G, h, weights=weights) if weights else problem.add_exponential_cones(G, h)
    result = pennon.solve(problem, form=form)
    assert result.status == "infeasible"
    y, sides = (
        in_dual_cones(result.certificate, [weights] if weights else []),
        result.certificate.bound_multipliers,
    )
    np.testing.assert_allclose(y @ G + sides, 0, atol=1e-8)
    assert y @ h + 5 * abs(sides).sum() == pytest.approx(-1)


def test_unboundedness_has_a_ray():
    problem = pennon.Problem([0.4, 0.4, -1])
    problem.add_power_cones(np.eye(3), weights=[1, 1, 0])
    result = pennon.solve(problem)
    x, y, z = result.certificate.direction
    assert result.status == "unbounded" and math.sqrt(x * y) >= z > 0


@pytest.mark.parametrize("size", [1e-12, 1e-4, 1e4, 1e12])
def test_the_units_of_a_row_do_not_matter(size):
    problem = pennon.Problem([1, 1 / size**0.25, 0], bounds=(None, [np.inf, np.inf, size]), maximize=True)
    problem.add_exponential_cones([[1, 0, 0], [0, 0, 0], [0, 0, 1]], [0, 1, 0])
    problem.add_power_cones([[0, 0, 1], [0, 0, 0], [0, 1, 0]], [0, 1, 0], weights=[1, 3, 0])
    result = pennon.solve(problem)
    assert result.status == "optimal" and result.objective == pytest.approx(math.log(size) + 1, rel=1e-6)


def test_a_long_row_leaves_the_factor_sparse():
    """log Σx - ‖x‖²/2 is largest where each x is 1/√n."""
    n = 20_000
    problem = pennon.Problem(np.eye(1, n + 1)[0], sp.diags_array(np.r_[0, -np.ones(n)]), maximize=True)
    problem.add_exponential_cones(
        sp.csr_array([np.eye(1, n + 1)[0], np.zeros(n + 1), np.r_[0, np.ones(n)]]), [0, 1, 0]
    )
    result = pennon.solve(problem, memory_limit=200)
    assert result.status == "optimal" and result.backend != "cg"
    assert result.objective == pytest.approx((math.log(n) - 1) / 2, rel=1e-6)


def test_constant_cones_are_held_to_account():
    problem = pennon.Problem([1.0], bounds=(1, 2))
    problem.add_exponential_cones(np.zeros((3, 1)), [0, 1, 2])
    assert pennon.solve(problem).objective == pytest.approx(1)
    problem.add_power_cones(np.zeros((3, 1)), [1, 1, 2], weights=[1, 1, 0])
    result = pennon.solve(problem)
    assert result.status == "infeasible" and "power cone 0" in result.message


def test_a_problem_describes_its_cones():
    planted = Planted()
    values = planted.problem.evaluate(planted.x)
    assert list(map(len, values.power)) == list(map(len, WEIGHTS))
    np.testing.assert_allclose(
        np.concatenate([*values.exponential, *values.power]), planted.G @ planted.x + planted.h
    )
    assert "2 exponential cones, 6 power cones" in repr(planted.problem)


@pytest.mark.parametrize("suffix", [".json", ".cbf"])
def test_a_file_keeps_them(tmp_path, suffix):
    planted = Planted()
    problem = pennon.Problem(planted.c + planted.x)
    problem.add_exponential_cones(planted.G[:6], planted.h[:6])
    problem.add_power_cones(
        planted.G[6:], planted.h[6:], weights=np.concatenate(WEIGHTS), sizes=list(map(len, WEIGHTS))
    )
    first, second = tmp_path / f"first{suffix}", tmp_path / f"second{suffix}"
    pennon.write(first, problem)
    pennon.write(second, again := pennon.read(first))
    assert first.read_text() == second.read_text()
    result = pennon.solve(again)
    assert result.objective == pytest.approx((planted.c + planted.x) @ planted.x, rel=1e-6)
    result.write_solution(tmp_path / "answer.sol")
    assert (tmp_path / "answer.sol").read_text().splitlines()[-1].split()[:2] == ["2", "8"]
    with pytest.raises(pennon.InputError, match="exponential or power cones, which an SDPA file cannot hold"):
        pennon.write(tmp_path / "problem.dat-s", problem)


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (4, None, "4 rows of G do not make cones of size 3"),
        (3, {"weights": 0.3}, "a number for each row of a cone"),
        (3, {"weights": [0.3, 0.7]}, "3 rows of G do not make cones of size 2"),
        (3, {"weights": [1, -1, 0]}, r"weights\[1\] is negative"),
        (3, {"weights": [0, 1, 1]}, r"weights\[0\] is 0"),
        (3, {"weights": [1, 0, 1]}, r"weights\[2\] follows a 0"),
        (3, {"weights": [1, 1e-30, 0]}, r"weights\[1\] vanishes"),
        (3, {"weights": [1, np.nan, 0]}, "weights"),
        (7, {"weights": [1, 1, 0], "sizes": [3, 4]}, "weights must have 7 entries"),
    ],
)
def test_bad_input_is_named(rows, arguments, message):
    problem = pennon.Problem([1, 1])
    add = problem.add_power_cones if arguments else problem.add_exponential_cones
    with pytest.raises(pennon.InputError, match=message):
        add(np.ones((rows, 2)), **arguments or {})

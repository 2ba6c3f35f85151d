"""Second-order cones in a Problem, checked by their own optimality conditions and proofs."""

import pickle
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from pennon._linalg.arrays import to_numpy
from pennon._runtime import registry
from pennon_backends.superlu import SuperLU


def margins(values, sizes, rotated):
    """t - ‖u‖ for each cone."""
    found = []
    for z, turns in zip(np.split(values, np.cumsum(sizes)[:-1]), rotated, strict=True):
        z = np.r_[(z[0] + z[1]) / 2**0.5, (z[0] - z[1]) / 2**0.5, z[2:]] if turns else z
        found.append(z[0] - np.linalg.norm(z[1:]))
    return np.array(found)


@dataclass
class Cones:
    """Minimise c'x with Gx + h in the cones."""

    c: np.ndarray
    G: sp.csr_array
    h: np.ndarray
    sizes: list
    rotated: list
    optimum: float = np.nan

    def problem(self, convert=np.asarray, **more):
        problem = pennon.Problem(convert(self.c), **more)
        problem.add_second_order_cones(self.G, self.h, self.sizes, self.rotated)
        return problem

    def check(self, result, tolerance=2e-6):
        x, z = to_numpy(result.x), np.concatenate([to_numpy(z) for z in result.cone_multipliers])
        assert (result.status, result.objective) == ("optimal", pytest.approx(self.optimum, rel=tolerance))
        assert margins(self.G @ x + self.h, self.sizes, self.rotated).min() > -tolerance * abs(self.h).max()
        assert margins(z, self.sizes, self.rotated).min() > -1e-12 * abs(z).max()
        assert abs(self.c - z @ self.G).max() < tolerance * abs(self.c).max()
        assert -self.h @ z == pytest.approx(self.optimum, rel=10 * tolerance)


def planted(seed, sizes=(1, 2, 3, 3, 3, 4, 4, 9, 2, 3), n=12, G=None):
    """In turn, a cone's slack is on the boundary, inside, or at the apex."""
    rng, pairs = np.random.default_rng(seed), []
    rotated = [size > 1 and rng.random() < 0.5 for size in sizes]
    for k, (size, turns) in enumerate(zip(sizes, rotated, strict=True)):
        u = rng.standard_normal(size - 1)
        edge, mirror, inside = (
            np.r_[a * np.linalg.norm(u) + b, s * u] for a, b, s in [(1, 0, 1), (1, 0, -1), (2, 1, 1)]
        )
        pair = np.array([(edge, mirror), (inside, 0 * edge), (0 * edge, inside)][k % 3 if size > 1 else 1])
        if turns:
            pair[:, :2] = pair[:, :2] @ [[1, 1], [1, -1]] / 2**0.5
        pairs.append(pair)
    slack, z = np.hstack(pairs)
    G = sp.csr_array(rng.standard_normal((len(z), n)) if G is None else G)
    x = rng.standard_normal(G.shape[1])
    return Cones(z @ G, G, slack - G @ x, list(sizes), rotated, z @ G @ x)


def long_cones(n=400):
    """Two long ones on a chain, one with a dense row, and some short ones."""
    chain = sp.eye_array(n) - 0.5 * sp.eye_array(n, k=1)
    G = sp.vstack([np.ones((1, n)) / n, chain, sp.eye_array(9, n, k=5), sp.eye_array(n - 50, n)])
    return planted(0, (n + 1, 4, 5, n - 50), G=G)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("backend", ["dense", "superlu", "cg"])
@pytest.mark.parametrize("acceleration", ["yes", "no"])
def test_a_planted_optimum_is_found(seed, backend, acceleration):
    cones = planted(seed)
    cones.check(pennon.solve(cones.problem(), backend=backend, acceleration=acceleration))


@pytest.mark.parametrize("backend", ["dense", "superlu", "cholmod", "cg"])
def test_long_cones_are_solved_by_each_backend(backend):
    if not registry.is_available(backend):
        pytest.skip("scikit-sparse is not installed")
    cones = long_cones()
    cones.check(result := pennon.solve(cones.problem(), backend=backend))
    assert result.newton_steps < 30


@pytest.mark.parametrize("acceleration", ["yes", "no"])
def test_a_long_cone_keeps_the_hessian_of_a_plug_in_sparse(acceleration):
    def factory(structure):
        assert structure.pattern().nnz < 4 * structure.size
        return SuperLU(structure)

    cones = long_cones()
    cones.check(pennon.solve(cones.problem(), backend=factory, acceleration=acceleration))


@pytest.mark.parametrize("library", ["array_api_strict", "torch"])
@pytest.mark.parametrize(("build", "backend"), [(lambda: planted(0), "cg"), (long_cones, "superlu")])
def test_another_array_library_gets_its_own_arrays_back(library, build, backend):
    xp, cones = pytest.importorskip(library), build()
    cones.check(result := pennon.solve(cones.problem(xp.asarray), backend=backend))
    assert type(result.cone_multipliers[0]) is type(result.x) is type(xp.zeros(1))


@pytest.mark.parametrize(("size", "shared", "density"), [(3, 6, 1.0), (9, 60, 0.08)])
def test_a_dense_cone_and_variables_that_all_cones_share(size, shared, density):
    """A sum of norms, each with a variable of its own, beside one cone with a dense G."""
    rng, count = np.random.default_rng(0), 60
    own = sp.kron(sp.eye_array(count), np.eye(size, 1))
    common = rng.standard_normal((size * count, shared)) * (rng.random((size * count, shared)) < density)
    G = sp.vstack([sp.hstack([own, common]), rng.random((70, count + shared))])
    cones = planted(1, [size] * count + [70], G=G)

    class Checked(SuperLU):
        def prepare(self, hessian, shift):
            v = rng.standard_normal(len(shift))
            for matrix in (hessian.dense(), hessian.sparse()):
                assert (abs(matrix @ v - hessian.product(v)) <= 1e-8 * (abs(matrix) @ abs(v))).all()
            return super().prepare(hessian, shift)

    cones.check(pennon.solve(cones.problem(), backend=Checked))


def test_units_are_removed_from_dense_data():
    cones, rng = planted(0, [40] * 20, n=80), np.random.default_rng(0)
    columns, rows = 10.0 ** rng.integers(-6, 7, 80), np.repeat(10.0 ** rng.integers(-6, 7, 20), 40)
    odd = replace(cones, c=cones.c * columns, G=cones.G * columns * rows[:, None], h=cones.h * rows)
    odd.check(result := pennon.solve(odd.problem()))
    assert result.newton_steps <= pennon.solve(cones.problem()).newton_steps + 5


def test_units_and_lopsided_cones_cost_few_steps():
    cones, rng = planted(3), np.random.default_rng(0)
    columns, rows = 10.0 ** rng.integers(-4, 5, 12), np.repeat(10.0 ** rng.integers(-3, 4, 10), cones.sizes)
    first = (np.cumsum(cones.sizes) - cones.sizes)[cones.rotated]
    rows[first], rows[first + 1] = 1e4 * rows[first], rows[first] / 1e4
    odd = replace(cones, c=cones.c * columns, G=cones.G * columns * rows[:, None], h=cones.h * rows)
    odd.check(result := pennon.solve(odd.problem()))
    assert result.newton_steps <= pennon.solve(cones.problem()).newton_steps + 8


@pytest.mark.parametrize("size", [1e6, 1e15, 1e19])
@pytest.mark.parametrize("rotated", [False, True])
def test_a_huge_ball_is_solved_whether_or_not_it_matters(size, rotated):
    """‖x - (-1, 1)‖ <= size, or its square is."""
    for bounds, optimum in (((-1, 1), -7), (None, 1 - 5 * size ** (0.5 if rotated else 1))):
        problem = pennon.Problem([3.0, 4.0], bounds=bounds)
        problem.add_second_order_cones(np.eye(4, 2, k=-2), [size, 0.5 * rotated, 1, -1], rotated=rotated)
        result = pennon.solve(problem)
        assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
        assert result.newton_steps < 25


def test_a_warm_start_takes_the_multipliers():
    cones = planted(0)
    cold = pickle.loads(pickle.dumps(pennon.solve(pickle.loads(pickle.dumps(cones.problem())))))
    cones.check(warm := pennon.solve(cones.problem(), warm_start=cold))
    assert warm.newton_steps < cold.newton_steps / 3
    with pytest.raises(pennon.InputError, match="sizes of the second-order cones"):
        pennon.solve(pennon.Problem(cones.c), warm_start=cold)


def test_the_released_pickles_have_no_cones_and_can_take_some():
    folder = Path(__file__).parents[1] / "released" / "aedfa84"
    names = ("problem", "result", "infeasible")
    problem, result, infeasible = (pickle.loads((folder / f"{name}.pickle").read_bytes()) for name in names)
    assert (problem.cone_sizes, len(result.cone_multipliers)) == ((), 0)
    assert infeasible.certificate.cone_multipliers is None
    assert problem.add_second_order_cones(np.eye(4, 3, k=-1), [100, 0, 0, 0]) == range(1)
    assert pennon.solve(problem).objective == pytest.approx(result.objective, rel=1e-5)


def test_cones_stand_beside_a_decomposed_matrix():
    """Maximise Σx in the unit ball, with a slack tridiagonal inequality in all of x."""
    n, path = 30, np.eye(30, k=1) + np.eye(30, k=-1)
    cones = Cones(-np.ones(n), sp.eye_array(n + 1, n, k=-1), np.eye(n + 1)[0], [n + 1], [False], -(n**0.5))
    problem = cones.problem()
    problem.add_matrix_inequality(path - 3 * np.eye(n), [-np.diag(row) for row in np.eye(n)])
    cones.check(result := pennon.solve(problem, chordal_decomposition="yes"))
    assert result.errors.largest < 1e-7
    cones.check(pennon.solve(problem, chordal_decomposition="yes", warm_start=result))
    with pytest.raises(pennon.InputError, match="does not serve second-order cones"):
        pennon.solve(problem, factored_multiplier="yes")


def test_multistart_finds_the_least_eigenvalue_on_a_ball():
    problem = pennon.Problem([0.0, 0.1, 0.0], np.diag([1.0, -4.0, -2.0]))
    problem.add_second_order_cones(np.eye(4, 3, k=-1), [1, 0, 0, 0])
    best = pennon.multistart(problem, starts=4)
    assert (best.status, best.objective) == ("optimal", pytest.approx(-2.1))
    assert best.cone_multipliers[0] == pytest.approx([4.1, 0, 4.1, 0], abs=1e-4)


@pytest.mark.parametrize("acceleration", ["yes", "no"])
def test_disjoint_sets_get_a_proof(acceleration):
    """A disc of radius 1 around (3, -2), and the inside of the parabola x₁ >= x₀²."""
    G = sp.csr_array([[0.0, 0], [1, 0], [0, 1], [0, 1], [0, 0], [1, 0]])
    cones = Cones(np.ones(2), G, np.array([1, -3, 2, 0, 0.5, 0]), [3, 3], [False, True])
    result = pennon.solve(cones.problem(), acceleration=acceleration)
    assert result.status == "infeasible" and "second-order cone" in result.message
    z = np.concatenate(result.certificate.cone_multipliers)
    assert margins(z, cones.sizes, cones.rotated).min() > -1e-12
    assert (z @ G, z @ cones.h) == (pytest.approx([0, 0], abs=1e-11), pytest.approx(-1))


@pytest.mark.parametrize("direction", [[1.0, 0.0], [1.0, 0.9]])
def test_an_open_cone_gets_a_ray(direction):
    cones = Cones(-np.array(direction), sp.csr_array([[1.0, 0], [0, 1], [0, 0]]), np.ones(3), [3], [False])
    result = pennon.solve(cones.problem())
    d = result.certificate.direction
    assert (result.status, cones.c @ d) == ("unbounded", pytest.approx(-1))
    assert d[0] >= abs(d[1]) - 1e-12 and margins(cones.G @ result.x + 1, [3], [False]) > -1e-6


def test_a_parabola_is_not_taken_for_a_ray():
    """Maximise x₀ - 1e-5 x₁ with x₁ >= x₀², whose optimum lies far out."""
    problem = pennon.Problem([-1.0, 1e-5])
    problem.add_second_order_cones([[0, 1], [0, 0], [1, 0]], [0, 0.5, 0], rotated=True)
    result = pennon.solve(problem)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-2.5e4, rel=1e-6))


@pytest.mark.parametrize(
    ("h", "rotated"), [([1, 3, 4], False), ([-2], False), ([1, 1, 2], True), ([-1, -1], True)]
)
def test_a_constant_cone_is_checked_in_presolve(h, rotated):
    problem = pennon.Problem([1.0], bounds=(0, 1))
    problem.add_second_order_cones(np.zeros((5, 1)), [5, 3, 4, 0, 0], [3, 2])
    assert pennon.solve(problem).status == "optimal"
    problem.add_second_order_cones(np.zeros((len(h), 1)), h, rotated=rotated)
    result = pennon.solve(problem)
    z = result.certificate.cone_multipliers[2]
    assert result.status == "infeasible" and "second-order cone 2" in result.message
    assert z @ h == pytest.approx(-1) and margins(z, [len(h)], [rotated]) > -1e-15


def test_a_solution_file_has_the_cones_and_an_sdpa_file_refuses_them(tmp_path):
    problem = pennon.Problem([3.0, 4.0], bounds=([-5, None], None))
    problem.add_second_order_cones(np.eye(3, 2, k=-1), [1, 0, 0])
    pennon.solve(problem).write_solution(tmp_path / "disc.sol")
    lines = np.loadtxt(tmp_path / "disc.sol", skiprows=1)
    expected = [
        [1 + k // 3, 2, 1 + k % 3, 1 + k % 3, value] for k, value in enumerate([1, -0.6, -0.8, 5, 3, 4])
    ]
    np.testing.assert_allclose(lines[lines[:, 1] == 2], expected, rtol=1e-5)
    with pytest.raises(pennon.InputError, match="second-order cones"):
        pennon.write(tmp_path / "disc.dat-s", problem)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"G": np.ones((6, 3))}, "G must have 2 columns"),
        ({"G": np.full((6, 2), np.nan)}, r"G\[0, 0\] is nan"),
        ({"G": np.ones((0, 2))}, "0 rows of G do not make cones"),
        ({"h": np.ones(5)}, "h must be a vector of length 6"),
        ({"sizes": 4}, "6 rows of G do not make cones of size 4"),
        ({"sizes": [3, 2]}, "sizes add up to 5"),
        ({"sizes": [6, 0]}, r"sizes\[1\] is 0"),
        ({"sizes": [2.5, 3.5]}, "not an index"),
        ({"sizes": [5, 1], "rotated": True}, "a rotated cone has at least 2 rows"),
        ({"sizes": 3, "rotated": [True] * 3}, "rotated must be a vector of length 2"),
        ({"rotated": 2}, "rotated must be True or False"),
    ],
)
def test_bad_input_is_named_and_adds_nothing(given, cause):
    problem = pennon.Problem([1.0, 1.0])
    with pytest.raises(pennon.InputError, match=cause):
        problem.add_second_order_cones(**{"G": np.ones((6, 2))} | given)
    assert problem.add_second_order_cones(np.ones((6, 2)), sizes=2) == range(3)
    assert problem.cone_sizes == (2, 2, 2) and "3 second-order cones" in repr(problem)

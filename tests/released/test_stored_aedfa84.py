"""Files and pickles that release aedfa84 wrote still open, and are whole. Never write them again.

With M(t) = [[t, 1], [1, t]], they hold:

problem.*, result   max 2.5 - x0 - 4 x1 - x2 with diag([[x0, 1], [1, x1]], x2 - 1) ⪰ 0, bounds and a row
infeasible          min x with M(x) ⪰ 0 and x <= 0.5
unbounded           min -2x with M(x) ⪰ 0
iteration_limit     min x with M(x) ⪰ 0, ended early; so is stalled
split               min x0 + x1 with M(x0) and [[x1, 2], [2, x1]] interleaved, and a slack inequality
bilinear*           min x0 + 4 x1 with M(x0 x1) ⪰ 0 and 0 <= x <= 10
"""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import pennon

RELEASE = Path(__file__).parent / "aedfa84"
A0 = np.eye(2) - 1
STATUSES = {"result": "optimal", "split": "optimal", "bilinear": "optimal"} | {
    name: name for name in ("infeasible", "unbounded", "iteration_limit", "stalled")
}


def load(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


@pytest.fixture(params=["as released", "pickled again"])
def unpickle(request):
    return load if request.param == "as released" else lambda name: pickle.loads(pickle.dumps(load(name)))


def near(expected, tolerance=1e-4):
    return pytest.approx(np.array(expected), abs=tolerance)


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def one_variable(c, upper=None):
    problem = pennon.Problem([c], bounds=(None, upper))
    problem.add_matrix_inequality(A0, [np.eye(2)])
    return problem


def interleaved():
    problem = pennon.Problem([1.0, 1.0])
    A = [np.kron(np.eye(2), np.diag(unit)) for unit in np.eye(2)]
    problem.add_matrix_inequality(np.kron(A0, np.diag([1, 2])), A)
    problem.add_matrix_inequality(-1 - np.eye(2), [np.eye(2), np.eye(2)])
    return problem


def read_solution(path):
    first, *lines = (line.split() for line in path.read_text().splitlines())
    return list(map(float, first)), {tuple(map(int, line[:4])): float(line[4]) for line in lines}


def test_the_sdpa_file_keeps_its_sense_and_constant():
    result = pennon.solve(pennon.read(RELEASE / "problem.dat-s"))
    assert (result.status, result.objective) == ("optimal", near(-2.5))
    assert result.x == near([2, 0.5, 1], 1e-2)


def test_the_solution_file_keeps_its_layout(unpickle, tmp_path):
    x, entries = read_solution(RELEASE / "problem.sol")
    unpickle("result").write_solution(tmp_path / "again.sol")
    assert read_solution(tmp_path / "again.sol") == (x, pytest.approx(entries, abs=1e-12))


def test_the_problem_is_solved_written_and_extended(unpickle, tmp_path):
    problem = unpickle("problem")
    assert (problem.n_variables, problem.n_linear, problem.matrix_sizes) == (3, 1, (3,))
    assert "Problem" in repr(problem)
    assert pennon.solve(problem).objective == near(-2.5)
    pennon.write(tmp_path / "again.dat-s", problem)
    assert pennon.solve(pennon.read(tmp_path / "again.dat-s")).objective == near(-2.5)

    assert problem.add_linear([[0.0, 1.0, 0.0]], lower=1) == range(1, 2)
    assert problem.add_matrix_inequality(2 * A0, {2: np.eye(2)}) == 1
    added = problem.add_matrix_inequalities(
        [1], block=[0, 0], variable=[-1, 0], row=[0, 0], column=[0, 0], value=[3, 1]
    )
    assert added == range(2, 3)
    result = pennon.solve(problem)
    assert (result.status, result.objective, result.x) == ("optimal", near(-6.5), near([3, 1, 2]))


def test_the_bilinear_problem_is_solved_and_extended(unpickle):
    problem = unpickle("bilinear_problem")
    result = pennon.solve(problem, x0=[3.0, 3.0])
    assert (result.status, result.is_local, result.objective) == ("optimal", True, near(4))
    assert problem.add_matrix_inequality(4 * A0, {}, {(0, 1): np.eye(2)}) == 1
    assert pennon.solve(problem, x0=[3.0, 3.0]).objective == near(8)


@pytest.mark.parametrize("name", STATUSES)
def test_every_attribute_of_a_result(unpickle, name, tmp_path):
    result = unpickle(name)
    # Attributes that came after the release must be readable too.
    for record in (result, result.errors, result.certificate, *result.history):
        declared = [field for base in type(record).__mro__ for field in getattr(base, "__annotations__", ())]
        assert [k for k in [*dir(record), *declared] if k[0] != "_" and not hasattr(record, k)] == []
    assert result.status is pennon.Status(STATUSES[name])
    assert STATUSES[name] in repr(result) and result.message
    assert result.is_local == (name == "bilinear")
    assert (result.certificate is not None) == (name in ("infeasible", "unbounded"))
    assert result.backend == result.options["backend"] == "dense"
    assert result.timings["total"] >= result.timings["presolve"] > 0
    assert result.bound_multipliers.shape == result.x.shape
    assert len(result.linear_multipliers) == (name == "result")
    assert all(np.linalg.eigvalsh(dense(W))[0] > -1e-9 for W in result.matrix_multipliers)
    assert result.history[0].number == 0
    result.write_solution(tmp_path / "again.sol")
    assert read_solution(tmp_path / "again.sol")[0] == list(result.x)


def test_the_figures_of_the_optimal_result(unpickle):
    result = unpickle("result")
    assert (result.objective, result.x) == (-2.500000007263141, near([2, 0.5, 1]))
    assert (result.outer_iterations, result.newton_steps, result.cg_steps) == (16, 18, 0)
    assert (result.bound_multipliers, result.linear_multipliers) == (near([0, 0, 0]), near([0]))
    assert dense(result.matrix_multipliers[0]) == near([[1, -2, 0], [-2, 4, 0], [0, 0, 1]])
    errors, start, last = result.errors, result.history[0], result.history[-1]
    assert errors.largest == errors.gap == errors.dimacs[4] == 4.551104317906805e-09
    assert (errors.optimality, errors.complementarity) == (errors.dimacs[0], errors.dimacs[5])
    assert errors.feasibility == 0
    assert (start.objective, start.penalty, start.seconds) == (1.5, 30, 0.028519458000118902)
    assert (last.number, last.newton_steps, last.cg_steps, last.errors) == (16, 18, 0, errors)


def test_the_certificates_still_prove(unpickle):
    proof = unpickle("infeasible").certificate
    (y,), (W,) = proof.bound_multipliers, proof.matrix_multipliers
    assert (y + np.trace(W), 0.5 * y + np.vdot(W, A0)) == (near(0), near(1))
    assert proof.direction is None and len(proof.linear_multipliers) == 0
    ray = unpickle("unbounded").certificate
    assert ray.direction == near([0.5]) and ray.matrix_multipliers is None


def test_a_split_multiplier_stays_sparse(unpickle):
    split, whole = unpickle("split").matrix_multipliers
    assert sp.issparse(split) and split.toarray() == near(np.kron([[0.5, -0.5], [-0.5, 0.5]], np.eye(2)))
    assert isinstance(whole, np.ndarray) and whole == near(np.zeros((2, 2)))


@pytest.mark.parametrize(
    ("name", "problem", "optimum"),
    [
        ("result", lambda: load("problem"), -2.5),
        ("bilinear", lambda: load("bilinear_problem"), 4),
        ("split", interleaved, 3),
        ("iteration_limit", lambda: one_variable(1), 1),
        ("stalled", lambda: one_variable(1), 1),
        ("infeasible", lambda: one_variable(1, upper=2), 1),
        ("unbounded", lambda: one_variable(-2, upper=2), -4),
    ],
)
def test_a_warm_start(unpickle, name, problem, optimum):
    result = pennon.solve(problem(), warm_start=unpickle(name))
    assert (result.status, result.objective) == ("optimal", near(optimum))
    if STATUSES[name] == "optimal":
        assert result.history[0].objective == near(optimum, 1e-2)


@pytest.mark.parametrize("first", ["problem", "result"])
def test_unpickling_before_pennon_is_imported(first):
    script = """if True:
        import pickle, sys
        from pathlib import Path
        assert "pennon" not in sys.modules
        found = {Path(path).stem: pickle.loads(Path(path).read_bytes()) for path in sys.argv[1:]}
        import pennon
        print(pennon.solve(found["problem"], warm_start=found["result"]).objective)
        print(*(name + "=" + item.status for name, item in found.items() if type(item) is pennon.Result))
    """
    paths = sorted(RELEASE.glob("*.pickle"), key=lambda path: (path.stem != first, path))
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    objective, *statuses = done.stdout.split()
    assert float(objective) == near(-2.5)
    assert dict(pair.split("=") for pair in statuses) == STATUSES

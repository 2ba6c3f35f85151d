"""Files and pickles that release de5734a wrote still open, and are whole. Never write them again.

problem.*, result   max 2.5 - x0 - 4 x1 - x2 with diag([[x0, 1], [1, x1]], x2 - 1) ⪰ 0, bounds and a row
bilinear-*          min x0 + x1 with x0 x1 >= 4 and 0 <= x <= 9, solved with a bound
cones-*             min 1.5 + x0 + 2 x1 + x2 with bounds, an equality, a cone and a Hermitian inequality
factor-*            min x with xI ⪰ a tridiagonal matrix of order 40, solved by its cliques
"""

import itertools
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import pennon

RELEASE = Path(__file__).parent / "de5734a"
TRIDIAGONAL = np.eye(40, k=1) + np.eye(40, k=-1) + 3 * np.diag(np.arange(40) == 7)
# By the prefix of the files' names
OPTIMA = {"": -2.5, "bilinear-": 4, "cones-": 2.5, "factor-": np.linalg.eigvalsh(TRIDIAGONAL)[-1]}
SIZES = {
    "": (3, 1, (), (3,)),
    "bilinear-": (2, 0, (), (1,)),
    "cones-": (3, 1, (3,), (2,)),
    "factor-": (1, 0, (), (40,)),
}
# The objective, the largest error, x, and the outer iterations, Newton steps and length of the history
FIGURES = {
    "": (
        -2.500000087485466,
        3.181686113868035e-08,
        [2.000000009006121, 0.5000000086829428, 1.0000000437475738],
        (6, 12, 7),
    ),
    "bilinear-": (4.0000000449642465, 4.496424535025086e-08, [2.0000000224821233] * 2, (65, 128, 15)),
    "cones-": (
        2.5000000087449648,
        5.2473388422699226e-08,
        [1.0000000340943462, -3.40943461184989e-08, 4.2839310682621645e-08],
        (5, 10, 6),
    ),
    "factor-": (3.605551203771687, 1.7164073419853272e-08, [3.605551203771687], (5, 12, 6)),
}

every_problem = pytest.mark.parametrize("prefix", OPTIMA, ids=lambda prefix: prefix.strip("-") or "plain")


def load(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


@pytest.fixture(params=["as released", "pickled again"])
def unpickle(request):
    return load if request.param == "as released" else lambda name: pickle.loads(pickle.dumps(load(name)))


@pytest.fixture(params=["pickle", "json", "pickled again", "written again"])
def reopen(request, tmp_path):
    def reopen(prefix):
        if request.param == "json":
            return pennon.read(RELEASE / f"{prefix}problem.json")
        problem = load(f"{prefix}problem")
        if request.param == "written again":
            pennon.write(tmp_path / "again.json", problem)
            return pennon.read(tmp_path / "again.json")
        return problem if request.param == "pickle" else pickle.loads(pickle.dumps(problem))

    return reopen


def near(expected, tolerance=1e-4):
    return pytest.approx(np.array(expected), abs=tolerance)


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def unreadable(record):
    """Attributes that came after the release must be readable too."""
    declared = [field for base in type(record).__mro__ for field in getattr(base, "__annotations__", ())]
    return [name for name in [*dir(record), *declared] if name[0] != "_" and not hasattr(record, name)]


def read_solution(path):
    first, *lines = (line.split() for line in path.read_text().splitlines())
    return list(map(float, first)), {tuple(map(int, line[:4])): float(line[4]) for line in lines}


def values_at(prefix, x):
    """The objective, the rows, the cones and the matrix of a problem, by its formulas."""
    if prefix == "bilinear-":
        return x[0] + x[1], [], [], [[x[0] * x[1] - 4]]
    if prefix == "factor-":
        return x[0], [], [], x[0] * np.eye(40) - TRIDIAGONAL
    if prefix == "cones-":
        corner = x[1] + 1j * (x[1] + 1)
        matrix = [[2 + x[0] + x[2], corner], [corner.conjugate(), 2 + x[0] - x[2]]]
        return 1.5 + x @ [1, 2, 1], [x[0] + x[1]], [[1 + x[2], x[1], x[0]]], matrix
    return 2.5 - x @ [1, 4, 1], [x.sum()], [], [[x[0], 1, 0], [1, x[1], 0], [0, 0, x[2] - 1]]


def assert_has_its_data(problem, prefix):
    assert (problem.n_variables, problem.n_linear, problem.cone_sizes, problem.matrix_sizes) == SIZES[prefix]
    for x in np.random.default_rng(0).standard_normal((4, problem.n_variables)):
        found, (objective, linear, cones, matrix) = problem.evaluate(x), values_at(prefix, x)
        assert (found.objective, found.linear) == (near(objective, 1e-12), near(linear, 1e-12))
        assert np.array(list(found.cones)) == near(cones, 1e-12)
        assert dense(found.matrices[0]) == near(matrix, 1e-12)


@every_problem
def test_a_problem_has_its_data_and_is_solved(reopen, prefix):
    problem = reopen(prefix)
    assert unreadable(problem) == [] and "Problem" in repr(problem)
    assert_has_its_data(problem, prefix)
    result = pennon.solve(problem, x0=[3.0, 3.0] if prefix == "bilinear-" else None)
    assert (result.status, result.objective) == ("optimal", near(OPTIMA[prefix]))
    assert result.x == near(FIGURES[prefix][2], 1e-2)


@every_problem
def test_a_pickled_problem_has_the_bounds_and_sides_of_its_file(unpickle, prefix, tmp_path):
    pennon.write(tmp_path / "pickle.json", unpickle(f"{prefix}problem"))
    pennon.write(tmp_path / "file.json", pennon.read(RELEASE / f"{prefix}problem.json"))
    written, stored = (json.loads((tmp_path / name).read_text()) for name in ("pickle.json", "file.json"))
    released = json.loads((RELEASE / f"{prefix}problem.json").read_text())
    for part, side in itertools.product(released.keys() & {"bounds", "linear"}, ("lower", "upper")):
        assert written[part][side] == stored[part][side] == released[part][side]


def test_a_problem_is_extended(reopen):
    problem = reopen("cones-")
    assert problem.add_linear([[0.0, 1.0, 0.0]], lower=1) == range(1, 2)
    assert problem.add_second_order_cones([[0.0, 0.0, 1.0], [0.0, 1.0, 0.0]], [0.9, 0.0]) == range(1, 2)
    assert problem.add_matrix_inequality(-np.eye(2), {2: np.eye(2)}) == 1
    # With x1 >= 1 the Hermitian inequality needs (3 - x1)² >= x1² + (x1 + 1)², which fails.
    assert pennon.solve(problem).status == "infeasible"

    problem = reopen("")
    assert problem.add_second_order_cones([[0.0, 0.0, 1.0], [0.0, 0.0, 0.0]], [0.0, 2.0]) == range(1)
    assert pennon.solve(problem).objective == near(-3.5)


@pytest.mark.parametrize(("name", "prefix"), [("problem.dat-s", ""), ("cones-problem.cbf", "cones-")])
def test_an_exported_file_keeps_its_sense_and_constant(name, prefix):
    result = pennon.solve(pennon.read(RELEASE / name))
    assert (result.status, result.objective) == ("optimal", near(OPTIMA[prefix]))
    assert result.x == near(FIGURES[prefix][2], 1e-2)


def test_the_cbf_file_keeps_its_cone_and_its_hermitian_inequality():
    x = np.array([0.3, -0.7, 1.1])
    found, (_, _, cones, matrix) = (
        pennon.read(RELEASE / "cones-problem.cbf").evaluate(x),
        values_at("cones-", x),
    )
    assert np.array(list(found.cones)) == near(cones, 1e-12)
    # CBF is real, so it holds each eigenvalue twice.
    assert np.linalg.eigvalsh(dense(found.matrices[0])) == near(np.linalg.eigvalsh(matrix).repeat(2), 1e-12)


def test_the_solution_file_keeps_its_layout(unpickle, tmp_path):
    x, entries = read_solution(RELEASE / "problem.sol")
    unpickle("result").write_solution(tmp_path / "again.sol")
    assert read_solution(tmp_path / "again.sol") == (x, pytest.approx(entries, abs=1e-12))


@every_problem
def test_every_attribute_of_a_result(unpickle, prefix):
    result, (objective, error, x, counts) = unpickle(f"{prefix}result"), FIGURES[prefix]
    assert not any(map(unreadable, (result, result.errors, *result.history)))
    assert result.status is pennon.Status.OPTIMAL and "optimal" in repr(result)
    assert result.message.startswith("The stopping tests hold.")
    assert (result.objective, result.errors.largest, list(result.x)) == (objective, error, x)
    assert (result.outer_iterations, result.newton_steps, len(result.history)) == counts
    assert (result.is_local, result.certificate, result.cg_steps) == (False, None, 0)
    assert result.timings["total"] >= result.timings["presolve"] > 0
    assert [iteration.number for iteration in result.history] == list(range(counts[2]))
    assert (result.history[-1].objective, result.history[-1].errors) == (objective, result.errors)
    assert len(result.options) >= 40 and result.options["stop_tolerance_2"] == 1e-7
    assert result.options["chordal_decomposition"] == ("yes" if prefix == "factor-" else "no")
    if prefix == "bilinear-":
        assert (result.backend, result.errors.dimacs) == ("none", None)
        assert (result.bound, result.gap) == (3.9999999993720072, 1.1398059701177683e-08)
        assert result.timings["bound"] == 0.4583108679998986 and "global optimum" in result.message
    else:
        assert (result.backend, result.bound, result.gap) == ("dense", None, None)
        assert max(result.errors.dimacs) == error


@pytest.mark.parametrize(
    ("prefix", "bounds", "linear", "cones", "matrix"),
    [
        ("", [0, 0, 0], [0], [], [[1, -2, 0], [-2, 4, 0], [0, 0, 1]]),
        ("bilinear-", [0, 0], [], [], [[0.5]]),
        ("cones-", [0, 0, 0], [2], [[1, 0, -1]], np.zeros((2, 2))),
        ("factor-", [0], [], [], np.outer(*[np.linalg.eigh(TRIDIAGONAL)[1][:, -1]] * 2)),
    ],
)
def test_the_multipliers_and_their_factor(unpickle, prefix, bounds, linear, cones, matrix):
    result = unpickle(f"{prefix}result")
    assert (result.bound_multipliers, result.linear_multipliers) == (near(bounds), near(linear))
    assert np.array(list(result.cone_multipliers)) == near(cones)
    (W,), R = result.matrix_multipliers, result.multiplier_factor(0)
    assert dense(W) == near(matrix)
    assert dense(W) == near(R @ R.conj().T, 1e-12)


def test_a_multiplier_keeps_its_form(unpickle):
    assert sp.issparse(unpickle("result").matrix_multipliers[0])
    assert unpickle("factor-result").multiplier_factor(0).shape == (40, 3)
    hermitian = [[6.55920053, -2.18640011j], [2.18640011j, 6.55920072]]
    assert 1e9 * unpickle("cones-result").matrix_multipliers[0] == near(hermitian, 1e-6)


@every_problem
def test_a_result_is_plotted(prefix):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    assert load(f"{prefix}result").plot(figure.subplots()).lines


@every_problem
def test_a_warm_start(unpickle, prefix):
    result = pennon.solve(unpickle(f"{prefix}problem"), warm_start=unpickle(f"{prefix}result"))
    assert (result.status, result.objective) == ("optimal", near(OPTIMA[prefix]))
    assert result.history[0].objective == near(OPTIMA[prefix], 1e-2)


@pytest.mark.parametrize("first", ["problem", "result"])
def test_unpickling_before_pennon_is_imported(first):
    script = """if True:
        import pickle, sys
        from pathlib import Path
        assert "pennon" not in sys.modules
        found = {Path(path).stem: pickle.loads(Path(path).read_bytes()) for path in sys.argv[1:]}
        import pennon
        assert all(type(item) in (pennon.Problem, pennon.Result) for item in found.values())
        print(pennon.solve(found["cones-problem"], warm_start=found["cones-result"]).objective)
    """
    paths = sorted(RELEASE.glob("*.pickle"), key=lambda path: (path.stem != first, path))
    done = subprocess.run([sys.executable, "-c", script, *paths], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == near(2.5)

"""Problems and solutions that are written and read back."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

import pennon
from pennon._io import read, write
from pennon._io.sdpa.parser import parse_sdpa
from pennon._problem.problem import data_of
from pennon.protocols import MatrixBlock

FINITE = st.floats(allow_nan=False, allow_infinity=False)
INF = np.inf


@st.composite
def problems(draw):
    n, sizes = draw(st.integers(0, 4)), draw(st.lists(st.integers(-4, 4), max_size=4))
    places = [
        (k, i, row, column)
        for k, size in enumerate(sizes)
        for i in range(-1, n)
        for row in range(abs(size))
        for column in range(row, size if size > 0 else row + 1)
    ]
    entries = draw(st.dictionaries(st.sampled_from(places), FINITE, min_size=1)) if places else {}
    block, variable, row, column = np.reshape(list(entries), (-1, 4)).T
    c = draw(st.lists(FINITE, min_size=n, max_size=n))
    problem = pennon.Problem(c, constant=draw(FINITE), maximize=draw(st.booleans()))
    value = list(entries.values())
    problem.add_matrix_inequalities(
        sizes, block=block, variable=variable, row=row, column=column, value=value
    )
    return problem


def contents(problem):
    data = data_of(problem)
    arrays = [data.c, data.sizes, data.is_diagonal & (data.sizes > 0), *vars(data.entries).values()]
    return data.constant, data.maximize, [array.tolist() for array in arrays]


@given(problems(), st.sampled_from(["", ".gz", ".bz2", ".xz"]))
def test_round_trip_is_exact(problem, suffix):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "problem.dat-s" + suffix), problem)
        assert contents(read(path)) == contents(problem)


@given(problems(), st.randoms())
def test_order_triangle_and_mirrors_do_not_matter(problem, rng):
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "problem"), problem)
        lines = path.read_text().splitlines()
        split = len(lines) - len(data_of(problem).entries)
        entries = []
        for line in lines[split:]:
            both = [line, "{0} {1} {3} {2} {4}".format(*line.split())]
            entries += rng.sample(both, rng.choice([1, 2]))
        rng.shuffle(entries)
        path.write_text("\n".join(lines[:split] + entries))
        assert contents(read(path)) == contents(problem)


def dense(table, sizes, count):
    """Block-diagonal matrices from rows (matrix, block, row, column, value), all counted from 0."""
    starts = np.r_[0, np.cumsum(np.abs(sizes))]
    whole = np.zeros((count, starts[-1], starts[-1]))
    for matrix, block, row, column, value in table:
        i, j = int(starts[int(block)] + row), int(starts[int(block)] + column)
        whole[int(matrix), i, j] = whole[int(matrix), j, i] = value
    return whole


def matrices_in(path):
    file = parse_sdpa(path.read_bytes(), "written")
    table = zip(file.matrix, file.block, file.row, file.column, file.value, strict=True)
    return file, dense(table, file.sizes, len(file.c) + 1)


def solution_in(path, sizes):
    first, *lines = path.read_text().splitlines()
    return np.array(first.split(), float), *dense(np.loadtxt(lines, ndmin=2) - [1, 1, 1, 1, 0], sizes, 2)


def mixed_problem():
    """Its maximum is 8.5, at (2, 0.5, 1)."""
    problem = pennon.Problem(
        [1, -1, -3], bounds=([0, -INF, -1e20], [2, INF, INF]), constant=10, maximize=True
    )
    problem.add_linear([[1, 0, -1], [1, 1, 1], [0, 1, 0]], [1, -INF, -INF], [1, 9, INF])
    problem.add_matrix_inequality([[0, -1], [-1, 0]], {0: np.diag([1, 0]), 1: np.diag([0, 1])})
    problem.add_matrix_inequalities([-1], block=0, variable=[-1, 2], row=0, column=0, value=[1, 1])
    return problem


def test_sides_become_a_last_diagonal_block(tmp_path):
    write(tmp_path / "problem", mixed_problem())
    file, A = matrices_in(tmp_path / "problem")
    x = np.array([3.0, 5.0, 7.0])
    assert file.sizes.tolist() == [2, -1, -5]
    assert file.c.tolist() == [-1, 1, 3]
    assert np.diag(np.tensordot(np.r_[-1, x], A, 1))[3:].tolist() == [3, 2 - 3, -4 - 1, 1 + 4, 9 - 15]


@pytest.mark.parametrize("name", ["problem", "problem.cbf", "problem.json"])
def test_written_problem_has_the_same_optimum(name, tmp_path):
    pennon.write(tmp_path / name, mixed_problem())
    result = pennon.solve(pennon.read(tmp_path / name))
    assert result.objective == pytest.approx(8.5, abs=1e-5)
    assert result.x == pytest.approx([2, 0.5, 1], abs=1e-3)


@pytest.mark.parametrize("name", ["problem.cbf", "problem.json"])
def test_sdpa_that_the_first_release_wrote_under_any_name_is_read(name, tmp_path):
    pennon.write(tmp_path / "problem", mixed_problem())
    assert pennon.read((tmp_path / "problem").rename(tmp_path / name)).matrix_sizes == (2, 1, 5)


@pytest.mark.parametrize("what", ["H", "Q"])
def test_what_the_format_cannot_hold_is_refused(tmp_path, what):
    problem = pennon.Problem([1], H=[[1]] if what == "H" else None)
    problem.add_matrix_inequality([[0]], [[[1]]], {(0, 0): [[1]]} if what == "Q" else None)
    (tmp_path / "problem").write_text("old")
    with pytest.raises(pennon.InputError, match=rf"\({what}\), which an SDPA file cannot hold"):
        write(tmp_path / "problem", problem)
    assert (tmp_path / "problem").read_text() == "old"


def test_solution_is_optimal_for_the_written_problem(tmp_path):
    write(tmp_path / "problem", mixed_problem())
    result = pennon.solve(mixed_problem())
    result.write_solution(tmp_path / "solution")
    file, A = matrices_in(tmp_path / "problem")
    x, slack, multiplier = solution_in(tmp_path / "solution", file.sizes)
    assert x.tolist() == result.x.tolist()
    assert slack == pytest.approx(np.tensordot(np.r_[-1, x], A, 1), abs=1e-14)
    assert np.tensordot(A[1:], multiplier) == pytest.approx(file.c, abs=1e-5)
    assert np.linalg.eigvalsh(multiplier)[0] > -1e-12
    assert np.vdot(slack, multiplier) == pytest.approx(0, abs=1e-5)


def test_solution_of_a_nonlinear_problem(tmp_path):
    problem = pennon.Problem([0, 0], H=np.eye(2), bounds=(0, None))
    problem.add_matrix_inequality(np.diag([4, -1]), {}, {(0, 1): np.diag([1, 0])})
    pennon.solve(problem, x0=[3, 3]).write_solution(tmp_path / "solution")
    x, slack, multiplier = solution_in(tmp_path / "solution", [2, -2])
    assert x == pytest.approx([2, 2], abs=1e-4)
    assert slack == pytest.approx(np.diag([x[0] * x[1] - 4, 1, *x]), abs=1e-14)
    assert multiplier == pytest.approx(np.diag([1, 0, 0, 0]), abs=1e-4)


class Radius(MatrixBlock):
    """[[1, x], [x, 1]] ⪰ 0."""

    count, order, variables = 1, 2, np.array([[0]])

    def value(self, x):
        return np.eye(2) + self.apply(x)

    def apply(self, v):
        return v[0] * np.array([[[0.0, 1.0], [1.0, 0.0]]])

    def adjoint(self, W):
        return 2 * W[:, 0, 1]


def test_own_block_has_a_solution_but_no_file(tmp_path):
    problem = pennon.Problem([2], bounds=(None, 3))
    problem.add_matrix_inequality([[-5]], [[[1]]])
    problem.add_matrix_block(Radius())
    with pytest.raises(pennon.InputError, match="a MatrixBlock of your own"):
        write(tmp_path / "problem", problem)
    pennon.solve(problem).write_solution(tmp_path / "solution")
    _, slack, multiplier = solution_in(tmp_path / "solution", [1, 2, -1])
    assert slack == pytest.approx(block_diag(4, [[1, -1], [-1, 1]], 4), abs=1e-5)
    assert multiplier == pytest.approx(block_diag(0, np.ones((2, 2)), 0), abs=1e-4)


@pytest.mark.parametrize("name", ["a.mps", "a.QPS", "a.mat", "a.mps.gz", "a.mat.xz", "a.lp", "a.dat-s.zip"])
def test_the_suffix_of_a_format_that_is_not_written_is_refused(tmp_path, name):
    (path := tmp_path / name).write_text("old")
    with pytest.raises(pennon.InputError, match=r"does not write \.\w+ files"):
        write(path, mixed_problem())
    with pytest.raises(pennon.InputError, match=r"does not write \.\w+ files"):
        pennon.solve(mixed_problem()).write_solution(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]

"""A huge side changes no constraint's kind, and a huge entry hides no asymmetry."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import block_diag, null_space

import pennon
from pennon._problem.problem import data_of
from pennon.nag import opt, utils

# Each has x = 1 as its only point, or its range of x.
ROWS = {
    "equality": ([[6e23]], [6e23], [6e23], (1, 1)),
    "negative equality": ([[-6e23]], [-6e23], [-6e23], (1, 1)),
    "two inequalities": ([[6e23], [6e23]], [6e23, None], [None, 6e23], (1, 1)),
    "range": ([[1e23]], [1e23], [2e23], (1, 2)),
    "open": ([[7.0]], [-1e20], [1e20], (0, 5)),
}


@pytest.mark.parametrize("suffix", [None, ".dat-s", ".cbf", ".json"])
@pytest.mark.parametrize("name", ROWS)
def test_a_row_in_huge_units_holds(name, suffix, tmp_path):
    *row, ends = ROWS[name]
    for maximize, end in enumerate(ends):
        problem = pennon.Problem([1.0], bounds=(0, 5), maximize=maximize)
        problem.add_linear(*row)
        if suffix:
            pennon.write(tmp_path / f"problem{suffix}", problem)
            problem = pennon.read(tmp_path / f"problem{suffix}")
        result = pennon.solve(problem)
        assert (result.status, result.x[0]) == ("optimal", pytest.approx(end, abs=1e-5))


@pytest.mark.parametrize("side", [1e20, -6e23])
@pytest.mark.parametrize("cost", [1.0, -1.0])
@pytest.mark.parametrize("is_row", [False, True])
def test_a_variable_that_is_fixed_far_out_stays_fixed(side, cost, is_row):
    problem = pennon.Problem([cost], bounds=None if is_row else (side, side))
    if is_row:
        problem.add_linear([1.0], side, side)
    result = pennon.solve(problem)
    assert (result.status, result.x[0]) == ("optimal", pytest.approx(side))


def test_a_huge_equality_in_an_mps_file(tmp_path):
    text = "ROWS\n N COST\n E ONE\nCOLUMNS\n X COST -1 ONE 6e23\nRHS\n ONE 6e23\nBOUNDS\n UP X 5\nENDATA\n"
    (tmp_path / "one.mps").write_text(text)
    assert pennon.solve(pennon.read(tmp_path / "one.mps")).x == pytest.approx([1])


@pytest.mark.parametrize("side", [6e23, -6e23])
def test_nag_refuses_an_equality_beyond_its_infinite_bound_size(side):
    handle = opt.handle_init(1)
    for call in (
        lambda: opt.handle_set_simplebounds(handle, [side], [side]),
        lambda: opt.handle_set_linconstr(handle, [side], [side], [1], [1], [side]),
        lambda: opt.handle_set_bound(handle, "X", 1, side, side),
    ):
        with pytest.raises(utils.NagValueError) as caught:
            call()
        assert caught.value.errno == 10
    for option in ("Infinite Bound Size = 1e30", "Print File = -1"):
        opt.handle_opt_set(handle, option)
    opt.handle_set_linobj(handle, [-1.0])
    opt.handle_set_linconstr(handle, [side], [side], [1], [1], [side])
    assert opt.handle_solve_pennon(handle, [0.0], 0).x == pytest.approx([1])


TRIANGLES = {
    "apart": np.array([[0.0, 0, 0], [0, 2, 1], [0, 0, 2]]),
    "full": np.array([[0.0, 1, 1], [0, 2, 1], [0, 0, 2]]),
    "joined": np.array([[0.0, 1, 1], [1, 2, 1], [1, 0.5, 2]]),
    "no diagonal": np.array([[0.0, 0, 0], [0, 0, 1], [0, 0, 0]]),
}
ZERO = np.zeros((3, 3))
PLACES = {
    "H": lambda M: pennon.Problem(np.ones(3), M),
    "A0": lambda M: pennon.Problem([1]).add_matrix_inequality(M, {}),
    "A": lambda M: pennon.Problem([1]).add_matrix_inequality(ZERO, [M]),
    "Q": lambda M: pennon.Problem([1]).add_matrix_inequality(ZERO, {}, {(0, 0): M}),
}


@pytest.mark.parametrize("huge", [1e11, 1e16, 1e30])
@pytest.mark.parametrize("name", TRIANGLES)
def test_a_triangle_beside_a_huge_entry_is_refused(name, huge, tmp_path):
    M = TRIANGLES[name] + np.diag([huge, 0, 0])
    for state in PLACES.values():
        for given in (M, M.T, sp.csr_array(M)):
            with pytest.raises(pennon.InputError, match="not symmetric"):
                state(given)
    rows = ",\n".join("{" + ", ".join(map(repr, row)) + "}" for row in M.tolist())
    (tmp_path / "dense").write_text("1\n1\n3\n{1}\n" + f"{{{rows}}}\n" * 2)
    with pytest.raises(pennon.InputError, match="differs from its mirror"):
        pennon.read(tmp_path / "dense")


@pytest.mark.parametrize("small", [[[2, 1j], [1j, 2]], [[2 + 1j, 0], [0, 2]]])
@pytest.mark.parametrize("huge", [1e11, 1e30])
def test_a_huge_entry_makes_nothing_hermitian(small, huge):
    with pytest.raises(pennon.InputError, match="not Hermitian"):
        PLACES["A"](block_diag(huge, small))


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("order", [3, 8, 60])
def test_the_rounding_of_honest_products_is_accepted(order, scale):
    random = np.random.default_rng(order)
    for _ in range(10):
        A, F = random.standard_normal((order, order)), random.standard_normal((order, order // 3))
        P, D = scale * F @ F.T, np.diag(10 ** random.uniform(-6, 6, order))
        basis, hollow = np.c_[F, null_space(F.T)], A.T @ P @ A
        np.fill_diagonal(hollow, 0)
        for M in (D @ A.T @ P @ A @ D, basis.T @ P @ basis, hollow, A.T @ P + P @ A):
            H = data_of(pennon.Problem(np.ones(order), M)).H.toarray()
            np.testing.assert_allclose(H, (M + M.T) / 2)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_a_block_of_pure_rounding_is_accepted(scale):
    """A Schur complement may leave one."""
    PLACES["A0"](scale * block_diag(1.0, [[2e-16, 1e-16], [0, -4e-16]]))


def test_the_error_of_an_inverse_may_spread_to_its_small_rows():
    PLACES["H"]([[1e6, 1, 1], [1 + 1e-6, 1, 0.5], [1 - 1e-6, 0.5 + 1e-6, 1]])


def test_a_bound_just_short_of_infinity_is_reached():
    result = pennon.solve(pennon.Problem(-np.ones(3), bounds=(1, 1e19)))
    assert result.x == pytest.approx(np.full(3, 1e19), rel=1e-5)

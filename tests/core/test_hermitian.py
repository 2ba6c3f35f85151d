"""Complex matrix inequalities, and real ones that stand for them."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from internals import pipeline_of
from pennon._lagrangian.lowrank import split_weight
from pennon._linalg.arrays import NUMPY, to_numpy
from pennon._presolve.presolved import Presolved
from pennon._runtime.options import Options
from pennon_backends.blocks import formulas


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def planted(order=6, n=8, seed=0, rank=2):
    """A₀, the Aᵢ, c and the optimum, from a complementary slack and multiplier."""
    rng = np.random.default_rng(seed)
    A, Q, x = (
        gaussian(rng, n, order, order),
        np.linalg.qr(gaussian(rng, order, order))[0],
        rng.standard_normal(n),
    )
    A, W = A + A.conj().mT, Q[:, :rank] @ Q[:, :rank].conj().T
    c = products(A, W)
    return np.tensordot(x, A, 1) - (np.eye(order) - W), A, c, c @ x


def products(A, W):
    return np.einsum("...rc,cr->...", A, W).real


def problem_of(A0, A, c, convert=np.asarray):
    problem = pennon.Problem(convert(c))
    problem.add_matrix_inequality(A0, A)
    return problem


def embedded(A):
    return np.block([[A.real, -A.imag], [A.imag, A.real]])


def blocks(problem):
    """Those that the Newton method works on."""
    return Presolved(pipeline_of(problem), Options()).model.blocks


def orders(problem):
    return [block.order for block in blocks(problem) for _ in range(block.count)]


def assert_solved(result, A0, A, c, optimum):
    W, R = to_numpy(result.matrix_multipliers[0]), to_numpy(result.multiplier_factor(0))
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-6))
    assert np.linalg.eigvalsh(np.tensordot(to_numpy(result.x), A, 1) - A0)[0] > -1e-5
    assert products(A, W) == pytest.approx(c, abs=1e-5) and products(A0, W) == pytest.approx(
        optimum, rel=1e-5
    )
    assert R.shape[1] <= len(R) and np.allclose(R @ R.conj().T, W, atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"backend": "dense"},
        {"backend": "superlu", "acceleration": "no"},
        {"backend": "cg"},
        {"factored_multiplier": "yes"},
    ],
    ids=str,
)
def test_a_planted_optimum_is_found(options):
    data = planted()
    problem = problem_of(*data[:3])
    assert problem.matrix_sizes == (6,) and orders(problem) == [6]
    assert_solved(pickle.loads(pickle.dumps(pennon.solve(problem, **options))), *data)


@pytest.mark.parametrize("order", [50, 125])
def test_orders_that_go_to_lapack_and_to_lanczos(order):
    data = planted(order, n=5, rank=1)
    assert_solved(result := pennon.solve(problem_of(*data[:3])), *data)
    assert result.newton_steps < 20


@pytest.mark.parametrize("library", ["array_api_strict", "torch"])
@pytest.mark.parametrize(("order", "backend"), [(4, "cg"), (120, "dense")])
def test_another_array_library_gets_its_own_arrays_back(library, order, backend):
    xp, data = pytest.importorskip(library), planted(order, n=3, rank=1)
    assert_solved(result := pennon.solve(problem_of(*data[:3], xp.asarray), backend=backend), *data)
    assert result.matrix_multipliers[0].dtype == result.multiplier_factor(0).dtype == xp.complex128


def test_only_the_exact_real_form_is_folded():
    A0, A, c, optimum = planted()
    A0, A = embedded(A0), embedded(A)
    problem = problem_of(A0, A, c)
    assert orders(problem) == [6]
    result = pennon.solve(problem)
    assert_solved(result, A0, A, c, optimum)
    assert result.matrix_multipliers[0].dtype == float
    for row, column in ((1, 1), (0, 2), (0, 8)):
        other = A.copy()
        other[3, [row, column], [column, row]] *= 1 + 1e-15
        assert orders(problem_of(A0, other, c)) == [12]


def test_a_batch_from_coordinates_beside_a_real_block():
    """x[k] >= |z[k]| for complex z, and for one real z."""
    z, k = np.r_[gaussian(np.random.default_rng(0), 40), -2], np.arange(41)
    problem, places = (
        pennon.Problem(np.ones(41)),
        {"row": np.repeat([0, 1, 0], 41), "column": np.repeat([0, 1, 1], 41)},
    )
    variable, value = np.r_[k, k, -np.ones(41)], np.r_[np.ones(82), z]
    problem.add_matrix_inequalities([2] * 41, block=np.tile(k, 3), variable=variable, value=value, **places)
    result = pennon.solve(problem)
    assert orders(problem) == [2] * 41 and result.x == pytest.approx(abs(z), abs=1e-5)
    assert [W[0, 1] for W in result.matrix_multipliers] == pytest.approx(z / abs(z) / 2, abs=1e-5)
    assert result.matrix_multipliers[-1].dtype == float
    assert problem.evaluate(result.x).matrices[0][1, 0] == -z[0].conj()


def test_a_sparse_inequality_that_splits_and_one_that_is_decomposed():
    """The largest eigenvalue of a path with phases, beside a real row that stands alone."""
    phases = np.r_[np.exp(1j * np.arange(1.0, 20)), 0]
    C = sp.diags_array([phases, phases.conj()], offsets=(1, -1))
    problem = problem_of(C, [sp.eye_array(21)], [1.0])
    for options in ({}, {"chordal_decomposition": "yes"}):
        result = pennon.solve(problem, **options)
        W = result.matrix_multipliers[0].toarray()
        assert result.objective == pytest.approx(2 * np.cos(np.pi / 21), rel=1e-6)
        assert products(np.array([np.eye(21), C.toarray()]), W) == pytest.approx(
            [1, result.objective], rel=1e-5
        )


def test_a_multiplier_is_dense_if_only_the_real_form_splits():
    Y = np.array([[0, -1j], [1j, 0]])
    (W,) = pennon.solve(problem_of(Y, [np.eye(2)], [1.0])).matrix_multipliers
    assert isinstance(W, np.ndarray) and np.allclose(W, (np.eye(2) + Y) / 2)


def test_data_of_rank_one_keeps_its_formula(monkeypatch):
    """Phase retrieval: the multiplier is zzᴴ, from the sizes of its products with random vectors."""
    rng, found, find = np.random.default_rng(0), [], formulas.RankOne.find
    monkeypatch.setattr(formulas.RankOne, "find", lambda *given: found.append(find(*given)) or found[-1])
    z, a = gaussian(rng, 24), gaussian(rng, 120, 24)
    A = a[:, :, None] * a[:, None, :].conj()
    result = pennon.solve(problem_of(-np.eye(24), A, abs(a.conj() @ z) ** 2))
    assert np.allclose(result.matrix_multipliers[0], np.outer(z, z.conj()), atol=1e-4)
    assert found and all(found)


def test_the_preconditioner_splits_off_the_exact_term_of_low_rank():
    problem, rng = problem_of(*planted(order=6, n=90)[:3]), np.random.default_rng(0)
    (block,), X, v = blocks(problem), gaussian(rng, 2, 1, 6, 6), gaussian(rng, 6)
    M, Z = X @ X.conj().mT
    M = M + 1e4 * np.outer(v, v.conj())
    rest, G = split_weight(NUMPY, block, M, Z)
    assert G.shape == (90, 12) and abs(rest).max() < 100
    np.testing.assert_allclose((block.hessian(rest, Z) + G @ G.T), block.hessian(M, Z), atol=1e-6)


def test_a_bilinear_inequality():
    """x₀x₁ >= |3 + 4i|, at the least sum."""
    problem = pennon.Problem([1.0, 1.0], bounds=(0, None))
    problem.add_matrix_inequality([[0, 3 + 4j], [3 - 4j, 0]], {}, {(0, 1): np.eye(2)})
    assert pennon.solve(problem, x0=[4, 3]).x == pytest.approx([5**0.5] * 2, rel=1e-4)


def test_a_warm_start_takes_the_multipliers():
    A0, A, c, _ = data = planted()
    cold = pennon.solve(problem_of(A0, A, c))
    assert_solved(warm := pennon.solve(problem_of(A0, A, c), warm_start=cold), *data)
    assert warm.newton_steps < cold.newton_steps / 3


def test_a_sweep_of_warm_starts_passes_through_real_data():
    result = None
    for imaginary in (0.0, 0.5, 0.0, -0.5):
        problem = pennon.Problem([1.0])
        problem.add_matrix_inequality([[0, 1 + 1j * imaginary], [1 - 1j * imaginary, 0]], [np.eye(2)])
        result = pennon.solve(problem, warm_start=result)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(np.hypot(1, imaginary), rel=1e-6)


def test_proofs_are_in_complex_terms():
    _, A, c, _ = planted(n=3)
    v = gaussian(np.random.default_rng(1), 6)
    P = np.outer(v, v.conj()) / np.vdot(v, v).real
    flat = A - products(A, P)[:, None, None] * P
    result = pennon.solve(problem_of(2 * P - np.eye(6), flat, c))
    (W,) = result.certificate.matrix_multipliers
    assert result.status == "infeasible" and np.linalg.eigvalsh(W)[0] > -1e-12
    assert products(np.r_[flat, [2 * P - np.eye(6)]], W) == pytest.approx([0, 0, 0, 1], abs=1e-10)

    A[0] = A[0] @ A[0] - A[1]
    result = pennon.solve(problem_of(-np.eye(6), A, [-1.0, 0, 0]))
    assert result.status == "unbounded"
    assert np.linalg.eigvalsh(np.tensordot(result.certificate.direction, A, 1))[0] > -1e-10


@pytest.mark.parametrize(("suffix", "order"), [("json", 6), ("dat-s", 12), ("cbf", 12)])
def test_a_file_holds_the_problem_or_its_real_form(tmp_path, suffix, order):
    *data, optimum = planted()
    pennon.write(tmp_path / f"p.{suffix}", problem_of(*data))
    problem = pennon.read(tmp_path / f"p.{suffix}")
    assert problem.matrix_sizes == (order,)
    result = pennon.solve(problem)
    result.write_solution(tmp_path / "p.sol")
    kind, _, row, column, value = np.loadtxt(tmp_path / "p.sol", skiprows=1).T
    W = sp.coo_array((value * (kind == 2), (row.astype(int) - 1, column.astype(int) - 1))).toarray()
    assert products(embedded(data[0]), W + np.triu(W, 1).T) == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize("convert", [np.array, sp.csr_array])
@pytest.mark.parametrize("matrix", [[[0, 1j], [1j, 0]], [[1j, 0], [0, 0]]])
def test_a_matrix_that_is_not_hermitian_is_refused(convert, matrix):
    with pytest.raises(pennon.InputError, match=r"A\[0\] is not Hermitian"):
        problem_of(np.eye(2), [convert(np.array(matrix))], [1.0])


def test_a_complex_diagonal_entry_is_refused():
    with pytest.raises(pennon.InputError, match="entry 0 is on the diagonal, but not real"):
        pennon.Problem([1.0]).add_matrix_inequalities(
            [2], block=0, variable=0, row=1, column=1, value=[1 + 1j]
        )

"""Every formula of the built-in block passes the kit, and a user's own block solves."""

import numpy as np
import pytest

import pennon
from backends.block_cases import CASES, N_VARIABLES, Discs, coordinate_block
from pennon._linalg.arrays import NUMPY, arrays_like, to_numpy
from pennon._problem.data import NO_VARIABLE, Entries
from pennon.testing import check_matrix_block
from pennon_backends.blocks import CoordinateBlock, assembly, formulas


@pytest.fixture
def formulas_used(monkeypatch):
    used = set()

    def recording(formula):
        def build(self, *arguments, build=formula.__init__):
            used.add(type(self).__name__)
            build(self, *arguments)

        return build

    for name in set().union(*(names for *_, names in CASES.values())):
        monkeypatch.setattr(getattr(formulas, name), "__init__", recording(getattr(formulas, name)))
    return used


@pytest.mark.parametrize("chunk", [2**17, 30])
@pytest.mark.parametrize("case", CASES)
def test_coordinate_block_conforms(case, chunk, formulas_used):
    block, value = coordinate_block(case, chunk)
    x = np.random.default_rng(0).standard_normal(N_VARIABLES)
    np.testing.assert_allclose(block.value(x), value(x), atol=1e-12)
    check_matrix_block(block, N_VARIABLES)
    block, identity = block.linearize(x), np.tile(np.eye(block.order), (block.count, 1, 1))
    np.testing.assert_allclose(2 * block.norms() ** 2, block.hessian_diagonal(identity, identity))
    assert formulas_used == CASES[case][2]


@pytest.mark.parametrize("library", ["numpy", "array_api_strict", "torch"])
@pytest.mark.parametrize("case", sorted(set(CASES) - {"wide batch", "moments"}))
def test_each_formula_serves_hermitian_matrices(case, library, formulas_used):
    like, random = pytest.importorskip(library).zeros(1), np.random.default_rng(0)
    (block, value), arrays = coordinate_block(case, 2**12, like, is_complex=True), arrays_like(like)
    x, v = random.standard_normal((2, N_VARIABLES))
    X = random.standard_normal((2, block.count, block.order, block.order, 2)) @ [1, 1j]
    M, Z = X @ X.conj().mT / block.order
    A = np.array([(value(x + e) - value(x - e)) / 2 for e in np.eye(N_VARIABLES)]).swapaxes(0, 1)
    H = 2 * np.einsum("birc,bjcr->bij", M[:, None] @ A @ Z[:, None], A).real
    own = H[np.arange(block.count)[:, None, None], block.variables[:, :, None], block.variables[:, None, :]]
    is_real = np.diff(block.variables, prepend=-1) > 0
    is_read = np.tril(is_real[:, :, None] & is_real[:, None, :])

    np.testing.assert_allclose(to_numpy(block.value(arrays.asarray(x))), value(x), atol=1e-12)
    block, v_there, weights = (
        block.linearize(arrays.asarray(x)),
        arrays.asarray(v),
        [*map(arrays.asarray, (M, Z))],
    )
    for found, expected, tolerance in (
        (to_numpy(block.hessian(*weights))[is_read], own[is_read], 1e-12),
        (to_numpy(block.hessian_diagonal(*weights))[is_real], own.diagonal(0, 1, 2)[is_real], 1e-12),
        (block.hessian_product(v_there, *weights), H.sum(axis=0) @ v, 1e-12),
        (block.hessian_product(v_there, *map(arrays.in_single_precision, weights)), H.sum(axis=0) @ v, 1e-5),
    ):
        np.testing.assert_allclose(to_numpy(found), expected, atol=tolerance * abs(expected).max())
    assert formulas_used == CASES[case][2]


@pytest.mark.parametrize("library", ["numpy", "array_api_strict"])
@pytest.mark.parametrize("chunk", [2**17, 300])
@pytest.mark.parametrize("case", ["same variables", "bilinear padded", "wide batch", "sparse batch"])
def test_a_batch_sums_its_elements(case, chunk, library):
    like, random = pytest.importorskip(library).zeros(1), np.random.default_rng(0)
    (block, value), arrays = coordinate_block(case, chunk, like), arrays_like(like)
    x, X = random.standard_normal(N_VARIABLES), random.standard_normal((2, block.count, *[block.order] * 2))
    M, Z = X @ X.mT
    A = np.array([(value(x + e) - value(x - e)) / 2 for e in np.eye(N_VARIABLES)[np.unique(block.variables)]])
    expected = np.tril(2 * np.einsum("ibrc,jbcr->ij", M @ A @ Z, A))
    found = block.linearize(arrays.asarray(x)).hessian_sum(arrays.asarray(M), arrays.asarray(Z))
    np.testing.assert_allclose(np.tril(to_numpy(found)), expected, atol=1e-12 * abs(expected).max())


@pytest.mark.parametrize(("digits", "is_found"), [(12, True), (7, False)])
def test_rank_one_is_found_to_the_digits_of_a_file(digits, is_found, formulas_used):
    random, (row, column), k = np.random.default_rng(0), np.triu_indices(24), 300
    b, X = random.uniform(1, 2, (k, 24)), random.standard_normal((2, 1, 24, 24))
    A, (M, Z) = np.round(b[:, :, None] * b[:, None, :], digits), X @ X.mT
    variable, row, column = np.repeat(np.arange(k), len(row)), np.tile(row, k), np.tile(column, k)
    entries = Entries(0 * row, variable, 0 * row + NO_VARIABLE, row, column, A[variable, row, column])
    found = CoordinateBlock(NUMPY, k, 1, 24, entries, 2**12).hessian(M, Z)[0]
    expected = 2 * (M @ A @ Z).reshape(k, -1) @ A.reshape(k, -1).T
    np.testing.assert_allclose(np.tril(found), np.tril(expected), rtol=1e-10)
    assert (formulas_used == {"RankOne"}) == is_found


def test_the_cases_reach_every_formula():
    classes = (value for value in vars(assembly).values() if isinstance(value, type))
    offered = {formula.__name__ for formula in classes if formula.__module__.startswith(formulas.__name__)}
    assert offered == set().union(*(names for *_, names in CASES.values()))


def test_the_protocols_defaults_conform():
    check_matrix_block(Discs(), 4)


@pytest.mark.parametrize("backend", ["dense", "superlu", "cg"])
def test_a_nonlinear_block_of_ones_own_is_solved(backend):
    # The maximum of 2a + b on a² + exp(b) = 2 is at a = 1, b = 0, with the multiplier [[1, -1], [-1, 1]].
    problem = pennon.Problem([2, 1, -2, 1], maximize=True)
    problem.add_matrix_inequality(-9 * np.eye(2), {0: [[0, 1], [1, 0]]})
    assert problem.add_matrix_block(Discs()) == range(1, 3)
    result = pennon.solve(problem, backend=backend)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [1, 0, -1, 0], atol=1e-3)
    expected = [np.zeros((2, 2)), [[1, -1], [-1, 1]], [[1, 1], [1, 1]]]
    np.testing.assert_allclose(list(result.matrix_multipliers), expected, atol=1e-3)


def altered(**members):
    return type("Altered", (Discs,), members)()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.eye(2),), "ndarray has no 'count'"),
        ((Discs,), "an instance of Discs, not the class"),
        ((Discs(), 4), "only after the name"),
        ((altered(order=2.0),), "block.order must be a positive whole number"),
        ((altered(variables=np.arange(4)),), r"shape \(2, k\)"),
        ((altered(variables=[[0, 1], [2, 3]]),), "NumPy array of integers"),
        ((altered(variables=np.array([[1, 0], [2, 3]])),), "must ascend"),
        ((altered(variables=np.array([[0, 1], [2, 4]])),), "outside the range 0 to 3"),
        (("hankel",), "no matrix block named 'hankel'"),
        (("dense",), "no matrix block named 'dense'"),
    ],
)
def test_a_bad_block_is_refused_and_the_problem_is_unchanged(arguments, message):
    problem = pennon.Problem(np.ones(4))
    with pytest.raises(pennon.InputError, match=message):
        problem.add_matrix_block(*arguments)
    assert problem.matrix_sizes == ()

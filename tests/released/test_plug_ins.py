"""Plug-ins written to the manual of release de5734a still work.

They inherit nothing and have only members and parameters that it shows, so a later release can neither
require another member nor pass another argument.
"""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import LinAlgError, cho_factor, cho_solve

import pennon
from pennon import protocols, testing


class Direct:
    is_direct = True
    iterations = 0

    def __init__(self, structure):
        self._B = structure.long_rows

    def prepare(self, hessian, shift):
        long_rows = self._B.T @ sp.diags_array(hessian.long_row_weights) @ self._B
        try:
            self._factor = cho_factor((hessian.sparse() + long_rows).toarray() + np.diag(shift))
        except LinAlgError:
            return False
        return True

    def solve(self, rhs, tolerance):
        return cho_solve(self._factor, rhs)


class Iterative:
    """Conjugate directions, each kept conjugate to all the earlier ones."""

    is_direct = False

    def __init__(self, structure):
        self._structure, self.iterations = structure, 0

    def prepare(self, hessian, shift):
        self._times = lambda v: hessian.product(v) + shift * v
        return True

    def solve(self, rhs, tolerance):
        if rhs.ndim == 2:
            return np.column_stack([self.solve(column, tolerance) for column in rhs.T])
        x, residual, earlier = np.zeros(len(rhs)), rhs, []
        for _ in range(self._structure.size):
            if np.linalg.norm(residual) <= tolerance * np.linalg.norm(rhs):
                break
            self._structure.checkpoint()
            direction = residual
            for old, scaled_product in earlier:
                direction = direction - (scaled_product @ direction) * old
            product = self._times(direction)
            curvature = direction @ product
            if curvature <= 0:
                raise protocols.NegativeCurvature(direction)
            step = (direction @ residual) / curvature
            x, residual = x + step * direction, residual - step * product
            earlier.append((direction, product / curvature))
            self.iterations += 1
        return x


class Jacobi:
    def __init__(self, structure):
        pass

    def prepare(self, hessian, shift):
        self._diagonal = hessian.diagonal() + shift

    def apply(self, residual):
        return residual / self._diagonal

    def observe(self, direction, product):
        pass


class Block:
    """[[x0, 1], [1, x1]] ⪰ 0, or if bilinear [[x0 x1, 1], [1, x0 x1]] ⪰ 0. Both say that x0 x1 >= 1."""

    count = 1
    order = 2
    variables = np.array([[0, 1]])

    def __init__(self, is_linear, at=(0.0, 0.0)):
        self.is_linear = is_linear
        diagonals = np.eye(2) if is_linear else [[at[1], at[1]], [at[0], at[0]]]
        self._A = np.array([np.diag(diagonal) for diagonal in diagonals])

    def value(self, x):
        return (np.diag(x if self.is_linear else [x[0] * x[1]] * 2) + np.eye(2)[::-1])[None]

    def apply(self, v):
        return np.tensordot(v, self._A, 1)[None]

    def adjoint(self, W):
        return np.tensordot(self._A, W[0])

    def multiply(self, v, Y):
        return self.apply(v).astype(Y.dtype) @ Y

    def hessian(self, M, Z):
        return 2 * np.einsum("iab,jab->ij", M @ self._A @ Z, self._A)[None]

    def hessian_diagonal(self, M, Z):
        return np.diag(self.hessian(M, Z)[0])[None].copy()

    def hessian_product(self, v, M, Z):
        return self.hessian(M, Z)[0] @ v

    def images(self, L):
        return self._A @ L

    def linearize(self, x):
        return self if self.is_linear else Block(False, x)

    def curvature_pattern(self):
        pairs = np.array([] if self.is_linear else [[1, 0]], np.int64).reshape(-1, 2)
        return pairs[:, 0], pairs[:, 1]

    def curvature(self, W):
        return np.array([] if self.is_linear else [np.trace(W[0])])


class BlockWithColumns(Block):
    def hessian_columns(self, M, Z, rows, columns):
        return self.hessian(M, Z)[0][rows, columns]


BACKENDS = {
    "direct": {"backend": Direct},
    "iterative": {"backend": Iterative},
    "jacobi": {"backend": "cg", "preconditioner": Jacobi},
    "lowrank": {"backend": "cg", "preconditioner": "lowrank"},
    "superlu": {"backend": "superlu"},
    "default": {},
}


def test_the_protocols_still_recognise_them():
    built = []

    def factory(structure):
        built.extend([Direct(structure), Iterative(structure), Jacobi(structure)])
        return built[0]

    pennon.solve(pennon.Problem([1.0, 1.0], H=np.eye(2), bounds=(0, 1)), backend=factory)
    assert isinstance(built[0], protocols.LinearSystem)
    assert isinstance(built[1], protocols.LinearSystem)
    assert isinstance(built[2], protocols.Preconditioner)
    assert isinstance(Block(True), protocols.MatrixBlock)
    assert isinstance(Block(False), protocols.MatrixBlock)


def test_what_the_solver_hands_to_a_backend():
    shifts = []

    class Inspector(Direct):
        def __init__(self, structure):
            super().__init__(structure)
            assert (structure.size, structure.is_convex, structure.options["time_limit"]) == (2, True, 60)
            self._pattern = structure.pattern().toarray()

        def prepare(self, hessian, shift):
            whole, v = hessian.dense().copy(), np.array([1.0, -2.0])
            close = {"abs": 1e-5 * abs(whole).max()}
            assert np.array_equal(self._pattern, np.tri(2))
            assert np.tril(hessian.dense(lower=True)) == pytest.approx(np.tril(whole), **close)
            assert hessian.sparse(lower=True).toarray() == pytest.approx(np.tril(whole), **close)
            assert hessian.diagonal() == pytest.approx(np.diag(whole), **close)
            assert hessian.product(v, rough=True) == pytest.approx(whole @ v, abs=100 * close["abs"])
            d, G = hessian.low_rank_split()
            assert (hessian.sparse_part().shape, d.shape, len(G)) == ((2, 2), (2,), 2)
            assembler, weights = hessian.portable()
            assert np.tril(assembler(weights, 0, 2)) == pytest.approx(np.tril(whole), **close)
            shifts.append(shift.shape)
            return super().prepare(hessian, shift)

    problem = pennon.Problem([1.0, 4.0])
    problem.add_matrix_block(Block(True))
    assert pennon.solve(problem, backend=Inspector, time_limit=60).status == "optimal"
    assert set(shifts) == {(2,)}


def test_a_backend_with_the_optional_members():
    built, closed = [], []

    class Complete(Direct):
        def __init__(self, structure):
            super().__init__(structure)
            built.append(self)

        @staticmethod
        def predict_cost(structure):
            return 1e-9 * structure.size**3, 8 * structure.size**2

        def close(self):
            closed.append(self)

    problem = pennon.Problem([1.0, 4.0])
    problem.add_matrix_block(BlockWithColumns(True))
    assert pennon.solve(problem, backend=Complete).objective == pytest.approx(4, abs=1e-4)
    assert built and set(closed) == set(built)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("own_block", [True, False], ids=["block", "matrices"])
@pytest.mark.parametrize("is_linear", [True, False], ids=["linear", "bilinear"])
def test_solve(backend, own_block, is_linear):
    problem = pennon.Problem([1.0, 4.0], bounds=(0, 10))
    if own_block:
        assert problem.add_matrix_block(Block(is_linear)) == range(1)
    elif is_linear:
        problem.add_matrix_inequality(np.eye(2) - 1, [np.diag([1.0, 0.0]), np.diag([0.0, 1.0])])
    else:
        problem.add_matrix_inequality(np.eye(2) - 1, [None, None], {(0, 1): np.eye(2)})
    result = pennon.solve(problem, x0=[3.0, 3.0], **BACKENDS[backend])
    assert (result.status, result.is_local) == ("optimal", not is_linear)
    assert result.objective == pytest.approx(4, abs=1e-4)
    assert result.x == pytest.approx([2, 0.5], abs=1e-2)
    W = [[1, -2], [-2, 4]] if is_linear else [[1, -1], [-1, 1]]
    assert result.matrix_multipliers[0] == pytest.approx(np.array(W), abs=1e-2)
    if backend in ("direct", "iterative", "jacobi"):
        assert (result.cg_steps > 0) == (backend != "direct")


@pytest.mark.parametrize(
    ("check", "arguments"),
    [
        pytest.param(testing.check_linear_system, [Direct], id="direct"),
        pytest.param(testing.check_linear_system, [Iterative], id="iterative"),
        pytest.param(testing.check_preconditioner, [Jacobi], id="jacobi"),
        pytest.param(testing.check_matrix_block, [Block(True), 2], id="linear"),
        pytest.param(testing.check_matrix_block, [Block(False), 2], id="bilinear"),
        pytest.param(testing.check_matrix_block, [BlockWithColumns(True), 2], id="columns"),
    ],
)
def test_the_kit_raises_no_objection(check, arguments):
    assert check(*arguments) is None

"""The Hessian by columns, as another process assembles it."""

import pickle

import numpy as np
import pytest

import pennon
from backends import block_cases
from backends.hessian_cases import CASES
from pennon._lagrangian.columns import columns_of
from pennon._linalg.arrays import NUMPY
from pennon._presolve.scaled_block import ScaledBlock
from pennon._presolve.widened_block import WidenedBlock
from pennon._problem.custom_block import with_defaults
from pennon.protocols import MatrixBlock
from pennon.testing import check_matrix_block
from pennon.testing._samples import PROBLEMS, make_sample
from pennon_backends.blocks import columns
from pennon_backends.dense import Dense

N = block_cases.N_VARIABLES


def assert_lower_close(found, expected):
    np.testing.assert_allclose(np.tril(found), np.tril(expected), rtol=0, atol=1e-11 * abs(expected).max())


@pytest.mark.parametrize("name", [*PROBLEMS, *CASES])
def test_the_tiles_are_those_of_the_dense_hessian(name):
    assemblers = []

    class Comparing(Dense):
        def prepare(self, hessian, shift):
            H, n = hessian.dense(), len(shift)
            assemblers.append(hessian.portable()[0])
            assembler, weights = pickle.loads(pickle.dumps(hessian.portable()))
            for width in (n, 1 + n // 4):
                found = np.zeros((n, n))
                for start in range(0, n, width):
                    found[start:, start : start + width] = assembler(weights, start, min(start + width, n))
                assert_lower_close(found, H)
            return super().prepare(hessian, shift)

    problem = CASES[name](np.random.default_rng(0)) if name in CASES else make_sample(name).problem
    pennon.solve(problem, backend=Comparing, central_path="no", outer_iteration_limit=3)
    assert len(assemblers) > 1 and all(assembler is assemblers[0] for assembler in assemblers)


@pytest.mark.parametrize("own_calls", [0, np.inf])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("case", ["padded", "bilinear padded", "wide batch", "thin", "large bilinear"])
def test_each_formula_gives_the_columns(case, is_complex, own_calls, monkeypatch):
    monkeypatch.setattr(columns, "OWN_CALLS", own_calls)
    random = np.random.default_rng(0)
    block = block_cases.coordinate_block(case, 50, is_complex=is_complex)[0].linearize(random.random(N))
    X = random.standard_normal((2, block.count, block.order, block.order, 2)) @ [1, 1j if is_complex else 0]
    M, Z = X @ X.conj().mT
    H = np.array([block.hessian_product(unit, M, Z) for unit in np.eye(N)])
    assert_lower_close(block.hessian_columns(M, Z, slice(1, N), slice(1, 12)), H[1:, 1:12])


class Plain(MatrixBlock):
    """A block without `hessian_columns`."""

    def __init__(self, block):
        self.count, self.order, self.variables = block.count, block.order, block.variables
        self.value, self.apply, self.adjoint = block.value, block.apply, block.adjoint


@pytest.mark.parametrize("case", ["padded", "wide batch"])
@pytest.mark.parametrize("wrap", [Plain, lambda block: block])
def test_a_block_of_ones_own_gives_columns_through_presolve(case, wrap):
    random, block = np.random.default_rng(0), with_defaults(wrap(block_cases.coordinate_block(case)[0]))
    scales = random.uniform(1, 2, N + 2), random.uniform(1, 2, block.count)
    block = ScaledBlock(NUMPY, WidenedBlock(NUMPY, block, N, N + 2), *scales)
    check_matrix_block(block, N + 2)
    M = np.tile(np.eye(block.order), (block.count, 1, 1))
    H = np.array([block.hessian_product(unit, M, M) for unit in np.eye(N + 2)])
    assert_lower_close(columns_of(block, M, M, slice(0, N), slice(0, N)), H[:N, :N])


def test_the_kit_finds_wrong_columns():
    class Halved(Plain):
        def hessian_columns(self, *arguments):
            return block.hessian_columns(*arguments) / 2

    block = block_cases.coordinate_block("small")[0]
    with pytest.raises(AssertionError, match="hessian_columns is not"):
        check_matrix_block(Halved(block), N)

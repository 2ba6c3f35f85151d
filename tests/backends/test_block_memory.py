"""No formula's memory grows with the pairs of entries, or with the matrices stored densely."""

import tracemalloc

import numpy as np
import pytest

import pennon
from pennon._lagrangian.hessian import HessianView
from pennon._linalg.arrays import NUMPY
from pennon._presolve.prices import COPIES
from pennon._problem.data import NO_VARIABLE, Entries
from pennon.studies._families import generate
from pennon_backends.blocks import CoordinateBlock
from pennon_backends.blocks.layout import KEPT_CHUNKS

CHUNK = 2**14
# For each number in the block's entries, its matrices and its element matrices.
BYTES = 100
# What any block may take, however small it is.
FREE = 8 * KEPT_CHUNKS * CHUNK


def diagonals(order):
    """A variable for each diagonal, with values that vary along it."""
    row, column = np.triu_indices(order)
    return 1, order, 0 * row, column - row, row, column


def scattered(count, order, width, each):
    """Each variable has so many entries, in distinct places."""
    random, (row, column) = np.random.default_rng(0), np.triu_indices(order)
    place = ((random.integers(len(row), size=(count * width, 1)) + 37 * np.arange(each)) % len(row)).ravel()
    block, variable = np.divmod(np.repeat(np.arange(count * width), each), width)
    return count, order, block, variable, row[place], column[place]


def crosses(order, width):
    """Each variable has one whole row and column."""
    variable, other = np.divmod(np.arange(width * order), order)
    return 1, order, 0 * variable, variable, *np.sort([variable % order, other], axis=0)


SHAPES = {
    "crosses": lambda: crosses(100, 300),
    "moments": lambda: scattered(1, 70, 500, 5),
    "long diagonals": lambda: diagonals(120),
    "many short rows": lambda: scattered(1, 200, 400, 5),
    "many blocks with few entries": lambda: scattered(200, 30, 30, 1),
    "blocks with many pairs": lambda: scattered(40, 20, 100, 8),
}


@pytest.mark.parametrize("name", SHAPES)
def test_assembly_takes_memory_in_proportion_to_the_block(name):
    count, order, block, variable, row, column = SHAPES[name]()
    random, width = np.random.default_rng(1), variable.max() + 1
    entries = Entries(block, variable, np.full(len(row), NO_VARIABLE), row, column, random.random(len(row)))
    built = CoordinateBlock(NUMPY, width, count, order, entries, CHUNK)
    X = random.random((2, count, order, order))
    M, Z = X + X.mT
    tracemalloc.start()
    try:
        H, diagonal = built.hessian(M, Z), built.hessian_diagonal(M, Z)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < FREE + BYTES * (2 * len(row) + count * (order**2 + width**2) / 3)
    v = random.standard_normal(width)
    whole = (np.tril(H) + np.tril(H, -1).mT).sum(axis=0)
    np.testing.assert_allclose(whole @ v, built.hessian_product(v, M, Z), rtol=1e-8)
    np.testing.assert_allclose(diagonal, H.diagonal(0, 1, 2), rtol=1e-10)


@pytest.mark.parametrize(("options", "copies"), [({}, 18), ({"p_update_speed": 12}, COPIES)])
def test_a_solve_holds_few_copies_of_a_block(options, copies):
    """On the path and off it. The Hessian and its factor are two of them."""
    order = 400
    pennon.solve(generate("maxcut", 130).problem(), backend="dense", **options)  # for the imports
    problem = generate("maxcut", order).problem()
    tracemalloc.start()
    try:
        assert pennon.solve(problem, backend="dense", **options).status == "optimal"
        assert tracemalloc.get_traced_memory()[1] <= copies * 8 * order**2
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("backend", ["dense", "superlu"])
def test_a_shift_that_is_kept_takes_its_scale_from_the_assembled_matrix(backend, monkeypatch):
    """A formula for the diagonal would hold all the data a second time."""
    forms, own = [], HessianView.shift_scale
    monkeypatch.setattr(
        HessianView, "shift_scale", lambda view, form: forms.append(view.form) or own(view, form)
    )
    monkeypatch.delattr(HessianView, "_diagonal")
    problem = pennon.Problem([1.0, 1.0])  # the Hessian is singular
    problem.add_matrix_inequality(np.diag([1.0, 2.0, 3.0]) + 1, [np.eye(3), np.eye(3)])
    result = pennon.solve(problem, backend=backend)
    assert result.status == "optimal"
    assert None in forms  # some scale was needed before the backend had asked for the matrix


def test_a_toeplitz_sdp_keeps_to_the_memory_limit():
    """Its diagonals have ten million pairs of entries."""
    order = 200
    (row, column), k = np.triu_indices(order), np.arange(order)
    problem = pennon.Problem(np.eye(order)[0])
    problem.add_matrix_inequalities(
        [order],
        block=0,
        variable=np.r_[column - row, np.full(order, -1)],
        row=np.r_[row, k],
        column=np.r_[column, k],
        value=np.r_[np.ones(len(row)), k / order],
    )
    tracemalloc.start()
    try:
        result = pennon.solve(problem, memory_limit=50, outer_iteration_limit=1, inner_iteration_limit=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.newton_steps > 0
    assert peak < 50e6

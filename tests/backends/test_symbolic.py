"""The fill of a sparse factor is known before it is computed."""

import time

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_problems import chain
from pennon._linalg import symbolic
from pennon._linalg.symbolic import analyse
from pennon_backends import superlu
from sparse_patterns import PATTERNS, blocks, mesh, random_graph


@pytest.mark.parametrize("how", ["own order", "largest first", "given order"])
@pytest.mark.parametrize("name", PATTERNS)
def test_the_counts_are_those_of_the_factor(name, how):
    lower = sp.tril(PATTERNS[name](), format="csc")
    n, random = lower.shape[0], np.random.default_rng(1)
    found = analyse(lower, random.permutation(n) if how == "given order" else None, how == "largest first")
    assert sorted(found.order) == list(range(n))
    filled = (lower + lower.T).toarray()[np.ix_(found.order, found.order)] != 0
    for j in range(n):
        below = j + 1 + np.flatnonzero(filled[j + 1 :, j])
        filled[np.ix_(below, below)] = True
        assert (found.counts[j], found.parents[j]) == (1 + len(below), min(below, default=n))


def test_variables_that_touch_every_block_cause_no_fill_and_little_work(monkeypatch):
    orders, spilu = [], symbolic.spilu
    monkeypatch.setattr(symbolic, "spilu", lambda A, *a, **k: orders.append(A.nnz) or spilu(A, *a, **k))
    lower = sp.tril(blocks(2000, 8, 10), format="csc")
    assert analyse(lower).entries == lower.nnz
    assert orders == [2001]  # a vertex for each block, one for the ten, and no edges


def test_a_band_needs_no_ordering(monkeypatch):
    monkeypatch.setattr(symbolic, "spilu", None)
    assert pennon.solve(chain(1000), backend="superlu").status == "optimal"


def box_qp(H):
    return pennon.Problem(np.ones(H.shape[0]), H, bounds=(0, None))


@pytest.fixture(params=["cholmod", "superlu"])
def sparse_backend(request):
    if request.param == "cholmod":
        pytest.importorskip("sksparse.cholmod")
    return request.param


def test_the_fill_counts_towards_the_memory(sparse_backend):
    """The two Hessians have as many entries. One factor has a hundred times more."""
    limits = {"memory_limit": 40, "outer_iteration_limit": 0}
    assert (
        pennon.solve(box_qp(mesh(90)), backend=sparse_backend, **limits).options["backend"] == sparse_backend
    )
    with pytest.raises(pennon.InputError, match="would need about"):
        pennon.solve(box_qp(random_graph(8000)), backend=sparse_backend, **limits)
    assert pennon.solve(box_qp(random_graph(8000)), **limits).options["backend"] == "cg"


@pytest.mark.parametrize("backend", ["dense", "superlu", None])
def test_a_factorisation_that_would_outlast_the_time_limit_is_not_begun(backend, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    limits = {"time_limit": 1, "memory_limit": 1e5, "outer_iteration_limit": 1, "inner_iteration_limit": 1}
    result = pennon.solve(box_qp(random_graph(14_000)), backend=backend, **limits)
    expected = ("time_limit", backend, 0) if backend else ("iteration_limit", "cg", 1)
    assert (result.status, result.options["backend"], result.newton_steps) == expected


def test_the_analysis_is_done_once_and_only_where_it_matters(monkeypatch):
    calls = []
    monkeypatch.setattr(superlu, "analyse", lambda lower: calls.append(None) or analyse(lower))
    monkeypatch.setitem(pennon._runtime.registry.DIRECT, "sparse", ("superlu",))
    assert pennon.solve(box_qp(mesh(5))).backend == "dense"
    assert (
        pennon.solve(box_qp(mesh(40)), memory_limit=0.1, outer_iteration_limit=0).options["backend"] == "cg"
    )
    assert not calls
    assert pennon.solve(box_qp(mesh(40))).backend == "superlu"
    assert len(calls) == 1


def test_rows_that_share_their_variables_leave_the_factor_sparse(sparse_backend, monkeypatch):
    """As the dynamics of a control problem do. Their pairs far outnumber the entries of the Hessian."""
    monkeypatch.setitem(pennon._runtime.registry.DIRECT, "sparse", (sparse_backend, "superlu"))
    stages, random = 60, np.random.default_rng(0)
    B = sp.kron(sp.eye_array(stages - 1, stages), random.standard_normal((30, 10)))
    B += sp.kron(sp.eye_array(stages - 1, stages, k=1), random.standard_normal((30, 10)))
    problem = pennon.Problem(random.standard_normal(10 * stages))
    problem.add_linear(B, -1, 1)
    assert pennon.solve(problem).backend == sparse_backend


def test_cholmod_takes_supernodes_only_where_they_are_wide():
    """Both factors have about as many flops for each entry."""
    pytest.importorskip("sksparse.cholmod")
    from pennon_backends.cholmod import _has_idle_supernodes

    scalars, groups = (
        analyse(sp.tril(K, format="csc")) for K in (mesh(90), sp.kron(mesh(20), np.ones((5, 5))))
    )
    assert all(40 < found.flops / found.entries < 130 for found in (scalars, groups))
    assert (_has_idle_supernodes(scalars), _has_idle_supernodes(groups)) == (True, False)

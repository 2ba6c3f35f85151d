"""The limits hold before the first Newton step too, and for what a step holds beside its factor."""

import itertools
import time
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_problems import planted_optimum
from pennon._lagrangian import sparsity
from pennon._lagrangian.sparsity import Sparsity
from pennon._presolve import forms, prices
from pennon._presolve.model import Placement
from pennon._presolve.rows import MergedRows
from pennon._presolve.scaling import Scaling
from pennon._runtime.meter import Meter, TimeIsUp
from pennon_backends.preconditioners import LowRank

FIRST_STEPS = {"outer_iteration_limit": 1, "inner_iteration_limit": 2, "cg_iteration_limit": 5}


def random_rows(rng, count, n, length):
    places = np.repeat(np.arange(count), length), rng.integers(n, size=count * length)
    return sp.csr_array((rng.normal(size=count * length), places), shape=(count, n))


def with_rows(count, n, length, is_projection=False):
    rng = np.random.default_rng(0)
    problem = pennon.Problem(rng.normal(size=n), sp.eye_array(n) if is_projection else None, (-1, 1))
    problem.add_linear(random_rows(rng, count, n, length), *((0, 0) if is_projection else (-1, None)))
    return problem


def with_cones(count, n, length):
    rng = np.random.default_rng(0)
    problem = pennon.Problem(rng.normal(size=n), bounds=(-1, 1))
    problem.add_second_order_cones(random_rows(rng, 3 * count, n, length), np.tile([1, 0, 0], count), 3)
    return problem


def with_long_cones(count, n, length):
    rng, size = np.random.default_rng(0), count * length
    problem, is_head = pennon.Problem(rng.normal(size=n), bounds=(-1, 1)), np.arange(size) % length == 0
    problem.add_second_order_cones(random_rows(rng, size, n, 1), 1.0 * is_head, length)
    return problem


def with_products(count):
    """[[1, x, 0], [x, 1, xy], [0, xy, 1]] ⪰ 0 for each x and the next, y."""
    problem = pennon.Problem(np.random.default_rng(0).normal(size=count + 1), bounds=(-1, 1))
    block, term = np.divmod(np.arange(5 * count), 5)
    problem.add_matrix_inequalities(
        [3] * count,
        block=block,
        variable=np.where(term < 3, -1, block),
        second_variable=np.where(term == 4, block + 1, -1),
        row=term % 3,
        column=np.where(term < 3, term, term - 2),
        value=np.where(term < 3, -1, 1),
    )
    return problem


def with_face():
    problem = pennon.Problem([1, 1], bounds=(-1, 1))
    problem.add_matrix_inequality(-np.diag([0, 1, 1]), [np.eye(3)[::-1], np.diag([0, 1, 2])])
    return problem


def peak_megabytes(solve):
    tracemalloc.start()
    try:
        solve()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "make", [lambda: with_cones(20_000, 1000, 4), lambda: with_rows(1, 100_000, 2)], ids=["cones", "bounds"]
)
def test_data_whose_copies_would_not_fit_is_refused_before_presolve(make):
    problem = make()

    def refused():
        with pytest.raises(pennon.InputError, match=r"working copies .* the limit is 20 MB.*memory_limit"):
            pennon.solve(problem, memory_limit=20)

    assert peak_megabytes(refused) < 20


def test_exponential_cones_count_towards_the_memory():
    cp = pytest.importorskip("cvxpy")
    from pennon.cvxpy import PENNON

    x = cp.Variable(6000)
    model = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [cp.sum(x) == 1])
    with pytest.raises(pennon.InputError, match=r"6,000 exponential or power cones would need about"):
        model.solve(solver=PENNON(), memory_limit=20)


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_rows(1000, 100, 150),
        lambda: with_rows(300, 10_000, 100, is_projection=True),
        lambda: with_rows(220, 10_000, 430),
        lambda: with_long_cones(60, 8000, 800),
        lambda: with_products(7000),
    ],
    ids=[
        "pairs of rows",
        "trial of a border",
        "preconditioner",
        "vectors of long cones",
        "interior method",
    ],
)
def test_a_solve_takes_a_leaner_way_where_there_is_one(make):
    problem = make()
    assert peak_megabytes(lambda: pennon.solve(problem, memory_limit=40, **FIRST_STEPS)) < 1.2 * 40


def test_the_preconditioner_of_a_block_is_as_wide_as_there_is_room_for():
    """Lower the largest eigenvalue of a matrix whose entries move at a price. The multiplier has rank 1."""
    (row, column), diagonal, widths = np.triu_indices(30, 1), np.arange(30), []
    count = len(row)
    problem = pennon.Problem(np.eye(count + 1)[-1], sp.diags_array(np.r_[np.full(count, 10.0), 0]))
    problem.add_matrix_inequalities(
        [30],
        block=0,
        variable=np.r_[np.arange(count), np.full(30, count), np.full(count, -1)],
        row=np.r_[row, diagonal, row],
        column=np.r_[column, diagonal, column],
        value=np.r_[np.ones(count + 30), np.random.default_rng(0).normal(size=count)],
    )

    class Recorded(LowRank):
        def prepare(self, hessian, shift):
            widths.append(hessian.low_rank_split()[1].shape[1])
            super().prepare(hessian, shift)

    for limit, has_room in ((0.5, False), (5, True)):
        result = pennon.solve(problem, backend="cg", preconditioner=Recorded, memory_limit=limit)
        assert (result.status, max(widths) > 0) == ("optimal", has_room)


@pytest.mark.parametrize(("price", "huge"), [("VARIABLE_BYTES", 1e15), ("data_bytes", lambda data: 1e15)])
def test_a_dual_form_that_would_not_fit_is_passed_over(price, huge, monkeypatch, capsys):
    (row, column), rng = np.triu_indices(30), np.random.default_rng(0)
    problem, each = pennon.Problem(rng.normal(size=len(row))), np.arange(len(row))
    problem.add_matrix_inequalities([30], block=0, variable=each, row=row, column=column, value=1 + 0 * each)
    problem.add_linear(1.0 * (row == column), 1, 1)

    def is_dual(**options):
        assert pennon.solve(problem, presolve="yes", print_level=2, **options).status == "optimal"
        return "dual form is solved" in capsys.readouterr().out

    assert is_dual()
    monkeypatch.setattr(forms, price, huge)
    assert not is_dual()
    assert is_dual(form="dual")


@pytest.mark.parametrize("slow", [MergedRows, Scaling, Placement, Sparsity])
def test_no_further_step_of_the_setup_begins_once_the_time_is_up(slow, monkeypatch):
    problem, steps = with_rows(12_000, 5000, 10), []
    monkeypatch.setattr(time, "perf_counter", lambda: 100.0 * (slow in steps))

    def record(kind, build):
        monkeypatch.setattr(kind, "__init__", lambda *given: build(*given) or steps.append(kind))

    for kind in (MergedRows, Scaling, Placement, Sparsity):
        record(kind, kind.__init__)
    result = pennon.solve(problem, x0=0.5, time_limit=50)
    assert (result.status, steps[-1], result.backend) == ("time_limit", slow, "none")
    assert not result.history
    assert result.x == pytest.approx(np.full(5000, 0.5))


@pytest.mark.parametrize("backend", [None, "superlu"])
def test_a_layout_that_would_outlast_the_time_limit_is_not_begun(backend, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", lambda: 0.0)
    monkeypatch.setattr(Sparsity, "_places", lambda *_: pytest.fail("the Hessian was laid out"))
    result = pennon.solve(with_rows(1500, 5000, 110), backend=backend, time_limit=1, **FIRST_STEPS)
    expected = ("time_limit", backend) if backend else ("iteration_limit", "cg")
    assert (result.status, result.options["backend"]) == expected


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (lambda: planted_optimum(0, "sdp")[0].problem(), {"form": "dual"}),
        (lambda: with_cones(5, 8, 2), {"backend": "superlu"}),
        (with_face, {}),
        (with_face, {"presolve": "no"}),
    ],
)
def test_the_time_may_be_up_at_any_checkpoint_and_the_solver_goes_on_later(make, options, monkeypatch):
    monkeypatch.setattr(prices, "BRIEF_BYTES", -1)
    monkeypatch.setattr(sparsity, "BRIEF_PIECES", -1)
    problem, left = make(), np.inf

    def checkpoint(self):
        nonlocal left
        if (left := left - 1) < 0:
            raise TimeIsUp

    monkeypatch.setattr(Meter, "checkpoint", checkpoint)
    options = options | {"outer_iteration_limit": 1, "inner_iteration_limit": 1}
    expected = pennon.solve(problem, **options)
    for allowed in itertools.count():
        with pennon.Solver(problem, **options) as solver:
            left = allowed
            if solver.solve().status != "time_limit":
                break
            left = np.inf
            assert solver.solve(warm_start=False).x == pytest.approx(expected.x)
    assert allowed > 5

"""The time limit, Ctrl-C, memory and threads."""

import contextlib
import itertools
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

import pennon
from core_checks import BACKENDS, assert_optimal
from core_problems import chain, hyperbola, paley, planted_optimum, planted_ray, theta
from pennon._runtime import memory
from pennon_backends.dense import Dense
from pennon_backends.preconditioners import Diagonal

SDP, VALUE = planted_optimum(0, "sdp")
HOUR = 3600.0


class Tripwire:
    """Ends a solve at a chosen call from one of its loops: by Ctrl-C, or by putting the clock forward."""

    def __init__(self, status, monkeypatch):
        self.status, self.calls, self.last, self.lost = status, 0, np.inf, 0.0
        clock = time.perf_counter
        monkeypatch.setattr(time, "perf_counter", lambda: clock() + self.lost)

    def touch(self):
        self.calls += 1
        if self.calls == self.last and self.status == "interrupted":
            raise KeyboardInterrupt
        self.lost += 2 * HOUR * (self.calls == self.last)

    def solve(self, statement, loop, last=np.inf, **options):
        self.calls, self.last, touch = 0, last, self.touch

        class System(Dense):
            def prepare(self, hessian, shift):
                touch()
                return super().prepare(hessian, shift)

        class Preconditioner(Diagonal):
            def apply(self, residual):
                touch()
                return super().apply(residual)

        hooks = (
            {"backend": System} if loop == "newton" else {"backend": "cg", "preconditioner": Preconditioner}
        )
        return statement.solve(time_limit=HOUR, **hooks, **options)


@pytest.fixture(params=["time_limit", "interrupted"])
def wire(request, monkeypatch):
    return Tripwire(request.param, monkeypatch)


@pytest.mark.parametrize("acceleration", ["yes", "no"])
@pytest.mark.parametrize("loop", ["newton", "cg"])
def test_a_stop_inside_a_loop_is_prompt_and_keeps_the_best_point(wire, loop, acceleration):
    wire.solve(SDP, loop, acceleration=acceleration)
    last = wire.calls - 3
    result = wire.solve(SDP, loop, last, acceleration=acceleration)
    assert (result.status, wire.calls) == (wire.status, last)
    assert result.errors.largest <= min(iteration.errors.largest for iteration in result.history) < 1e-2
    assert result.objective == pytest.approx(VALUE, rel=1e-2)
    assert_optimal(SDP, SDP.solve(warm_start=result), VALUE)


@pytest.mark.parametrize("loop", ["newton", "cg"])
def test_a_stop_in_the_first_step_returns_a_point(wire, loop):
    result = wire.solve(SDP, loop, 1, x0=1.0)
    assert result.status == wire.status
    assert result.objective == pytest.approx(SDP.objective(result.x))
    assert [U.shape for U in result.matrix_multipliers] == [(5, 5), (4, 4), (3, 3)]


def test_a_stop_before_a_proof_is_complete_claims_nothing(wire):
    statement = planted_ray(0, "mixed")
    assert wire.solve(statement, "newton").status == "unbounded"
    result = wire.solve(statement, "newton", wire.calls - 1)
    assert (result.status, result.certificate) == (wire.status, None)


@pytest.mark.parametrize("backend", BACKENDS)
def test_no_time_at_all_returns_the_start(backend):
    result = SDP.solve(backend=backend, x0=1.0, time_limit=0)
    assert (result.status, result.newton_steps) == ("time_limit", 0)
    assert result.x == pytest.approx(np.ones(8))
    assert "Raise time_limit" in result.message


def test_time_in_the_callback_counts(monkeypatch):
    wire = Tripwire("time_limit", monkeypatch)
    wire.last = 2
    result = SDP.solve(time_limit=HOUR, callback=lambda snapshot: wire.touch())
    assert (result.status, result.outer_iterations) == ("time_limit", 2)


def test_ctrl_c_in_the_callback_or_while_the_backend_is_built():
    def interrupt(_):
        raise KeyboardInterrupt

    assert SDP.solve(callback=interrupt).status == "interrupted"
    assert SDP.solve(backend=interrupt).status == "interrupted"


def one_huge_block(order):
    """It has no small cliques, and its objective is not linear."""
    problem, rng = pennon.Problem([1], [[1]]), np.random.default_rng(0)
    edges = sp.coo_array(
        (np.ones(10 * order), rng.integers(order, size=(2, 10 * order))), shape=(order, order)
    )
    problem.add_matrix_inequality(edges + edges.T, [sp.eye_array(order)])
    return problem


def claims_a_huge_block():
    problem = pennon.Problem([1])
    problem.add_matrix_inequalities([10**12], block=0, variable=0, row=0, column=0, value=[1])
    return problem


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (
            lambda: one_huge_block(10**4),
            {"memory_limit": 1e4},
            r"order 10000, would need about [\d.]+ GB.*split it",
        ),
        (claims_a_huge_block, {}, r"would need about [\d.]+ TB.*Check the sizes"),
        (lambda: one_huge_block(1000), {"memory_limit": 10}, r"order 1000, would need .* the limit is 10 MB"),
        (
            lambda: chain(20_000),
            {"backend": "dense", "memory_limit": 1000},
            r"dense backend.* GB.*backend='cg'",
        ),
        (lambda: chain(20_000), {"hessian_density": "dense", "memory_limit": 1000}, r"20000 variables"),
        (
            lambda: theta(paley(149)),
            {"backend": "superlu", "memory_limit": 200, "presolve": "no"},
            r"superlu backend.*backend='cg'",
        ),
    ],
)
def test_what_cannot_fit_is_refused_before_it_is_allocated(make, options, message):
    problem = make()
    tracemalloc.start()
    try:
        with pytest.raises(pennon.InputError, match=message):
            pennon.solve(problem, **options)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_memory_that_runs_out_after_all_gets_advice():
    def greedy(structure):
        raise MemoryError("no room")

    with pytest.raises(pennon.InputError, match=r"ran out of memory .*no room.*backend='cg'"):
        hyperbola().solve(backend=greedy)
    with pytest.raises(pennon.InputError, match=r"ran out of memory .*no room.*memory_limit"):
        hyperbola().solve(backend="cg", preconditioner=greedy)


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/job/step", {"job/memory.max": "7000", "job/step/memory.max": "max", "other/memory.max": "1"}),
        ("0::/job/step", {"job/memory.max": "9000", "job/step/memory.max": "7000"}),
        ("5:cpu:/other\n4:blkio,memory:/job\n0::/", {"memory/job/memory.limit_in_bytes": "7000"}),
        ("0::/seen/from/the/host", {"memory.max": "7000"}),
        ("unreadable", {"memory/memory.limit_in_bytes": "7000"}),
    ],
)
def test_the_limit_of_the_jobs_control_group_counts(groups, limits, tmp_path, monkeypatch):
    for name, text in (limits | {"own": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.available_bytes() == 7000


def thread_counts():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    # SCS, which CVXPY loads, brings a BLAS that was built without threads.
    return [pool["num_threads"] for pool in pools if pool.get("threading_layer") != "disabled"]


@pytest.fixture
def two_threads():
    with threadpool_limits(2, user_api="blas"):
        if set(thread_counts()) != {2}:
            pytest.skip("the threads of this BLAS cannot be set")
        yield


@pytest.mark.parametrize("failure", [None, KeyboardInterrupt, RuntimeError])
def test_thread_limits_hold_only_while_the_solver_works(two_threads, failure):
    inside, in_callback = [], []

    class System(Dense):
        def prepare(self, hessian, shift):
            inside.append(thread_counts())
            if failure and in_callback:
                raise failure
            return super().prepare(hessian, shift)

    with contextlib.suppress(RuntimeError):
        hyperbola().solve(backend=System, callback=lambda _: in_callback.append(thread_counts()))
    assert 1 in inside[0]
    assert set(itertools.chain(*in_callback)) == set(thread_counts()) == {2}


def test_solves_that_overlap_restore_the_thread_limits(two_threads):
    """The first to enter leaves first, and OpenBLAS may obey only the thread that last set its limit."""
    for pool in ThreadpoolController().lib_controllers:
        getattr(pool, "clear_controlling_thread", lambda: None)()
    first_in, second_in, first_out = Event(), Event(), Event()

    def run(statement, entered, awaited):
        def backend(structure):
            entered.set()
            assert awaited.wait(60)
            return Dense(structure)

        return statement.solve(backend=backend).objective

    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(run, SDP, first_in, second_in)
        assert first_in.wait(60)
        second = pool.submit(run, hyperbola(), second_in, first_out)
        assert first.result() == pytest.approx(VALUE)
        first_out.set()
        assert second.result() == pytest.approx(4)
    assert set(thread_counts()) == {2}


def test_numpys_error_settings_are_neither_felt_nor_changed():
    with np.errstate(all="raise"):
        assert planted_ray(0).solve().status == "unbounded"
        assert set(np.geterr().values()) == {"raise"}

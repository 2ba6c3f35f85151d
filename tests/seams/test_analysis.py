"""The analysis outlives a solve, and a backend may state its cost and be closed."""

from dataclasses import replace

import numpy as np
import pytest

import pennon
from core_checks import assert_optimal
from core_problems import box_qp, hyperbola, planted_optimum, planted_ray
from pennon._lagrangian.sparsity import Sparsity
from pennon.nag import opt
from pennon_backends.dense import Dense


@pytest.fixture
def events():
    return []


@pytest.fixture
def recorded(events):
    class Recorded(Dense):
        def __init__(self, structure):
            self.checkpoint = structure.checkpoint
            events.append("built")

        def prepare(self, hessian, shift):
            self.checkpoint()
            return super().prepare(hessian, shift)

        def close(self):
            events.append("closed")

    return Recorded


def test_new_values_keep_the_linear_system_and_a_new_pattern_does_not(recorded, events):
    (first, value), (second, other_value) = planted_optimum(0, "mixed"), planted_optimum(1, "mixed")
    solver = pennon.Solver(first.problem(), backend=recorded)
    once, twice = solver.solve(warm_start=False), solver.solve(warm_start=False)
    assert_optimal(first, twice, value)
    assert once.newton_steps == twice.newton_steps

    solver.update(second.problem())
    assert_optimal(second, solver.solve(warm_start=False), other_value)
    assert events == ["built"]

    solver.update(hyperbola().problem())
    assert_optimal(hyperbola(), solver.solve(warm_start=False), 4)
    solver.close()
    assert events == ["built", "closed"] * 2


def test_each_solve_has_a_clock_of_its_own(recorded, monkeypatch):
    solver = pennon.Solver(hyperbola().problem(), backend=recorded, time_limit=3600)
    assert solver.solve(warm_start=False).status == "optimal"
    monkeypatch.setattr(solver._analysis.workshop.meter, "_spent", 7200.0)
    assert solver.solve(warm_start=False).status == "optimal"


def test_new_values_in_the_long_rows_reach_the_backend():
    def portfolio(seed):
        problem = pennon.Problem(np.ones(300), np.eye(300))
        problem.add_linear(row := 1 + np.random.default_rng(seed).random(300), 1, 1)
        return problem, (1 + row.sum()) / (row @ row) * row - 1

    solver = pennon.Solver(portfolio(0)[0], backend="superlu")
    solver.solve(warm_start=False)
    problem, x = portfolio(1)
    solver.update(problem)
    result = solver.solve(warm_start=False)
    np.testing.assert_allclose(result.x, x, atol=1e-6)
    assert result.newton_steps == pennon.solve(problem, backend="superlu").newton_steps


@pytest.mark.parametrize("statement", [hyperbola(), planted_ray(0, "qp"), replace(hyperbola(), upper=-1)])
def test_every_system_that_is_built_is_closed(statement, recorded, events):
    statement.solve(backend=recorded)
    assert events and events == ["built", "closed"] * (len(events) // 2)


def test_a_system_is_closed_when_the_callback_raises(recorded, events):
    with pytest.raises(ZeroDivisionError):
        hyperbola().solve(backend=recorded, callback=lambda _: 1 / 0)
    assert events == ["built", "closed"]


def test_nag_closes_the_system_only_after_its_last_monitor_stop(monkeypatch, events):
    monkeypatch.setattr(Dense, "close", lambda self: events.append("closed"), raising=False)
    handle = opt.handle_init(1)
    opt.handle_set_linobj(handle, [1.0])
    opt.handle_set_simplebounds(handle, [1.0], [2.0])
    for text in ("Monitor Frequency = 1", "Print File = -1"):
        opt.handle_opt_set(handle, text)
    while opt.handle_solve_pennon(handle, [0.0], 1).inform:
        assert not events
    assert events == ["closed"]


@pytest.fixture
def analyses(monkeypatch):
    """The size of each pattern that is analysed."""
    sizes, analyse = [], Sparsity.__init__
    monkeypatch.setattr(
        Sparsity, "__init__", lambda self, model, *rest: sizes.append(model.n) or analyse(self, model, *rest)
    )
    return sizes


def test_the_starts_of_multistart_share_one_analysis(analyses):
    assert pennon.multistart(box_qp(0, n=4).problem(), 3).status == "optimal"
    assert analyses == [4]


def test_the_solves_of_a_nag_handle_share_one_analysis(analyses):
    handle = opt.handle_init(2)
    opt.handle_opt_set(handle, "Print File = -1")
    opt.handle_set_simplebounds(handle, [1.0, 1.0], [2.0, 3.0])
    for c, x in (([1.0, -1.0], [1, 3]), ([-1.0, 1.0], [2, 1]), ([-1.0, -2.0], [2, 3])):
        opt.handle_set_linobj(handle, c)
        np.testing.assert_allclose(opt.handle_solve_pennon(handle, [0.0, 0.0], 0).x, x, atol=1e-5)
    assert analyses == [2]


def test_a_backend_that_states_its_memory_is_held_to_the_limit():
    class Hungry(Dense):
        @staticmethod
        def predict_cost(structure):
            return 1.0, 1e9 * structure.size

    with pytest.raises(
        pennon.InputError, match=r"the Hungry backend, with 2 variables, would need about 2 GB"
    ):
        hyperbola().solve(backend=Hungry, memory_limit=1000)
    assert hyperbola().solve(backend=Hungry, memory_limit=3000).status == "optimal"

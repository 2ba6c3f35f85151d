"""Options: how they are spelled and checked, and that they are obeyed."""

import re

import numpy as np
import pytest

import pennon
from core_checks import Statement, assert_optimal
from core_problems import hyperbola, planted_optimum
from pennon._runtime.options import TABLE

MIXED, VALUE = planted_optimum(0, "mixed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time_limt": 1}, "unknown option 'time_limt'; did you mean 'time_limit'?"),
        ({"xyzzy": 1}, "unknown option 'xyzzy'"),
        ({"time_limit": -1}, "time_limit must be ≥ 0, not -1"),
        ({"time_limit": "soon"}, "time_limit must be a number, not 'soon'"),
        ({"time_limit": np.nan}, "time_limit must be a number"),
        ({"time_limit": True}, "time_limit must be a number"),
        ({"stop_tolerance_2": 0}, "stop_tolerance_2 must be > 1.11e-16"),
        ({"outer_iteration_limit": 2.5}, "outer_iteration_limit must be a whole number"),
        ({"outer_iteration_limit": np.inf}, "outer_iteration_limit must be a whole number"),
        ({"print_level": 6}, "print_level must be in [0, 5]"),
        ({"hessian_density": "thick"}, "hessian_density must be one of auto, dense, sparse"),
        ({"task": "m"}, "task must be one of"),
        ({"backend": 3}, "backend must be a name or a factory"),
        ({"backend": "magic"}, "no linear system named 'magic'; the choices are dense, cholmod, superlu, cg"),
        ({"preconditioner": "dense"}, "no preconditioner named 'dense'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(pennon.InputError, match=re.escape(message)):
        hyperbola().solve(**options)


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("hessian_density", "DENSE", "dense"),
        ("task", "feasible_point", "feasible point"),
        ("acceleration", False, "no"),
        ("acceleration", np.True_, "yes"),
        ("outer_iteration_limit", 5e1, 50),
        ("outer_iteration_limit", np.int32(50), 50),
        ("outer_iteration_limit", None, 100),
        ("stop_tolerance_2", "1D-5", 1e-5),
    ],
)
def test_a_value_may_be_spelled_freely(name, given, value):
    assert hyperbola().solve(**{name: given}).options[name] == value


@pytest.mark.parametrize(
    ("name", "choice"),
    [(name, choice) for name in TABLE if name != "task" for choice in TABLE[name].choices[1:]],
)
def test_no_choice_changes_the_answer(name, choice):
    statement, value = MIXED, VALUE
    if name in ("factored_multiplier", "mesh_method"):  # they refuse a quadratic objective
        statement = hyperbola()
        value = statement.solve().objective
    assert_optimal(statement, statement.solve(**{name: choice}), value)


def test_the_result_lists_every_option_with_what_the_solver_chose():
    options = MIXED.solve(p_min=1e-8).options
    assert set(options) == set(TABLE)
    assert (options["task"], options["backend"], options["linesearch_mode"]) == (
        "minimize",
        "dense",
        "fullstep",
    )
    assert options["p_min"] == 1e-8
    assert options["init_value_p"] > options["pmat_min"] > 0


def test_the_listed_options_can_be_given_back():
    assert_optimal(MIXED, MIXED.solve(**MIXED.solve().options), VALUE)


def test_so_can_those_of_a_start_whose_penalties_no_user_could_ask_for():
    statement = hyperbola()
    far, warm = statement.solve(x0=[-1e4, -1e4]), statement.solve(warm_start=statement.solve())
    assert far.options["init_value_pmat"] == TABLE["init_value_pmat"].high
    assert warm.options["init_value_pmat"] == TABLE["init_value_pmat"].low
    for result in (far, warm):
        assert_optimal(statement, statement.solve(**result.options), 4)


@pytest.mark.parametrize("kind", ["sdp", "qp"])
def test_tolerances_trade_steps_for_digits(kind):
    statement, value = planted_optimum(1, kind)
    names, steps = ("stop_tolerance_1", "stop_tolerance_2", "stop_tolerance_feasibility"), []
    for tolerance in (1e-3, 1e-6, 1e-9):
        result = statement.solve(**dict.fromkeys(names, tolerance))
        assert_optimal(statement, result, value, 10 * tolerance)
        assert result.errors.largest <= tolerance
        steps.append(result.newton_steps)
    assert steps[0] < steps[1] < steps[2]


@pytest.mark.parametrize("limit", [0, 1, 3])
def test_the_outer_limit_is_kept(limit):
    result = MIXED.solve(outer_iteration_limit=limit)
    assert (result.status, result.outer_iterations, len(result.history)) == (
        "iteration_limit",
        limit,
        limit + 1,
    )


def test_the_inner_limit_is_kept():
    history = MIXED.solve(inner_iteration_limit=2, acceleration="no").history
    assert np.diff([iteration.newton_steps for iteration in history]).max() == 2


def test_the_penalty_starts_and_stops_where_it_is_told():
    result = hyperbola().solve(x0=[3, 3], init_value_pmat=5, pmat_min=1e-3)
    assert_optimal(hyperbola(), result, 4)
    assert result.history[0].penalty == 5
    assert min(iteration.penalty for iteration in result.history) >= 1e-3


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(("task", "value"), [("minimize", 12), ("maximize", 16)])
def test_the_task_overrides_the_problem(task, value, maximize):
    result = Statement([2], lower=1, upper=3, constant=10, maximize=maximize).solve(task=task)
    assert result.objective == pytest.approx(value, abs=1e-5)


def test_a_side_beyond_the_infinite_size_is_open():
    statement = Statement([-1], upper=5000)
    assert statement.solve().objective == pytest.approx(-5000)
    assert statement.solve(infinite_bound_size=1000).status == "unbounded"
    assert Statement([-1], upper=1e20).solve().status == "unbounded"


def test_an_automatic_start_ignores_x0():
    statement = Statement([1, 1], lower=[2, -1])
    assert statement.solve(x0=[7, 7], outer_iteration_limit=0).x == pytest.approx([7, 7])
    assert statement.solve(x0=[7, 7], outer_iteration_limit=0, initial_x="automatic").x == pytest.approx(
        [2, 0]
    )


def test_acceleration_saves_steps():
    assert MIXED.solve().newton_steps < MIXED.solve(acceleration="no").newton_steps

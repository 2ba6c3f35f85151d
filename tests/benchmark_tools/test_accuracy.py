"""The independent check, and the families that it judges."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import pennon
from benchmarks.public.sdpa import read_model
from pennon.studies._accuracy import PrimalDualPair, errors
from pennon.studies._extraction import answer_of, model_of
from pennon.studies._families import FAMILIES, generate
from pennon.studies._model import NONE, Instance, entries, join
from pennon.studies._plan import ORDER, SMALLEST_SIZE, STUDIES

# Minimise x + y with [[x, 1], [1, y]] ⪰ 0 and x ≥ 2.
LMI = Instance(
    np.ones(2),
    np.array([2, -1]),
    join(
        entries(0, [0, 1, NONE], [0, 1, 0], [0, 1, 1], [1.0, 1.0, -1.0]),
        entries(1, [0, NONE], 0, 0, [1.0, 2.0]),
    ),
)
X, U = [2, 0.5], [0.25, -0.5, 1, 0.75]


def lmi_errors(x, u):
    return errors(
        LMI, PrimalDualPair(np.array(x, float), entries([0, 0, 0, 1], NONE, [0, 0, 1, 0], [0, 1, 1, 0], u))
    )


def test_the_exact_answer_has_no_error():
    assert max(lmi_errors(X, U).values()) < 1e-15


@pytest.mark.parametrize(
    ("x", "u", "name", "value"),
    [
        ([1.7, 1], U, "feasibility", 0.3 / 3),
        ([2, -1], U, "feasibility", (13**0.5 - 1) / 2 / 3),
        ([2, 1.5], U, "gap", 1 / 7),
        ([2, 1.5], U, "complementarity", 1 / 7),
        (X, [0.55, -0.5, 1.4, 0.75], "stationarity", 0.5 / 2),
        (X, [1.5, -0.5, 1, -0.5], "multiplier sign", 0.5 / 2),
        (X, [1, -2, 1, 0], "multiplier sign", 1 / 2),
        ([np.nan, 1], U, "finiteness", np.inf),
    ],
)
def test_each_fault_is_measured(x, u, name, value):
    assert lmi_errors(x, u)[name] == pytest.approx(value)


def test_quadratic_and_bilinear_terms_enter_stationarity():
    # Minimise (x² + 16 y²)/2 with xy ≥ 1: the answer is (2, 1/2), with the multiplier 4.
    model = Instance(
        np.zeros(2), np.array([1]), entries(0, [0, NONE], 0, 0, 1.0, [1, NONE]), np.diag([1.0, 16.0])
    )
    multiplier = entries(0, NONE, 0, 0, 4.0)
    assert max(errors(model, PrimalDualPair(np.array([2, 0.5]), multiplier)).values()) < 1e-15
    assert errors(model, PrimalDualPair(np.ones(2), multiplier))["stationarity"] == pytest.approx(12 / 17)


def test_stationarity_is_relative_to_the_terms_of_the_gradient():
    model = Instance(np.array([-8.0]), np.array([-1]), entries(0, 0, 0, 0, 1.0), np.eye(1))
    assert errors(model, PrimalDualPair(np.array([9.0]), entries(0, NONE, 0, 0, 0.0)))[
        "stationarity"
    ] == pytest.approx(1 / 10)


def test_a_factor_stands_for_its_product():
    answer = PrimalDualPair(
        np.array(X), entries(1, NONE, 0, 0, 0.75), {0: np.array([[0.3, 0.4], [-0.6, -0.8]])}
    )
    assert max(errors(LMI, answer).values()) < 1e-15
    doubled = replace(answer, factors={0: 2 * answer.factors[0]})
    assert errors(LMI, doubled) == pytest.approx(lmi_errors(X, [1, -2, 4, 0.75]), abs=1e-15)
    assert errors(LMI, replace(answer, factors={0: np.full((2, 1), np.nan)})) == {"finiteness": np.inf}


@pytest.mark.parametrize(
    ("family", "option"), [("band", "chordal_decomposition"), ("largecut", "factored_multiplier")]
)
def test_a_large_block_is_judged_by_its_factor(family, option):
    problem = generate(family, 400).problem()
    result = pennon.solve(problem, stop_tolerance_1=1e-6, stop_tolerance_2=1e-6, **{option: "yes"})
    answer = answer_of(problem, result)
    assert answer.factors[0].shape[1] < 50 and 0 not in answer.multipliers.block
    assert max(errors(model_of(problem), answer).values()) <= 1e-6
    assert errors(model_of(problem), replace(answer, x=answer.x - 1e-3))["feasibility"] > 1e-4


@pytest.mark.parametrize("family", ["band", "largecut"])
def test_the_check_forms_nothing_of_the_size_of_a_block(family):
    order = 4000
    model = generate(family, order)
    answer = PrimalDualPair(np.zeros(len(model.c)), entries(0, NONE, 0, 0, 0.0), {0: np.ones((order, 3))})
    tracemalloc.start()
    try:
        assert errors(model, answer, accuracy=1e-3)["feasibility"] > 0.1
        assert tracemalloc.get_traced_memory()[1] < 8 * order**2 / 5
    finally:
        tracemalloc.stop()


def test_every_kind_of_constraint_is_judged():
    # Maximise a + b + c + d + e - e²/4 with a ≤ 1, b = 2, |c| ≤ 3 and d² ≤ 2·2·4.
    H = np.diag([0, 0, 0, 0, -0.5])
    problem = pennon.Problem(np.ones(5), H, bounds=(None, [1, *[np.inf] * 4]), maximize=True)
    problem.add_linear(np.eye(5)[[1]], 2, 2)
    problem.add_second_order_cones(np.outer([0, 1], np.eye(5)[2]), [3, 0])
    problem.add_second_order_cones(np.outer([0, 0, 1], np.eye(5)[3]), [2, 4, 0], rotated=True)
    model, answer = model_of(problem), answer_of(problem, pennon.solve(problem))
    assert answer.x == pytest.approx([1, 2, 3, 4, 2], abs=1e-4)
    assert max(errors(model, answer).values()) < 1e-6
    for step in np.eye(5)[:4]:
        assert errors(model, replace(answer, x=answer.x + step))["feasibility"] > 0.1


@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_is_seeded_and_near_its_size(family):
    first, again, other = (generate(family, 300, seed) for seed in (0, 0, 1))

    def numbers(model):
        return np.concatenate([model.c, *model.entries])

    assert np.array_equal(numbers(first), numbers(again))
    assert not np.array_equal(numbers(first), numbers(other))
    size = first.sizes[0] if STUDIES[family].unit == ORDER else first.problem().n_variables
    assert size == pytest.approx(300, rel=0.1)
    assert generate(family, SMALLEST_SIZE).problem().n_variables


def test_the_feedback_family_starts_feasible_and_gains_from_feedback():
    model = generate("feedback", 20)
    assert errors(model, PrimalDualPair(model.start, entries(0, NONE, 0, 0, 0.0)))["feasibility"] == 0
    result = pennon.solve(model.problem(), model.start)
    assert abs(result.x[-4:]).max() > 0.1
    assert result.objective < model.objective(model.start) / 2  # half is the open loop's best


def test_a_written_file_reads_back(tmp_path):
    pennon.write(tmp_path / "lmi.dat-s", LMI.problem())
    model = read_model(tmp_path / "lmi.dat-s")
    assert (model.c.tolist(), model.sizes.tolist()) == ([1, 1], [2, -1])
    assert sorted(zip(*model.entries, strict=True)) == sorted(zip(*LMI.entries, strict=True))

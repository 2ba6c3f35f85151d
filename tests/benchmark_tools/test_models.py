"""The tables of generated CVXPY models."""

from functools import partial

import numpy as np
import pytest

cp = pytest.importorskip("cvxpy")

from benchmarks.models import judge, predictive, race, textbook  # noqa: E402
from benchmarks.models.__main__ import main  # noqa: E402
from benchmarks.models.bilinear import models, quadratic  # noqa: E402
from benchmarks.models.convex import MODELS, quantum  # noqa: E402


@pytest.mark.parametrize("name", ["pennon", "scs"])
def test_a_time_counts_only_with_the_right_objective(name):
    build = partial(quantum.phaselift, 3)
    assert race.solve_once(build, 1.0, name).is_passed
    assert not race.solve_once(build, 1.001, name).is_passed


def test_the_convex_models_are_convex():
    assert all(entry.build().is_dcp() for entry in MODELS.values())


def test_re_solves_agree_with_the_peer():
    build = partial(predictive.horizon, n=2, m=1)
    ours, theirs = (race.solve_again(build, name)[1] for name in ("pennon", "clarabel"))
    assert ours == pytest.approx(theirs, rel=1e-5)


def test_a_local_solution_is_held_to_its_reference():
    problem, optimum = quadratic.lq_feedback(0)
    assert textbook.solve_locally(lambda: (problem, optimum)).is_passed
    assert not textbook.solve_locally(lambda: (problem, 0.99 * optimum)).is_passed


def test_a_violation_covers_domains_and_matrices():
    X, y = cp.Variable((2, 2), symmetric=True), cp.Variable()
    problem = cp.Problem(cp.Minimize(y), [X >> 0, y >= 0])
    X.value, y.value = np.diag([1.0, -1.0]), 0.0
    assert judge.violation(problem) == pytest.approx(0.5)
    X.value, y.value = np.eye(2), -3.0
    assert judge.violation(problem) == pytest.approx(0.75)


def test_a_seed_draws_other_plants():
    first, other = (models(seed)["LQ state feedback"][0]()[1] for seed in (0, 8))
    assert first != other
    assert sum(map(len, models(0).values())) == 56


def test_an_unknown_model_is_named(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["convex", "--model=nothing"])
    assert "no model's title has 'nothing'" in capsys.readouterr().err

"""Each safeguard earns its place: without it, some problems fail or take much longer."""

import itertools
import math

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_checks import statement_of
from core_problems import in_other_units, theta
from pennon._method.primal_dual import path, update, variant
from pennon._stopping.anchor import Anchor
from pennon.studies._families import generate
from planting import make_case, to_problem


def planted(*cases):
    return lambda request: [(to_problem(make_case(0, *case).given), {}) for case in cases]


def thetas(density, seeds):
    graphs = (np.triu(np.random.default_rng(seed).random((40, 40)) < density, 1) for seed in seeds)
    problems = [(theta(graph), {"backend": "cg", "preconditioner": "lowrank"}) for graph in graphs]
    return lambda request: problems


def chains(request):
    options = {"backend": "cg", "preconditioner": "diagonal"}
    return [(generate("chain", size).problem(), options) for size in (200, 300)]


def ill_posed(*numbers):
    """Each in three slightly different units, since rounding decides much of a single run."""

    def read(request):
        folder, problems = request.getfixturevalue("data") / "sdp", []
        for number, seed in itertools.product(numbers, range(3)):
            statement = statement_of(pennon.read(folder / f"hinf{number}.dat-s.gz"))
            units = 1 + 0.3 * np.random.default_rng(seed).random(len(statement.c))
            problems.append((in_other_units(statement, units).problem(), {}))
        return problems

    return read


def smooth_sequence(request):
    """Equalities whose normal matrix has small eigenvalues, so that their multipliers converge slowly."""
    n = 400
    problem = pennon.Problem(np.random.default_rng(0).standard_normal(n), sp.eye_array(n))
    problem.add_linear(sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(n - 2, n)), 0, 0)
    return [(problem, {})]


# For each: what switches it off, and where it matters.
SAFEGUARDS = {
    "clear_of_the_pole": (lambda seen: 0.0, planted(("LP", "infeasible", 0), ("SOCP", "infeasible", 0))),
    "above_rounding": (lambda seen: 0.0, ill_posed(2, 7)),
    "factor_is_failing": (lambda seen: False, ill_posed(6, 10)),
    "cg_is_struggling": (lambda seen: False, thetas(0.3, range(3))),
    "hold_is_in_the_way": (lambda *_: False, chains),
    "stiffen_equalities": (lambda seen, memory: memory, smooth_sequence),
    "centring_on_a_floor": (lambda *_: math.inf, thetas(0.3, [0])),
    "centring_while_blocked": (
        lambda seen: math.inf,
        planted(*(("QP", "infeasible_narrow", k) for k in (14, 26, 48))),
    ),
    "centring_after_a_long_step": (lambda *_: math.inf, planted(("LP", "no_interior", 0), ("SDP", "far", 0))),
    "SUPPORT": (0.0, planted(("SDP", "infeasible", 0), ("SOCP", "infeasible", 0))),
}


def effort(problems):
    """The Newton steps, and how many problems stay undecided."""
    results = [pennon.solve(problem, **options) for problem, options in problems]
    undecided = [
        result for result in results if result.status != "infeasible" and result.errors.largest > 1e-6
    ]
    return sum(result.newton_steps for result in results), len(undecided)


@pytest.fixture
def off_the_path(monkeypatch):
    """The multiplier updates do all the work, as they do with CG and where the path fails."""
    monkeypatch.setattr(variant, "may_follow", lambda *_: False)


@pytest.mark.parametrize("name", SAFEGUARDS)
def test_a_safeguard_is_needed(name, request, monkeypatch, off_the_path):
    switched_off, make = SAFEGUARDS[name]
    steps, undecided = effort(make(request))
    assert not undecided
    monkeypatch.setattr(update, name, switched_off)
    steps_without, undecided = effort(make(request))
    assert undecided or steps_without > 1.2 * steps


def test_far_bounds_cost_the_path_few_steps(monkeypatch):
    problems = planted(*(("SDP", "big_bounds", k) for k in range(4)))(None)
    steps, undecided = effort(problems)
    monkeypatch.setattr(path, "FAR", math.inf)
    assert not undecided
    assert effort(problems)[0] > 1.2 * steps


def test_the_anchor_ends_a_run_whose_violation_falls_last(monkeypatch, off_the_path):
    graphs = (np.triu(np.random.default_rng(seed).random((100, 100)) < 0.1, 1) for seed in range(3))
    problems = [(theta(graph), {"backend": "dense"}) for graph in graphs]
    steps, undecided = effort(problems)
    monkeypatch.setattr(Anchor, "consider", lambda *_: None)
    assert not undecided
    assert effort(problems)[0] > steps

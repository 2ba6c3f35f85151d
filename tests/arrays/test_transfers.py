"""How often a solve waits for its device, and that the methods for large problems stay there."""

import numpy as np
import pytest

import low_rank_problems as make
import pennon
from pennon._linalg.arrays import Arrays
from pennon._linalg.scalars import Scalars
from pennon._method.factored import outer
from pennon._method.first_order.admm import Admm
from pennon.studies._families import generate
from pennon_backends import preconditioners
from pennon_backends.cg import ConjugateGradients

on_torch = pytest.mark.parametrize("space", ["torch"], indirect=True)


@pytest.fixture
def reads(space, monkeypatch):
    """The size of each array that has been read from the device, or 0 for a set of scalars."""
    sizes = []

    def recording(method):
        def record(array, *arguments, **keywords):
            sizes.append(int(np.prod(array.shape)))
            return method(array, *arguments, **keywords)

        return record

    def read(*arguments, own=Scalars.read):
        before, values = len(sizes), own(*arguments)
        sizes[before:] = [0]
        return values

    kind = type(space.example)
    for name in ("__bool__", "__float__", "__index__", "__int__", "item", *space.exits):
        if hasattr(kind, name):
            monkeypatch.setattr(kind, name, recording(getattr(kind, name)))
    monkeypatch.setattr(Scalars, "read", read)
    return sizes


def reads_within(owner, name, reads, monkeypatch):
    """A list of those in each call of a function."""
    own, calls = getattr(owner, name), []

    def watched(*arguments):
        before, result = len(reads), own(*arguments)
        calls.append(reads[before:])
        return result

    monkeypatch.setattr(owner, name, watched)
    return calls


@on_torch
@pytest.mark.parametrize(("family", "size", "most"), [("maxcut", 130, 45), ("truss", 100, 65)])
def test_a_newton_step_makes_few_reads(family, size, most, space, reads):
    result = pennon.solve(space.adopted(generate(family, size).problem()), backend="dense")
    assert result.status == "optimal"
    assert len(reads) <= most * result.newton_steps


@on_torch
@pytest.mark.parametrize("preconditioner", ["diagonal", "lbfgs"])
def test_steps_of_cg_share_their_reads(preconditioner, space, reads, monkeypatch):
    calls = reads_within(ConjugateGradients, "solve", reads, monkeypatch)
    H = np.diag(np.full(200, 2.0)) - np.eye(200, k=1) - np.eye(200, k=-1)
    problem = pennon.Problem(space(np.arange(200)), H)
    result = pennon.solve(problem, backend="cg", preconditioner=preconditioner)
    assert result.status == "optimal" and result.cg_steps > 100
    assert sum(map(len, calls)) <= result.cg_steps / 8 + 10 * len(calls)


def test_the_low_rank_preconditioner_is_built_on_the_device(space, reads, monkeypatch):
    calls, widths = reads_within(preconditioners.LowRank, "prepare", reads, monkeypatch), []
    monkeypatch.setattr(
        Arrays, "gram", lambda self, X, own=Arrays.gram: widths.append(X.shape) or own(self, X)
    )
    rng, order = np.random.default_rng(0), 12
    v, A = rng.standard_normal(order), rng.standard_normal((50, order, order))
    A = A + A.mT
    problem = pennon.Problem(space(A @ v @ v))  # the multiplier is vv', at x = 0
    problem.add_matrix_inequality(np.outer(v, v) / (v @ v) - np.eye(order), A)
    result = pennon.solve(problem, backend="cg", preconditioner="lowrank")
    assert result.status == "optimal" and abs(result.objective) < 1e-5
    assert (order, 50) in widths
    assert max(map(len, calls)) <= 3 and max(map(max, calls)) <= 1


@pytest.mark.parametrize(("family", "size"), [("theta", 60), ("chain", 60)])
def test_the_first_order_phase_moves_no_long_vector(family, size, space, reads, monkeypatch):
    calls = reads_within(Admm, "advance", reads, monkeypatch)
    result = pennon.solve(space.adopted(generate(family, size).problem()), first_order_phase="yes")
    assert result.status == "optimal"
    assert max(map(max, calls)) <= 20  # Anderson's weights
    assert sum(map(len, calls)) <= 8 * len(calls)


@pytest.mark.parametrize(
    ("space", "family", "order"),
    [
        ("torch", make.cut_with_company, 130),
        ("torch", make.cut_with_inequalities, 40),
        ("torch", make.completion, 20),
        ("torch", make.theta, 12),
        ("torch", make.bisection, 130),
        ("strict on another device", make.bisection, 110),
        ("strict on another device", make.cut_with_inequalities, 12),
    ],
    indirect=["space"],
)
def test_a_factored_multiplier_is_sought_on_the_device(family, order, space, reads, monkeypatch):
    statement = family(order, np.random.default_rng(0))
    expected = statement.solve(factored_multiplier="yes")
    calls = reads_within(outer, "newton_step", reads, monkeypatch)
    result = pennon.solve(space.adopted(statement.problem()), factored_multiplier="yes")
    assert (result.status, result.backend) == ("optimal", "none")
    assert result.objective == pytest.approx(expected.objective, rel=1e-6)
    assert space.back(result.x).shape == expected.x.shape
    assert max(map(max, calls)) <= 1
    assert sum(map(len, calls)) <= 8 * len(calls) + result.cg_steps / 8


@on_torch
def test_a_factored_run_proves_infeasibility_on_the_device(space):
    problem = make.cut(30, np.random.default_rng(0)).problem()
    problem.add_linear(space(np.ones((1, 30))), upper=1.0)
    result = pennon.solve(problem, factored_multiplier="yes")
    assert (result.status, result.backend) == ("infeasible", "none")

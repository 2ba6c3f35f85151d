"""Which backend runs, and when it changes."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_checks import SPARSE
from core_problems import SWAP, chain, hyperbola, paley, theta
from pennon_backends.preconditioners import Diagonal

PROBLEMS = {
    "small": lambda: hyperbola().problem(),
    "banded": lambda: chain(3000),
    "one large block": lambda: theta(paley(149)),
}


def choice(problem, **options):
    plain = {"form": "primal", "first_order_phase": "no", "outer_iteration_limit": 0, "time_limit": 0}
    return pennon.solve(problem, **plain | {"presolve": "no"} | options).options["backend"].lower()


@pytest.fixture
def no_scikit_sparse(monkeypatch):
    if find_spec("sksparse"):
        monkeypatch.setitem(sys.modules, "sksparse", None)
        monkeypatch.delitem(sys.modules, "pennon_backends.cholmod", raising=False)
        monkeypatch.delattr("pennon_backends.cholmod", raising=False)


@pytest.mark.parametrize("preference", ["speed", "memory"])
@pytest.mark.parametrize(("density", "backend"), [("dense", "dense"), ("sparse", SPARSE)])
@pytest.mark.parametrize("name", ["small", "banded"])
def test_the_density_decides_whatever_the_preference(name, density, backend, preference):
    assert choice(PROBLEMS[name](), hessian_density=density, preference=preference) == backend


@pytest.mark.parametrize("preference", ["speed", "memory"])
@pytest.mark.parametrize(
    ("name", "backend"), [("small", "dense"), ("banded", SPARSE), ("one large block", "cg")]
)
def test_the_automatic_choice_suits_the_problem(name, backend, preference):
    assert choice(PROBLEMS[name](), preference=preference) == backend


def test_a_large_factor_gives_way_to_cg_when_memory_matters():
    n = 1500
    problem = pennon.Problem(np.ones(n), -sp.eye_array(n))
    problem.add_matrix_inequality(SWAP, [np.eye(2)] * n)
    assert choice(problem) == "dense"
    assert choice(problem, preference="memory") == "cg"
    assert choice(problem, memory_limit=20) == "cg"


def test_a_named_backend_wins(capsys):
    assert choice(hyperbola().problem(), backend="CG", hessian_density="dense", print_level=2) == "cg"
    assert "Backend cg: it was asked for." in capsys.readouterr().out
    assert choice(hyperbola().problem(), backend="auto") == "dense"


@pytest.mark.parametrize("density", ["auto", "sparse"])
def test_superlu_serves_without_scikit_sparse(no_scikit_sparse, density):
    result = pennon.solve(chain(1000), hessian_density=density)
    assert (result.backend, result.status) == ("superlu", "optimal")
    assert result.objective == pytest.approx(1000)


def test_asking_for_an_absent_cholmod_says_how_to_install_it(no_scikit_sparse):
    with pytest.raises(pennon.InputError, match=r"install .*scikit-sparse"):
        hyperbola().solve(backend="cholmod")


class Hindrance(Diagonal):
    """A preconditioner so bad that CG stalls."""

    def apply(self, residual):
        return residual * np.logspace(0, 12, len(residual))


def test_the_automatic_choice_leaves_a_stalled_cg(capsys):
    problem = theta(paley(73))
    result = pennon.solve(problem, preconditioner=Hindrance, print_level=2)
    log = capsys.readouterr().out
    assert "Backend cg" in log
    assert "CG has stalled; changing to the dense backend" in log
    assert (result.status, result.backend, result.options["backend"]) == ("optimal", "dense", "dense")
    assert result.objective == pytest.approx(73**0.5)
    assert result.cg_steps > 0


def test_the_run_goes_on_from_where_cg_stalled(capsys):
    class LateHindrance(Hindrance):
        systems = 0

        def prepare(self, hessian, shift):
            self.systems += 1
            super().prepare(hessian, shift)

        def apply(self, residual):
            return (Hindrance if self.systems > 8 else Diagonal).apply(self, residual)

    result = pennon.solve(theta(paley(73)), preconditioner=LateHindrance, print_level=2)
    assert (result.status, result.backend) == ("optimal", "dense")
    assert "again" not in capsys.readouterr().out
    penalties = [iteration.penalty for iteration in result.history]
    assert penalties == sorted(penalties, reverse=True)


def test_cg_stays_if_it_was_asked_for_or_nothing_else_fits():
    limits = {"outer_iteration_limit": 3, "inner_iteration_limit": 1, "cg_iteration_limit": 700}
    cases = [{}, {"backend": "cg"}, {"preference": "memory"}, {"memory_limit": 20}]
    results = [pennon.solve(theta(paley(73)), preconditioner=Hindrance, **limits, **case) for case in cases]
    assert [result.options["backend"] for result in results] == ["dense", "cg", "cg", "cg"]


def test_the_element_matrices_of_many_blocks_that_share_their_variables_are_counted():
    count, n = 200, 300  # a Hessian of 0.7 MB, from element matrices of 144 MB
    problem, (block, variable) = pennon.Problem(np.ones(n)), np.divmod(np.arange(count * n), n)
    value, (row, column) = np.random.default_rng(0).standard_normal(count * n), np.triu_indices(3, 1)
    places = {"row": row[variable % 3], "column": column[variable % 3]}  # an order of 2 would make them cones
    problem.add_matrix_inequalities([3] * count, block=block, variable=variable, value=value, **places)
    assert choice(problem, memory_limit=100, presolve="no") == "cg"
    for density in ("dense", "sparse"):
        with pytest.raises(pennon.InputError, match="would need about"):
            choice(problem, memory_limit=100, presolve="no", hessian_density=density)

"""The built-in backends pass the kit, and agree with each other."""

import functools

import numpy as np
import pytest

import pennon
from pennon._linalg import definite
from pennon._runtime import registry
from pennon.testing import check_linear_system, check_preconditioner
from pennon.testing._samples import Sample, make_sample, symmetric


def built_in(kind):
    return [name for name, (found, _) in registry._BUILT_IN.items() if found == kind]


SYSTEMS = [name for name in built_in(registry.LINEAR_SYSTEM) if name != "dask"]  # test_cluster.py has that
PRECONDITIONERS = built_in(registry.PRECONDITIONER)
CHOICES = [(name, None) for name in SYSTEMS if name not in ("dense", "cg")] + [
    ("cg", name) for name in PRECONDITIONERS
]


def skip_if_missing(name):
    if name == "cholmod":
        pytest.importorskip("sksparse.cholmod")


@pytest.mark.parametrize("name", SYSTEMS)
def test_linear_system_conforms(name):
    skip_if_missing(name)
    check_linear_system(name)


@pytest.mark.parametrize("name", PRECONDITIONERS)
def test_preconditioner_conforms(name):
    check_preconditioner(name)


@functools.cache
def solved_densely(name):
    result = pennon.solve(make_sample(name).problem, backend="dense")
    assert result.status == "optimal"
    return result


@pytest.mark.parametrize(("backend", "preconditioner"), CHOICES)
@pytest.mark.parametrize("name", ["many small blocks", "long rows and equalities", "bilinear terms"])
def test_backends_agree(name, backend, preconditioner):
    skip_if_missing(backend)
    expected = solved_densely(name)
    # Which local optimum a nonconvex problem reaches is free, so there the start is near one.
    start = {"warm_start": expected, "x0": 0.999 * expected.x} if expected.is_local else {}
    result = pennon.solve(make_sample(name).problem, backend=backend, preconditioner=preconditioner, **start)
    assert (result.status, result.backend) == ("optimal", backend)
    assert (result.cg_steps > 0) == (backend == "cg")
    assert result.objective == pytest.approx(expected.objective, rel=1e-5)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-2)


@pytest.mark.parametrize("backend", ["cholmod", "superlu"])
def test_a_large_factor_is_refused_when_indefinite_and_serves_again_afterwards(backend):
    """A full matrix of this order takes CHOLMOD's supernodal path, which fails in another way."""
    skip_if_missing(backend)
    random, n = np.random.default_rng(0), 150
    sample = Sample(pennon.Problem(np.ones(n), symmetric(random, n)), {})
    point, rhs = sample.point(random), random.standard_normal(n)
    H, system = sample.matrix(point), registry.load(backend, registry.LINEAR_SYSTEM)(sample.structure)
    lowest = np.linalg.eigvalsh(H)[0]
    for factor, is_definite in ((0, False), (1.001, True), (0.999, False), (np.nan, False), (2, True)):
        shift = np.full(n, -factor * lowest)
        assert system.prepare(sample.hessian(point), shift) == is_definite
        if is_definite:
            np.testing.assert_allclose((H + np.diag(shift)) @ system.solve(rhs, 0.1), rhs, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("backend", ["cholmod", "superlu"])
def test_a_badly_scaled_matrix_is_solved_without_a_warning(backend):
    skip_if_missing(backend)
    diagonal = np.array([1e20, 1, 1e-20])
    sample = Sample(pennon.Problem(np.ones(3), np.diag(diagonal)), {})
    system = registry.load(backend, registry.LINEAR_SYSTEM)(sample.structure)
    assert system.prepare(sample.hessian(sample.point(np.random.default_rng(0))), np.zeros(3))
    np.testing.assert_allclose(system.solve(np.ones(3), 0.1), 1 / diagonal)


def test_superlu_does_not_take_a_lack_of_memory_for_a_singular_matrix(monkeypatch):
    def exhausted(*arguments, **keywords):
        raise RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")

    sample = Sample(pennon.Problem(np.ones(2), np.ones((2, 2))), {})
    hessian = sample.hessian(sample.point(np.random.default_rng(0)))
    system = registry.load("superlu", registry.LINEAR_SYSTEM)(sample.structure)
    assert not system.prepare(hessian, np.zeros(2))
    assert system.prepare(hessian, np.ones(2))
    monkeypatch.setattr(definite, "splu", exhausted)
    with pytest.raises(MemoryError):
        system.prepare(hessian, np.ones(2))

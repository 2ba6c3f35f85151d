"""Equalities whose product B'B is ill-conditioned, or fills the factor."""

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_checks import SPARSE
from pennon._method.backend import backend as backends

DIRECT = ["dense", SPARSE, "superlu"]


@pytest.mark.parametrize("backend", DIRECT)
@pytest.mark.parametrize("tilt", [1e-5, 1e-7])
def test_nearly_parallel_rows(tilt, backend):
    problem = pennon.Problem(np.zeros(4), 2 * np.eye(4), bounds=([-np.inf] * 3 + [1], None))
    problem.add_linear([[1, 1, 0, 0], [1, 1, tilt, 0], [0, 0, 1, 1]], [0, 1, 0], [0, 1, np.inf])
    result = pennon.solve(problem, backend=backend)
    assert result.status == "optimal"
    assert result.x[2] == pytest.approx(1 / tilt, rel=1e-5)


@pytest.mark.parametrize("backend", DIRECT)
def test_a_plant_that_runs_away_from_its_saturated_input(backend):
    growth, horizon, start = 1.3, 50, 10.0
    steps = sp.eye_array(horizon) - growth * sp.eye_array(horizon, k=-1)
    side, limit = np.eye(horizon)[0] * growth * start, np.repeat([np.inf, 1.0], horizon)
    problem = pennon.Problem(np.zeros(2 * horizon), 2 * sp.eye_array(2 * horizon), bounds=(-limit, limit))
    problem.add_linear(sp.hstack([steps, -sp.eye_array(horizon)]), side, side)
    result, rest = pennon.solve(problem, backend=backend), 1 / (growth - 1)
    states = (start - rest) * growth ** np.arange(1, horizon + 1) + rest  # under u = -1
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(states @ states + horizon, rel=1e-5),
    )


def flow(curvature, nodes=300, coupling=0.0):
    """A flow of least cost on a random graph, with a limit on each edge."""
    rng = np.random.default_rng(0)
    ends = np.c_[[np.arange(nodes - 1), np.arange(1, nodes)], rng.integers(nodes, size=(2, 4 * nodes))]
    edges = ends.shape[1]
    B = sp.csr_array((np.repeat([1.0, -1.0], edges), (ends.ravel(), np.tile(np.arange(edges), 2))))
    demand = B @ rng.uniform(-1, 1, edges)
    triples = sp.kron(sp.eye_array(edges), np.ones((3, 3)), "csr")[:edges, :edges]
    H = curvature * sp.eye_array(edges) + coupling * triples
    problem = pennon.Problem(rng.standard_normal(edges), H, bounds=(-1, 1))
    problem.add_linear(B, demand, demand)
    return problem


@pytest.fixture
def borders(monkeypatch):
    """Whether each solve keeps its equalities in a border."""
    found, choose = [], backends.choose_backend

    def watched(structure, *given):
        found.append(structure.sparsity.is_bordered)
        return choose(structure, *given)

    monkeypatch.setattr(backends, "choose_backend", watched)
    return found


@pytest.mark.parametrize("backend", [None, "superlu"])
def test_equalities_on_a_graph_stay_out_of_the_hessian(backend, borders):
    result, plain = (pennon.solve(flow(1.0), backend=name) for name in (backend, "dense"))
    assert borders == [True, False]
    assert result.status == "optimal" and result.newton_steps == plain.newton_steps
    np.testing.assert_allclose(result.x, plain.x, atol=1e-6)


@pytest.mark.parametrize(("curvature", "coupling"), [(0.0, 0.0), (0.0, 1.0), (0.1, 1.0)])
def test_a_border_needs_curvature_in_every_direction(curvature, coupling, borders):
    pennon.solve(flow(curvature, coupling=coupling), outer_iteration_limit=0)
    assert borders == [curvature > 0]

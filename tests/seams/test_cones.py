"""One checker for every cone: its geometry, and its penalty against finite differences."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest
import scipy.sparse as sp

from pennon import _cones
from pennon._cones.cone import Cone, Product, Restrictions
from pennon._cones.exponential import Exponential
from pennon._cones.nonnegative import Nonnegative
from pennon._cones.power import Power
from pennon._cones.second_order import LongSecondOrder, SecondOrder
from pennon._cones.semidefinite import Semidefinite
from pennon._cones.vectors import VectorCone
from pennon._cones.zero import Zero
from pennon._linalg.arrays import arrays_like, to_numpy
from pennon._problem.data import Entries
from pennon_backends.blocks import CoordinateBlock

N, P, STEP = 5, 0.7, 1e-5


def rows(kind):
    def build(arrays, rng):
        return kind(arrays, sp.csr_array(rng.standard_normal((4, N))), -rng.random(4), np.ones(4))

    return build


def matrices(count, order, pairs=(), is_complex=False):
    def build(arrays, rng):
        (row, column), line, parts = np.triu_indices(order), np.arange(order), []
        for k in range(count):
            parts.append(np.broadcast_arrays(k, -1, -1, line, line, -1.0))
            for i, j in [*((i, -1) for i in range(N)), *pairs]:
                values = rng.standard_normal(len(row))
                if is_complex:
                    values = values + 1j * (row < column) * rng.standard_normal(len(row))
                parts.append(np.broadcast_arrays(k, i, j, row, column, values))
        entries = Entries(*map(np.concatenate, zip(*parts, strict=True)))
        block = CoordinateBlock(arrays, N, count, order, entries, 2**14)
        return Semidefinite(arrays, N, block, np.ones((count, order)), is_complex=is_complex)

    return build


def second_order(kind, lengths, density=1.0):
    """The first variable is in all of them."""

    def build(arrays, rng):
        m, first = sum(lengths), np.cumsum(lengths) - lengths
        G, h = rng.standard_normal((m, N)) * (rng.random((m, N)) < np.r_[1, [density] * (N - 1)]), np.zeros(m)
        h[first] = h[first + 1] = 0.7
        return kind(arrays, sp.csr_array(G), h, np.array(lengths), np.ones(m))

    return build


def triples(kind, count, density=1.0):
    """At x = 0 they lie near the identity. The first variable is in all of them."""

    def build(arrays, rng):
        m, alpha = 3 * count, rng.uniform(0.02, 0.98, count)
        G = rng.standard_normal((m, N)) * (rng.random((m, N)) < np.r_[1, [density] * (N - 1)])
        own = [np.array([alpha, 1 - alpha])] if kind is Power else []
        cone = kind(arrays, sp.csr_array(G), np.zeros(m), np.ones(m), *own)
        return cone.with_sides(-0.5 * to_numpy(cone.identity()))

    return build


NONSYMMETRIC = {
    "exponential": triples(Exponential, 2),
    "exponential with a shared variable": triples(Exponential, 40, density=0.25),
    "power": triples(Power, 3),
    "power with a shared variable": triples(Power, 40, density=0.25),
}
CONES = NONSYMMETRIC | {
    "zero": rows(Zero),
    "nonnegative": rows(Nonnegative),
    "one matrix": matrices(1, 4),
    "a batch": matrices(3, 3),
    "bilinear": matrices(2, 3, [(0, 0), (1, 3)]),
    "one Hermitian matrix": matrices(1, 4, is_complex=True),
    "Hermitian and bilinear": matrices(2, 3, [(0, 0), (1, 3)], is_complex=True),
    "second order": second_order(SecondOrder, [3, 2, 6]),
    "second order with a shared variable": second_order(SecondOrder, [2, 3] * 8, density=0.4),
    "long second order": second_order(LongSecondOrder, [7, 4]),
}


class Case:
    """A cone in some array library, with a point and a multiplier inside it."""

    def __init__(self, name, library):
        example = None if library == "numpy" else pytest.importorskip(library).zeros(1)
        self.arrays, self.rng = arrays_like(example), np.random.default_rng(0)
        self.cone = CONES[name](self.arrays, self.rng)
        self.x, self.v = 0.03 * self.vector(), self.vector()
        self.U = self.cone.project(self.element()) + self.cone.identity(0.5)

    def vector(self):
        return self.arrays.asarray(self.rng.standard_normal(N))

    def element(self):
        return self.cone.map.linearize(self.x).apply(self.vector())

    def term(self, x, mu, is_barrier=True):
        return self.cone.term(x, self.cone.map.value(x), self.U, P, mu, is_barrier)

    def hessian_product(self, term, M):
        share, v = term.hessian(M, term.V), self.v
        G, H = self.cone.rows.toarray(), np.zeros((N, N))
        product = G.T @ (to_numpy(share.weights) * (G @ to_numpy(v)))
        for block, weight, Z in share.blocks:
            product = product + to_numpy(block.hessian_product(v, weight, Z))
            H[block.curvature_pattern()] = to_numpy(share.curvature)
        if share.coupling:
            (row, column), values = self.cone.couplings.coordinates(), to_numpy(share.coupling.values())
            np.add.at(H, (row, column), np.where(row >= column, values, 0))
            pairs = self.cone.couplings.factors()(*map(to_numpy, share.coupling.weights))
            assert_close(np.tril(sum(left.T @ right for left, right in pairs).toarray()), H, 1e-12)
            assert_close(share.coupling.diagonal(), H.diagonal(), 1e-12)
            assert_close(share.coupling.product(v), (H + np.tril(H, -1).T) @ to_numpy(v), 1e-12)
        if share.low_rank:
            Y = to_numpy(share.low_rank.Y)
            product = product + Y @ (share.low_rank.signs * (Y.T @ to_numpy(v)))
        return product + (H + np.tril(H, -1).T) @ to_numpy(v)


@pytest.fixture(params=["numpy", "array_api_strict", "torch"])
def case(request, name):
    return Case(name, request.param)


pytestmark = pytest.mark.parametrize("name", CONES)


def assert_close(found, expected, tolerance=1e-6):
    found, expected = to_numpy(found), to_numpy(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * (1 + abs(expected).max()))


def test_no_cone_is_left_out(name):
    modules = (
        importlib.import_module(found.name)
        for found in pkgutil.iter_modules(_cones.__path__, "pennon._cones.")
    )
    classes = {value for module in modules for value in vars(module).values() if inspect.isclass(value)}
    kinds = {kind for kind in classes if issubclass(kind, Cone) and not inspect.isabstract(kind)}
    assert kinds == {type(Case(each, "numpy").cone) for each in CONES}
    assert type(Case(name, "numpy").cone) in kinds


@pytest.mark.parametrize(("mu", "is_barrier"), [(0.0, True), (0.3, True), (0.0, False)])
def test_the_derivatives_match_finite_differences(case, mu, is_barrier):
    here, ahead, behind = (case.term(case.x + t * case.v, mu, is_barrier) for t in (0.0, STEP, -STEP))
    gradient, gradient_ahead, gradient_behind = (-term.map.adjoint(term.V) for term in (here, ahead, behind))
    assert_close(case.arrays.inner(gradient, case.v), (ahead.value() - behind.value()) / (2 * STEP))

    # The centring's V is linear in Z, where the penalty's is quadratic, so it counts half in M.
    M = here.weight(here.V) if is_barrier else here.V
    assert_close(here.change(case.v, M), (behind.V - ahead.V) / (2 * STEP))
    assert_close(case.hessian_product(here, M), (gradient_ahead - gradient_behind) / (2 * STEP))


def test_the_weight_at_the_trial_multiplier_gives_the_exact_hessian(case):
    term = case.term(case.x, 0.3)
    assert_close(term.weight(term.V), (term.V + (term.V0 if case.cone.is_symmetric else 0.0)) / 2, 1e-12)


def test_the_corrections_take_out_most_of_the_error_of_second_order(case):
    """All of it where the matrices commute."""
    v, value, norm = 1e-3 * case.v, case.cone.map.value, case.arrays.norm
    here, there = case.term(case.x, 0.3), case.term(case.x + v, 0.3)
    M = here.weight(here.V)
    predicted = here.V - here.change(v, M)
    bend = here.bent(value(case.x + v) - value(case.x) - here.map.apply(v), M)
    corrected = predicted - here.second_order(v, predicted, M) - bend
    assert norm(there.V - corrected) < norm(there.V - predicted) / 3 + 1e-12


def test_a_load_stands_for_the_trial_multiplier_that_it_describes(case):
    """With M = T/2, ZDM + MDZ is D."""
    cone, term, v = case.cone, case.term(case.x, 0.0), case.v
    if cone.is_symmetric:
        load = term.load(0.3, [Product(term.T / 2, 0.2), Product(case.U, 0.0, v)])
        V = case.term(case.x, 0.3).V + cone.identity(0.2) - term.V + term.change(v, case.U)
    else:
        load = term.load(0.3, [Product(case.U, 0.0, v), Product(term.V, 0.0, v)])
        V = case.term(case.x, 0.3).V - term.V + term.change(v, case.U)
        V = V + 2 * term.second_order(v, term.V + 2 * case.U, case.U)
    V = V if cone.degree else term.V
    assert_close(term.pull(load), term.map.adjoint(V), 1e-12)
    assert_close(term.moved(load, 2 * v, case.U), V - term.change(2 * v, case.U), 1e-12)


def test_the_identity_has_the_degree_as_its_trace(case):
    cone, W = case.cone, case.element()
    assert_close(cone.trace(cone.identity(2.0)), 2 * cone.degree, 1e-15)
    assert_close(cone.trace(W), case.arrays.inner(cone.identity(), W), 1e-12)
    assert_close(to_numpy(cone.products(W, case.U)).sum(), case.arrays.inner(W, case.U), 1e-12)


def test_the_projection_splits_off_an_orthogonal_part(case):
    cone, W = case.cone, case.element()
    inside = cone.project(W)
    assert cone.interior(inside + cone.identity(1e-9)) is not None
    assert cone.violation(inside - W) < 1e-12
    assert abs(case.arrays.inner(inside, inside - W)) < 1e-12


def test_the_violations_agree(case):
    cone, x = case.cone, 0.15 * case.v
    A = cone.map.value(x) - cone.identity(1.0)
    violation = cone.violation(A)
    assert violation > 0
    assert_close(cone.violation(2 * A), 2 * violation, 1e-12)
    found = cone.term(x, A, case.U, 2 * violation, 0.0, True).violations(exact=True, is_relative=True)
    assert_close(found.absolute, violation, 1e-12)
    assert 0 < found.relative < violation and 0 < found.scaled <= violation * (1 + 1e-12)


def test_a_barrier_ends_where_its_interior_says(case):
    cone, D = case.cone, case.element() - case.cone.identity(1.0)
    A, term = cone.map.value(case.x), case.term(case.x, 0.3)
    lowest = term.interior.lowest(D)
    if not cone.degree:
        assert lowest == term.used() == 0
        return
    assert cone.term(case.x, A - 0.99 / lowest * D, case.U, P, 0.3, True).used() > 0
    assert cone.term(case.x, A - 1.01 / lowest * D, case.U, P, 0.3, True) is None


def test_an_update_stays_inside_and_moves_towards_its_target(case):
    cone, W, norm = case.cone, 10 * case.U, case.arrays.norm
    assert_close(cone.restricted(case.U, W, Restrictions(None, None)), W, 0)
    for update in (cone.restricted, cone.damped):
        moved = update(case.U, W, Restrictions(0.5, 0.3))
        assert cone.interior(moved) is not None
        assert norm(W - moved) < norm(W - case.U)
        assert (norm(W - moved) > 0) == (cone.degree > 0)


def test_only_missing_multipliers_are_filled_in(case):
    given = to_numpy(case.U).copy()
    given.flat[0] = np.nan
    filled = to_numpy(case.cone.filled(case.arrays.asarray(given), 2 * case.U))
    first = np.arange(len(given)) == 0
    if isinstance(case.cone, VectorCone):
        first = to_numpy(case.cone.spread(case.cone.sums(case.arrays.asarray(1.0 * first)))) > 0
    assert_close(filled[first], 2 * to_numpy(case.U)[first], 0)
    np.testing.assert_array_equal(filled[~first], given[~first])

"""What a nonsymmetric cone supplies, and what follows from it, also where the numbers are extreme."""

import numpy as np
import pytest
import scipy.sparse as sp

from pennon._cones.exponential import Exponential
from pennon._cones.power import Power
from pennon._linalg.arrays import NUMPY

COUNT = 500


def batch(kind, count, seed=0):
    alpha = 1 / (1 + np.exp(np.random.default_rng(seed).uniform(-7, 7, count)))
    own = [np.array([alpha, 1 - alpha])] if kind is Power else []
    return kind(NUMPY, sp.eye_array(3 * count, format="csr"), np.zeros(3 * count), np.ones(3 * count), *own)


@pytest.fixture(params=[Exponential, Power])
def cone(request):
    return batch(request.param, COUNT)


def inside(cone, seed, nearness=1e-6):
    """Triples of many sizes, some of them close to the boundary."""
    rng = np.random.default_rng(seed)
    (a, b), margin = np.exp(rng.uniform(-5, 5, (2, COUNT))), nearness ** rng.random(COUNT)
    if isinstance(cone, Exponential):
        return np.array([a * (np.log(b / a) - 10 * margin), a, b])
    return np.array(
        [a, b, cone.margin(np.array([a, b, 0 * a]))[0] * (1 - margin) * rng.choice([-1, 1], COUNT)]
    )


def test_the_identity_is_its_own_multiplier(cone):
    e = cone.stacked(cone.identity())
    np.testing.assert_allclose(cone.barrier(e).Z, e, atol=1e-14)


def test_the_shadow_undoes_the_gradient(cone):
    T = inside(cone, 0, 1e-4)
    np.testing.assert_allclose(cone.shadow(cone.barrier(T).Z), T, rtol=1e-6)


def test_the_scaling_meets_both_secant_equations(cone):
    barrier, shadow = cone.barrier(T := inside(cone, 0, 1e-2)), inside(cone, 1, 1e-2)
    vectors = barrier.scaling(W := cone.barrier(shadow).Z, shadow)
    for given, image in ((T, W), (shadow, barrier.Z)):
        assert (abs(barrier.squared(vectors, given) - image) <= 1e-6 * abs(image).max(axis=0)).all()


def test_the_correction_is_the_third_derivative(cone):
    T, step = inside(cone, 0, 0.3), 1e-5
    D, E = T * np.random.default_rng(0).standard_normal((2, 3, COUNT))

    def hessian_times_E(X):
        barrier = cone.barrier(X)
        return barrier.squared(barrier.scaling(barrier.Z, X), E)

    T, D = (T, D) if isinstance(cone, Exponential) else (T * [[1], [1], [0.5]], D)
    expected = (hessian_times_E(T - step * D) - hessian_times_E(T + step * D)) / (4 * step)
    found = cone.barrier(T).missed(D, hessian_times_E(T))
    assert (abs(found - expected) <= 1e-5 * abs(expected).max(axis=0)).all()


@pytest.mark.parametrize("spread", [0, 3, 12])
@pytest.mark.parametrize("count", [1, COUNT])  # one hard cone has all of its batch bisected to the end
@pytest.mark.parametrize("kind", [Exponential, Power])
def test_a_projection_meets_the_conditions_of_moreau(kind, count, spread):
    rng, shape = np.random.default_rng(spread), (3, count)
    for seed in range(max(100 // count, 1)):
        W = rng.standard_normal(shape) * 10 ** rng.uniform(-spread, spread, shape) * (rng.random(shape) < 0.9)
        cone, W = batch(kind, count, seed), (W / np.maximum(abs(W).max(axis=0), 1e-300)).ravel()
        dual = cone.project(W)
        assert cone.interior(dual + cone.identity(1e-12)) is not None
        assert cone.violation(dual - W) < 1e-12
        assert abs(cone.products(dual, dual - W)).max() < 1e-12


@pytest.mark.parametrize("size", [1e-12, 1e-3, 1e6])
def test_the_violation_is_the_shift_that_would_mend_it(cone, size):
    A = inside(cone, 0, 1e-16).ravel() / 100 - size * np.random.default_rng(0).random(3 * COUNT)
    violation = cone.violation(A)
    assert cone.term(None, A, 0.0, 1.001 * violation, 0.0, True) is not None
    assert cone.term(None, A, 0.0, 0.99 * violation, 0.0, True) is None

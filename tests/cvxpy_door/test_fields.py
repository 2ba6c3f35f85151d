"""Small models as people in several fields write them, with optima in closed form or from Clarabel."""

import numpy as np
import pytest
from scipy.special import logsumexp, xlogy

cp = pytest.importorskip("cvxpy")

from pennon.cvxpy import PENNON  # noqa: E402


def complex_normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def feeder(rng, lowest=0.8, n=12):
    """The branch flow relaxation of a radial line, with capacitors."""
    r, x, load = rng.uniform(0.002, 0.01, n), rng.uniform(0.002, 0.01, n), rng.uniform(0, 0.1, n)
    v, (current, p, q, support) = cp.Variable(n + 1), (cp.Variable(n) for _ in range(4))
    onward, times = np.eye(n, k=1), cp.multiply
    return cp.Minimize(r @ current), [
        p - times(r, current) == onward @ p + load,
        q - times(x, current) == onward @ q + 0.4 * load - support,
        v[1:] == v[:-1] - 2 * (times(r, p) + times(x, q)) + times(r**2 + x**2, current),
        *(v[0] == 1, v >= lowest, cp.abs(support) <= 0.01),
        *(cp.quad_over_lin(cp.hstack([p[k], q[k]]), v[k]) <= current[k] for k in range(n)),
    ]


def tomography(rng):
    """The likeliest state for counts in six bases."""
    V = np.vstack([np.linalg.qr(complex_normal(rng, 3, 3))[0] for _ in range(6)])
    counts, rho = rng.poisson(1000 * abs(V[:, 0]) ** 2), cp.Variable((3, 3), hermitian=True)
    chances = cp.real(cp.sum(cp.multiply(V @ rho, V.conj()), axis=1))
    return cp.Maximize(counts @ cp.log(chances)), [cp.real(cp.trace(rho)) == 1, rho >> 0]


def channel_capacity(rng):
    W, p = rng.dirichlet(np.full(8, 0.3), 5).T, cp.Variable(5)
    return cp.Maximize(xlogy(W, W).sum(axis=0) @ p + cp.sum(cp.entr(W @ p))), [cp.sum(p) == 1, p >= 0]


def growth(rng):
    returns, w = np.exp(0.01 + 0.1 * rng.standard_normal((40, 6))), cp.Variable(6)
    return cp.Maximize(cp.sum(cp.log(returns @ w)) / 40), [cp.sum(w) == 1, w >= 0]


def holdings(rng, wealth=1.0):
    root, h = 0.02 * rng.standard_normal((20, 20)), cp.Variable(20)
    limits = [cp.sum(h) == wealth, h >= 0, h <= 0.2 * wealth, cp.norm(root @ h) <= 0.02 * wealth]
    return cp.Maximize(rng.normal(0.05, 0.03, 20) @ h), limits


@pytest.mark.parametrize("model", [feeder, tomography, channel_capacity, growth, holdings])
def test_the_value_and_the_first_dual_are_those_of_clarabel(model):
    prob = cp.Problem(*model(np.random.default_rng(0)))
    value, dual = prob.solve(solver=cp.CLARABEL), prob.constraints[0].dual_value
    assert prob.solve(solver=PENNON()) == pytest.approx(value, rel=1e-6, abs=1e-6)
    assert prob.status == "optimal"
    np.testing.assert_allclose(prob.constraints[0].dual_value, dual, rtol=1e-3, atol=1e-4)


def test_holdings_in_dollars_are_as_accurate_as_shares():
    shares, dollars = (cp.Problem(*holdings(np.random.default_rng(0), wealth)) for wealth in (1.0, 1e8))
    assert dollars.solve(solver=PENNON()) == pytest.approx(1e8 * shares.solve(solver=cp.CLARABEL), rel=1e-6)


def water_filling(rng):
    """With this much power every mode is filled, to one level."""
    H, Q = complex_normal(rng, 3, 3), cp.Variable((3, 3), hermitian=True)
    gains = np.linalg.svd(H, compute_uv=False) ** 2
    level = 2 / gains.min()
    limits = [Q >> 0, cp.real(cp.trace(Q)) <= np.sum(level - 1 / gains)]
    return cp.Maximize(cp.log_det(np.eye(3) + H @ Q @ H.conj().T)), limits, np.log(level * gains).sum()


def gibbs_state(rng):
    G, rho = rng.standard_normal((3, 3)), cp.Variable((3, 3), symmetric=True)
    free_energy = cp.Minimize(cp.trace((G + G.T) @ rho) - cp.von_neumann_entr(rho))
    return free_energy, [cp.trace(rho) == 1], -logsumexp(-np.linalg.eigvalsh(G + G.T))


def precision_in_mixed_units(rng):
    S, X = np.cov(rng.standard_normal((4, 30)) * [[1e-3], [0.1], [1], [100]]), cp.Variable((4, 4), PSD=True)
    return cp.Maximize(cp.log_det(X) - cp.trace(S @ X)), [], -np.linalg.slogdet(S)[1] - 4


def chebyshev_minimum(rng, d=6):
    """The coefficients run into thousands, and the least value is -1."""
    p = np.polynomial.chebyshev.cheb2poly(np.eye(2 * d + 1)[-1])
    Q, bound, degrees = (
        cp.Variable((d + 1, d + 1), PSD=True),
        cp.Variable(),
        np.indices((d + 1, d + 1)).sum(0),
    )
    matched = [cp.sum(Q[degrees == k]) == p[k] - bound * (k == 0) for k in range(2 * d + 1)]
    return cp.Maximize(bound), matched, -1.0


@pytest.mark.parametrize("model", [water_filling, gibbs_state, precision_in_mixed_units, chebyshev_minimum])
def test_the_value_is_that_of_the_closed_form(model):
    *parts, expected = model(np.random.default_rng(0))
    prob = cp.Problem(*parts)
    assert prob.solve(solver=PENNON()) == pytest.approx(expected, rel=1e-5)
    assert prob.status == "optimal"


def sagging_feeder(rng):
    return feeder(rng, lowest=0.999)


def monogamy(rng):
    """No qubit is maximally entangled with two others."""
    bell, rho = np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2, cp.Variable((8, 8), hermitian=True)
    return cp.Minimize(0), [rho >> 0, *(cp.partial_trace(rho, (2, 2, 2), k) == bell for k in (0, 2))]


def die_with_mean_seven(rng):
    p = cp.Variable(6)
    return cp.Maximize(cp.sum(cp.entr(p))), [np.arange(1, 7) @ p == 7, cp.sum(p) == 1]


def arbitrage(rng):
    """There are more assets than risks."""
    w = cp.Variable(12)
    return cp.Maximize(rng.random(12) @ w), [cp.norm(rng.standard_normal((4, 12)) @ w) <= 1, cp.sum(w) == 1]


@pytest.mark.parametrize("model", [sagging_feeder, monogamy, die_with_mean_seven, arbitrage])
def test_a_model_without_an_optimum_is_proved_so(model):
    prob = cp.Problem(*model(np.random.default_rng(0)))
    prob.solve(solver=PENNON())
    assert prob.status == ("unbounded" if model is arbitrage else "infeasible")

"""The norms that judge a gain, and the slopes that lead to one."""

import numpy as np
import pytest
import scipy.linalg as la
from scipy.optimize import minimize_scalar

from pennon.control._bfgs import BfgsPoint, bfgs
from pennon.control._certificates import stability_proof
from pennon.control._figures import h2_norm, hinf_norm
from pennon.control._gains import Gains
from pennon.control._goals import H2, HInfinity, Stability
from pennon.control._models import checked_plants
from pennon.control._modes import Modes, peak


def loop_of(A, B1, C1, D11=None):
    return checked_plants(
        {"A": A, "B": np.ones(len(A)), "C": np.ones(len(A)), "B1": B1, "C1": C1, "D11": D11}
    )[0]


def random_loop(seed):
    A, B1, C1, D11 = map(np.random.default_rng(seed).standard_normal, [(5, 5), (5, 2), (3, 5), (3, 2)])
    return loop_of(A - (np.linalg.eigvals(A).real.max() + 0.1) * np.eye(5), B1, C1, D11)


@pytest.mark.parametrize("damping", [0.5, 1e-2, 1e-6])
@pytest.mark.parametrize("frequency", [1e-4, 1.0, 1e5])
def test_the_norms_of_a_resonance(damping, frequency):
    loop = loop_of([[0, 1], [-(frequency**2), -2 * damping * frequency]], [0, frequency**2], [1, 0])
    assert hinf_norm(loop) == pytest.approx(1 / (2 * damping * np.sqrt(1 - damping**2)), rel=1e-8)
    assert h2_norm(loop) == pytest.approx(np.sqrt(frequency / (4 * damping)), rel=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_the_hinf_norm_is_the_peak_of_a_sweep(seed):
    loop, grid = random_loop(seed), np.r_[0, np.geomspace(1e-3, 1e3, 400)]

    def loss(w):
        return -la.norm(loop.C1 @ la.solve(1j * w * np.eye(5) - loop.A, loop.B1) + loop.D11, 2)

    k = np.argmin([loss(w) for w in grid])
    peak = minimize_scalar(loss, bounds=(grid[max(k - 1, 0)], grid[k + 1]), options={"xatol": 1e-9})
    assert hinf_norm(loop) == pytest.approx(-peak.fun, rel=1e-8)


def test_a_peak_at_infinity_and_no_peak_at_all():
    assert hinf_norm(loop_of([[-1]], 1, -1, 1)) == pytest.approx(1)
    assert hinf_norm(loop_of(-np.eye(2), [1, 0], [0, 1])) == 0


@pytest.mark.parametrize("A", [[[0, 1], [-1, 0]], [[0, 1], [0, -1]], [[1e-9, 1], [0, -1]], [[0.0]]])
def test_only_a_stable_loop_has_a_proof(A):
    with np.errstate(all="ignore"):
        assert stability_proof(loop_of(A, np.ones(len(A)), np.ones(len(A)))) is None


@pytest.mark.parametrize("seed", range(10))
def test_the_quick_peak_is_the_norm(seed):
    rng = np.random.default_rng(seed)
    rates = zip(10 ** rng.uniform(-2, 2, 8), 10 ** rng.uniform(-4, 0, 8), strict=True)
    A = la.block_diag(*(speed * np.array([[-damping, 1], [-1, -damping]]) for speed, damping in rates))
    B1 = -np.diag(A)[:, None] * rng.standard_normal((16, 2))  # so that the resonances are of like height
    loop = loop_of(A, B1, rng.standard_normal((3, 16)), rng.standard_normal((3, 2)))
    assert peak(loop, Modes(loop)).height == pytest.approx(hinf_norm(loop), rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_peak_sees_a_resonance_that_a_zero_nearly_cancels(seed):
    # Such a mode on the flank of a broad peak leaves a ripple some decays away from its own frequency.
    rng = np.random.default_rng(seed)
    A = la.block_diag(
        [[-0.1, 1], [-1, -0.1]], -1e-3 * np.eye(2) + rng.uniform(0.97, 1.03) * np.array([[0, 1], [-1, 0]])
    )
    loop = loop_of(A, [0, 1, 0, 1e-3], [1, 0, *rng.standard_normal(2)])
    assert peak(loop, Modes(loop)).height == pytest.approx(hinf_norm(loop), rel=1e-6)


def test_the_quick_peak_needs_no_eigenvectors():
    # s/(s + 1)⁴ is a single Jordan block, and peaks at ω² = 1/3.
    loop = loop_of(np.eye(4, k=1) - np.eye(4), [0, 0, 0, 1], [-1, 1, 0, 0])
    with np.errstate(all="ignore"):
        assert peak(loop, Modes(loop)).height == pytest.approx(3**-0.5 * 9 / 16, rel=1e-8)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(("goal", "turn"), [(Stability, 0), (Stability, 1), (H2, 0), (HInfinity, 0)])
def test_the_slopes_are_those_of_the_values(goal, turn, dt, monkeypatch):
    monkeypatch.setattr("pennon.control._goals.TOO_FAST", 0.01)
    monkeypatch.setattr("pennon.control._goals.TOO_SLOW", 100.0)
    draw = np.random.default_rng(0).standard_normal
    shapes = {"B": (4, 2), "C": (3, 4), "B1": (4, 2), "C1": (3, 4), "D11": (3, 2), "D12": (3, 2)}
    given = {name: draw(shape) for name, shape in (shapes | {"D21": (3, 2), "D22": (3, 2)}).items()}
    plants = checked_plants({"A": 0.2 * draw((4, 4)) - (not dt) * np.eye(4)} | given, dt)
    K, change, free = 0.03 * draw((2, 3)), 1e-6 * draw((2, 3)), np.full((2, 3), np.inf)
    goal = goal(plants, Gains.within(-free, free), *[0.0] * (goal is Stability))
    (sample,) = goal.round(K, goal.figure(K), turn).samples
    for part in ("merit", "toll"):
        before, at, after = (getattr(sample(K + t * change), part) for t in (-1, 0, 1))
        assert 0 != np.vdot(at.slope, change) == pytest.approx((after.value - before.value) / 2, rel=1e-4)


@pytest.mark.parametrize("start", [(-1.2, 2.0), (0.0, 0.0)], ids=["anywhere", "on the kink"])
def test_bfgs_follows_a_curved_kink(start):
    def evaluate(x):
        side = np.copysign(1, x[1] - x[0] ** 2)
        gradient = np.array([2 * (x[0] - 1) - 16 * side * x[0], 8 * side])
        return BfgsPoint(x, (1 - x[0]) ** 2 + 8 * abs(x[1] - x[0] ** 2), gradient)

    *_, last = bfgs(evaluate, evaluate(np.array(start)))
    assert last.x == pytest.approx([1, 1], abs=1e-4)


def test_gains_are_mirrored_into_their_limits():
    gains = Gains.within(np.array([[0.0, 0, 0, -np.inf, 2]]), np.array([[1.0, 1, 1, 1, 2]]))
    K, signs = gains.folded(np.array([[0.25, -0.25, 2.25, 7, 2]]))
    assert K.tolist() == [[0.25, 0.25, 0.25, -5, 2]]
    assert signs.tolist() == [[1, -1, 1, -1, 1]]

"""The three designs, against answers that are known in closed form or from Riccati equations."""

import numpy as np
import pytest
import scipy.linalg as la

from pennon.control import h2, hinf, stabilize

OSCILLATOR = {"A": [[0.0, 1], [-1, 0]], "B": [[0.0], [1]], "C": [[0.0, 1]]}
OSCILLATOR_CHANNELS = {"B1": np.eye(2), "C1": [[1.0, 0], [0, 0]], "D12": [[0.0], [1]]}


def hidden_gain(seed, n, m, p, pattern=True):
    """An unstable plant that some gain with the pattern stabilises."""
    rng = np.random.default_rng(seed)
    A, B, C, K = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (p, n), (m, p)))
    while True:
        plant = A - (np.linalg.eigvals(A).real.max() + 0.2) * np.eye(n) - B @ (K * pattern) @ C
        if np.linalg.eigvals(plant).real.max() > 0.1:
            return plant, B, C
        K = -2 * K


def regulator_problem(seed, n=4, m=2):
    rng = np.random.default_rng(seed)
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, m))
    channels = {"B1": np.eye(n), "C1": np.eye(n + m, n), "D12": np.eye(n + m, m, -n)}
    return A, B, channels, la.solve_continuous_are(A, B, np.eye(n), np.eye(m))


def is_positive(M):
    return np.linalg.eigvalsh(M)[0] > 0


@pytest.mark.parametrize("seed", range(6))
def test_stabilize_returns_a_gain_and_its_proof(seed):
    A, B, C = hidden_gain(seed, 6, 2, 2)
    design = stabilize(A, B, C, margin=0.05)
    closed = A + B @ design.K @ C
    assert design.abscissa == pytest.approx(np.linalg.eigvals(closed).real.max())
    assert design.abscissa < -0.05
    assert is_positive(design.X)
    assert is_positive(-closed.T @ design.X - design.X @ closed - 0.1 * design.X)
    assert design.bfgs_steps > 0
    assert design.norm is None
    assert not design.interrupted


def test_a_stable_plant_needs_no_gain():
    design = stabilize([[-1, 5], [0, -2]], [1, 1], [1, 0])
    assert design.K.tolist() == [[0.0]]
    assert design.bfgs_steps == 0


def test_a_narrow_interval_of_gains_is_found():
    # s³ + s² + (k - 9.99)s + (2k - 20) is stable for 10 < k < 10.01.
    design = stabilize([[0, 1, 0], [0, 0, 1], [20, 9.99, -1]], [0, 0, -1], [2, 1, 0])
    assert 10 < design.K[0, 0] < 10.01


@pytest.mark.parametrize("time", [1e-4, 1.0, 1e5])
def test_units_do_not_matter(time):
    A, B, C = hidden_gain(1, 5, 2, 2)
    x = np.logspace(-4, 4, 5)
    A, B, C = time * x[:, None] * A / x, x[:, None] * B * [1e5, 1e-3], C / x * [[1e-6], [1e2]]
    K = stabilize(A, B, C, margin=0.01 * time).K
    assert np.linalg.eigvals(A + B @ K @ C).real.max() < -0.01 * time


def test_the_pattern_is_kept_exactly():
    pattern = np.array([[1, 0, 1], [0, 1, 0]], bool)
    A, B, C = hidden_gain(2, 4, 2, 3, pattern)
    channels = {"B1": np.eye(4), "C1": np.eye(6, 4), "D12": np.eye(6, 2, -4), "starts": 2}
    for design, arguments in ((stabilize, {}), (h2, channels), (hinf, channels)):
        K = design(A, B, C, pattern=pattern, **arguments).K
        assert np.array_equal(K != 0, pattern)
        assert np.linalg.eigvals(A + B @ K @ C).real.max() < 0


@pytest.mark.parametrize(
    ("A", "B", "C", "pattern"),
    [
        (np.diag([2.0, -1]), [0, 1], [1, 1], None),
        (np.diag([2.0, -1]), [1, 1], [0, 1], None),
        (np.diag([2.0, -1]), np.eye(2), np.eye(2), [[0, 0], [1, 1]]),
        ([[2.0]], [[1.0]], [[1.0]], [[0]]),
    ],
)
def test_a_pole_that_cannot_move_is_named(A, B, C, pattern):
    design = stabilize(A, B, C, pattern=pattern)
    assert design.K is design.X is design.abscissa is None
    assert "pole at 2." in design.message


def test_a_loop_on_the_axis_is_no_success():
    # Position feedback leaves a double integrator undamped.
    plant = ([[0, 1], [0, 0]], [0, 1], [1, 0])
    for design in (stabilize(*plant, margin=0, starts=2), hinf(*plant, B1=[0, 1], C1=[1, 0], starts=2)):
        assert design.K is design.norm is None
        assert "No gain was found from 2 starts" in repr(design)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("from_zero", [False, True])
def test_h2_state_feedback_is_the_riccati_solution(seed, from_zero):
    A, B, channels, P = regulator_problem(seed)
    design = h2(A, B, np.eye(4), **channels, K0=np.zeros((2, 4)) if from_zero else None, starts=1)
    assert design.norm == pytest.approx(np.sqrt(np.trace(P)), rel=1e-5 if from_zero else 1e-10)
    assert la.norm(design.K + B.T @ P) < (1e-2 if from_zero else 1e-6) * la.norm(design.K)


def test_h2_output_feedback_has_the_known_minimum_and_a_proof():
    # With u = -ky the squared norm is 1/k + 3k/2, which is least at k² = 2/3.
    design = h2(**OSCILLATOR, **OSCILLATOR_CHANNELS)
    assert design.K[0, 0] == pytest.approx(-np.sqrt(2 / 3), rel=2e-3)
    assert design.norm == pytest.approx(6**0.25, rel=1e-6)
    k, X = design.K[0, 0], design.X
    A, C1 = np.array([[0, 1], [-1, k]]), np.diag([1, k])
    assert is_positive(-A.T @ X - X @ A - C1.T @ C1)
    assert design.norm <= np.sqrt(np.trace(X)) == pytest.approx(design.bound)
    assert design.bound < 1.001 * design.norm


def test_h2_with_noisy_measurements_is_the_kalman_filter():
    A, B, channels, P = regulator_problem(0)
    dual = {"B1": channels["C1"].T, "C1": np.eye(4), "D21": channels["D12"].T}
    design = h2(A.T, np.eye(4), B.T, **dual, K0=np.zeros((4, 2)), starts=1)
    assert design.norm == pytest.approx(np.sqrt(np.trace(P)), rel=1e-4)


def test_h2_cancels_the_feedthrough():
    # z = x + 3w + u with y = (x, w) forces K = (k, -3), and then the squared norm is 2(1 + k)²/(1 - k).
    design = h2([[-1]], [[1]], [[1], [0]], B1=[[1]], C1=[[1]], D11=3, D12=1, D21=[[0], [1]], starts=2)
    assert design.K[0] == pytest.approx([-1, -3], abs=1e-3)


def test_h2_says_when_every_norm_is_infinite():
    design = h2(-1, 1, 1, B1=1, C1=1, D11=1)
    assert design.K is None
    assert "infinite" in design.message


def test_hinf_of_a_first_order_plant():
    # The norm √(1 + k²)/(2 - k) is least at k = -1/2.
    design = hinf(-2, 1, 1, B1=1, C1=[1, 0], D12=[0, 1])
    assert design.K[0, 0] == pytest.approx(-0.5, abs=1e-2)
    assert design.norm == pytest.approx(5**-0.5, rel=1e-5)


def test_hinf_state_feedback_reaches_the_riccati_limit():
    A, B, channels, _ = regulator_problem(1)
    design = hinf(A, B, np.eye(4), **channels, starts=1)

    def is_achievable(gamma):
        H = np.block([[A, np.eye(4) / gamma**2 - B @ B.T], [-np.eye(4), -A.T]])
        _, U, stable = la.schur(H, sort=lambda real, imaginary: real < -1e-7)
        return stable == 4 and is_positive(U[4:, :4] @ la.inv(U[:4, :4]))

    assert is_achievable(design.norm * 1.000001)
    assert not is_achievable(design.norm / 1.005)
    assert design.bound < 1.02 * design.norm


def test_hinf_proves_its_bound_with_every_feedthrough():
    A, B, C = hidden_gain(3, 4, 2, 2)
    B1, C1, D11, D12, D21 = map(
        np.random.default_rng(0).standard_normal, [(4, 3), (3, 4), (3, 3), (3, 2), (2, 3)]
    )
    design = hinf(A, B, C, B1=B1, C1=C1, D11=D11, D12=D12, D21=D21, starts=2)
    K, X, level = design.K, design.X, design.bound * np.eye(3)
    A, B1, C1, D11 = A + B @ K @ C, B1 + B @ K @ D21, C1 + D12 @ K @ C, D11 + D12 @ K @ D21
    assert is_positive(X)
    assert is_positive(
        -np.block([[A.T @ X + X @ A, X @ B1, C1.T], [B1.T @ X, -level, D11.T], [C1, D11, -level]])
    )
    assert design.norm < design.bound < 1.001 * design.norm


@pytest.mark.parametrize("design", [h2, hinf])
def test_degenerate_channels(design):
    unseen = design(**OSCILLATOR, B1=[1, 1], C1=[0, 0])
    assert unseen.norm == 0
    assert unseen.abscissa < 0
    no_choice = design(-2, 1, 1, B1=1, C1=1, pattern=False)
    assert no_choice.norm == pytest.approx(0.5)
    assert design(-2, 0, 1, B1=1, C1=1).norm == pytest.approx(0.5)


def test_repeated_inputs_and_outputs_do_no_harm():
    twice = {"A": OSCILLATOR["A"], "B": [[0, 0], [1, 1]], "C": [[0, 1], [0, 1], [0, 0]]}
    design = h2(**twice, **OSCILLATOR_CHANNELS | {"D12": [[0, 0], [1, 1]]}, starts=1)
    assert design.norm == pytest.approx(6**0.25, rel=1e-5)


def test_stabilize_does_not_run_off_to_a_huge_gain():
    # From zero, the abscissa falls towards a positive limit as the gain grows along a wrong direction.
    A, B, _, _ = regulator_problem(1)
    assert abs(stabilize(A, B, np.eye(4), starts=1).K).max() < 1e4


def test_a_gain_that_could_grow_for_ever_stops_before_it_drowns_the_plant():
    # Feedback can pin the first state as tightly as it likes, while the second stays slow.
    design = hinf([[-1, 1], [1, -2]], [1, 0], [1, 0], B1=[0, 1], C1=[1, 0], starts=1)
    assert 1e4 < -design.K[0, 0] < 1e9
    assert design.norm == pytest.approx(1 / (1 - 2 * design.K[0, 0]), rel=1e-6)

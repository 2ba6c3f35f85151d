"""Seeds, limits, interruptions and bad input."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp

from pennon import InputError
from pennon.control import _descent, _search, h2, hinf, stabilize

A, B, C = np.array([[0.0, 1], [-1, 0]]), np.array([[0.0], [1]]), np.array([[0.0, 1]])
PLANT = {"A": A, "B": B, "C": C, "B1": np.eye(2), "C1": np.diag([1.0, 0]), "D12": B}


def test_a_seed_fixes_the_answer_and_nothing_else_changes():
    given = {name: matrix.copy() for name, matrix in PLANT.items()}
    first, second = (hinf(**given, starts=4, seed=7) for _ in range(2))
    assert np.array_equal(first.K, second.K)
    assert first.bfgs_steps == second.bfgs_steps
    assert all(np.array_equal(given[name], PLANT[name]) for name in PLANT)


def test_sparse_matrices_and_lists_are_accepted():
    assert np.array_equal(stabilize(sp.csr_array(A), [0, 1], [0, 1]).K, stabilize(A, B, C).K)


def test_no_time_gives_no_gain():
    design = stabilize(A, B, C, time_limit=0)
    assert design.K is None
    assert design.interrupted
    assert "time limit" in design.message


def test_no_time_still_judges_the_given_gain():
    design = h2(**PLANT, K0=-2, time_limit=0)
    assert design.K.tolist() == [[-2]]
    assert design.norm == pytest.approx(3.5**0.5)
    assert design.interrupted


def test_the_allowance_bounds_the_work(monkeypatch):
    monkeypatch.setattr(_search, "ALLOWANCE", 0.0)
    monkeypatch.setattr(_search, "FEWEST_EVALUATIONS", 30)
    design = hinf(**PLANT, order=2)
    assert 0 < design.bfgs_steps <= 30
    assert design.abscissa < 0
    assert not design.interrupted


def test_ctrl_c_returns_the_best_so_far(monkeypatch):
    charge = _descent.SearchEffort.charge

    def interrupt(effort):
        if effort.evaluations == 5:
            raise KeyboardInterrupt
        charge(effort)

    monkeypatch.setattr(_descent.SearchEffort, "charge", interrupt)
    design = h2(**PLANT, K0=-20)
    assert design.interrupted
    assert "interrupted" in design.message
    assert design.abscissa < 0
    assert 6**0.25 * 1.001 < design.norm < 0.9 * np.sqrt(1 / 20 + 30)


def test_ctrl_c_while_the_result_is_checked_loses_nothing(monkeypatch):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr("pennon.control._certificates.h2_proof", interrupt)
    design = h2(**PLANT, starts=1)
    assert design.interrupted
    assert design.norm == pytest.approx(6**0.25)


@pytest.mark.parametrize(
    "change", [{"B1": 1e120, "C1": 1e120}, {"D11": 1, "D12": 1, "D21": 1, "D22": 1}], ids=["huge", "singular"]
)
def test_a_loop_that_cannot_be_checked_is_not_returned(change):
    design = h2(-1, 1, 1, **{"B1": 1, "C1": 1} | change, starts=1)
    assert design.K is None
    assert "singular, or overflow" in design.message


def test_a_time_limit_is_used_up_and_leaves_time_to_polish(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(_descent, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    design = h2(**PLANT, K0=-20, starts=10_000, time_limit=400)
    assert 400 <= next(ticks) <= 402
    assert "time limit" in design.message
    assert design.norm == pytest.approx(6**0.25, rel=1e-9)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"A": np.zeros((0, 0))}, "A must be a matrix with at least one entry"),
        ({"A": np.ones((2, 2, 2))}, "A must be a matrix"),
        ({"A": A * 1j}, "A must hold real numbers"),
        ({"A": [[0, 1], [2]]}, "A is not an array of numbers"),
        ({"A": [[0, np.nan], [0, 0]]}, r"A\[0, 1\] is nan"),
        ({"B": np.ones((3, 1))}, r"B must have a row for each state \(2\)"),
        ({"C": np.ones((1, 3))}, "C must have a column for each state"),
        ({"B1": None}, "B1 must be a matrix, not None"),
        ({"C1": [[np.inf, 0]]}, r"C1\[0, 0\] is inf"),
        ({"D11": np.ones((2, 3))}, "D11 must have a column for each disturbance"),
        ({"D12": np.ones((3, 1))}, "D12 must have a row for each regulated output"),
        ({"D21": np.ones((2, 2))}, "D21 must have a row for each measurement"),
        ({"pattern": np.ones((2, 1))}, r"pattern must have the shape of K, \(1, 1\)"),
        ({"pattern": [[0.5]]}, "pattern must hold only"),
        ({"K0": [1, 2]}, "K0 must have the shape of K"),
        ({"K0": np.nan}, r"K0\[0, 0\] is nan"),
        ({"K0": 1, "pattern": False}, "the pattern makes it 0"),
        ({"time_limit": -1}, "time_limit must be a number"),
        ({"time_limit": "soon"}, "time_limit must be a number"),
        ({"starts": 0}, "starts must be a whole number, at least 1"),
        ({"seed": 1.5}, "seed must be a whole number"),
        ({"B": 1e200 * B}, "whose square overflows"),
        ({"order": -1}, "order must be a whole number, at least 0"),
        ({"order": 10**5}, "Lower the order"),
        ({"order": 1, "pattern": [[1]]}, r"pattern must have the shape of K, \(2, 2\)"),
        ({"order": 1, "K0": [np.eye(2)] * 4}, r"K0 as \(Ak, Bk, Ck, Dk\) must have the shapes"),
        ({"dt": -1}, "dt must be a number that is not negative"),
        ({"dt": np.inf}, "dt must be finite"),
        ({"D22": np.ones((2, 1))}, "D22 must have a row for each measurement"),
        ({"D22": 0.5, "K0": 2}, "K0 makes I - D22 Dk singular"),
        ({"bounds": 3}, r"bounds must be a pair \(lower, upper\)"),
        ({"bounds": (1, 0)}, "above the upper bound"),
        ({"bounds": (None, np.nan)}, r"bounds\[1\]\[0, 0\] is nan"),
        ({"bounds": (np.inf, None)}, r"bounds\[0\]\[0, 0\] is inf"),
        ({"bounds": ([0, 0], 1)}, r"bounds\[0\] must have the shape of K"),
        ({"bounds": (-1, 1), "K0": 2}, "outside the bounds"),
        ({"A": [A, A], "B": [B, B, B]}, "a matrix for each plant"),
        ({"C": [C, np.eye(2)]}, r"plant 1: C must have a row for each measurement \(1\)"),
        ({"nmeas": 1}, "nmeas and ncon split a StateSpace"),
    ],
)
@pytest.mark.parametrize("design", [h2, hinf])
def test_bad_input_is_named(design, change, words):
    with pytest.raises(InputError, match=words):
        design(**PLANT | change)


@pytest.mark.parametrize("margin", [-1, np.nan, np.inf, None])
def test_a_bad_margin_is_named(margin):
    with pytest.raises(InputError, match="margin"):
        stabilize(A, B, C, margin)

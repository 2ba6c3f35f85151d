"""The test of convexity is exact, and keeps to the limits."""

import time

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from pennon._linalg.frontal import definite_panels
from pennon._presolve import convexity
from sparse_patterns import PATTERNS, mesh

HOUR = 3600.0
BEAM = sp.csr_array(mesh(40) @ mesh(40))  # not diagonally dominant


@pytest.mark.parametrize("name", PATTERNS)
def test_definiteness_is_decided_by_the_least_eigenvalue(name):
    matrix = PATTERNS[name]()
    least, identity = np.linalg.eigvalsh(matrix.toarray())[0], sp.eye_array(matrix.shape[0])
    for margin in (1e-7, -1e-7):
        assert all(definite_panels(sp.csc_array(matrix - (least - margin) * identity), 1e9)) == (margin > 0)


def test_nothing_is_claimed_that_there_is_no_room_to_prove():
    assert convexity.is_positive_semidefinite(BEAM, 1e9, lambda: None)
    assert not convexity.is_positive_semidefinite(BEAM, 1e4, lambda: None)


@pytest.mark.parametrize("status", ["time_limit", "interrupted"])
def test_a_stop_does_not_wait_for_the_end_of_the_test(status, monkeypatch):
    panels, clock = [], time.perf_counter

    def counted(*arguments):
        for panel in definite_panels(*arguments):
            panels.append(panel)
            if len(panels) == 3 and status == "interrupted":
                raise KeyboardInterrupt
            yield panel

    monkeypatch.setattr(convexity, "definite_panels", counted)
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 2 * HOUR * (len(panels) >= 3))
    result = (solver := pennon.Solver(pennon.Problem(np.ones(1600), BEAM, (1, 2)))).solve(
        time_limit=HOUR, print_level=2
    )
    assert (result.status, len(panels)) == (status, 3)
    assert result.x == pytest.approx(np.ones(1600))
    assert solver._met_ctrl_c == (status == "interrupted")

"""The plant, `dt` and a first controller must agree on their time base."""

import pytest
from scipy import signal

import pennon
from pennon.control import stabilize

PLANT = [[0.5]], [[1.0]], [[1.0]], [[0.0]]
CONTROLLER = [[-0.5]], [[0.0]], [[0.0]], [[-1.0]]


def test_a_system_of_scipys_without_a_period_is_continuous():
    """dx/dt = x/2 + u needs a gain below -1/2, though x⁺ = x/2 + u needs none."""
    assert stabilize(signal.StateSpace(*PLANT)).K[0, 0] < -0.5
    for dt in (0.1, True):
        with pytest.raises(pennon.InputError, match="one sampling period"):
            stabilize(signal.StateSpace(*PLANT), dt=dt)
    with pytest.raises(pennon.InputError, match="one sampling period"):
        stabilize([signal.StateSpace(*PLANT), signal.StateSpace(*PLANT, dt=0.1)])


def test_a_system_of_python_controls_without_a_period_fits_any():
    assert stabilize(pytest.importorskip("control").ss(*PLANT, None), dt=0.1).dt == 0.1


@pytest.mark.parametrize("period", [{}, {"dt": 0.2}, {"dt": 1}])
def test_a_first_controller_with_another_period_is_refused(period):
    with pytest.raises(pennon.InputError, match=r"K0 has dt=.*, but the plant has dt=0.1"):
        stabilize(*PLANT[:3], dt=0.1, order=1, K0=signal.StateSpace(*CONTROLLER, **period))


@pytest.mark.parametrize(("plant", "controller"), [(0.1, 0.1), (0.1, True), (True, 0.2)])
def test_a_first_controller_whose_period_fits_is_taken(plant, controller):
    design = stabilize(*PLANT[:3], dt=plant, order=1, K0=signal.StateSpace(*CONTROLLER, dt=controller))
    assert design.dt == plant and design.abscissa < 0

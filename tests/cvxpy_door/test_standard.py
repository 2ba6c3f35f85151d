"""The tests that CVXPY ships for its solvers."""

import pytest

pytest.importorskip("cvxpy")

from cvxpy.tests import solver_test_helpers as standard

from pennon.cvxpy import PENNON

GROUPS = (
    standard.StandardTestLPs,
    standard.StandardTestQPs,
    standard.StandardTestSOCPs,
    standard.StandardTestSDPs,
    standard.StandardTestECPs,
    standard.StandardTestPCPs,
    standard.StandardTestMixedCPs,
    standard.StandardTestInfeasibleProblems,
)
# Integers, the package sdpap, and the layout of solvers that take bounds.
NOT_APPLICABLE = ("_mi_", "lp_7", "_bound_attr")
TESTS = [
    pytest.param(getattr(group, name), id=name)
    for group in GROUPS
    for name in vars(group)
    if name.startswith("test_") and not any(word in name for word in NOT_APPLICABLE)
]


class Forced(PENNON):
    """Some of the tests take no options."""

    def __init__(self, form):
        self.form = form

    def solve_via_data(self, data, warm_start, verbose, solver_opts, solver_cache=None):
        return super().solve_via_data(data, warm_start, verbose, {"form": self.form}, solver_cache)


@pytest.mark.parametrize("test", TESTS)
@pytest.mark.parametrize(
    "solver", [PENNON(), Forced("primal"), Forced("dual")], ids=["auto", "primal", "dual"]
)
def test_standard(test, solver):
    test(solver=solver)


@pytest.mark.parametrize("form", ["primal", "dual"])
@pytest.mark.parametrize("model", [standard.lp_bound_attr, standard.qp_bound_attr])
def test_bounds_as_attributes(model, form):
    helper = model()
    helper.solve(Forced(form))
    helper.verify_objective(4)
    helper.verify_primal_values(4)

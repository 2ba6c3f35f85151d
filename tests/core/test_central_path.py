"""The option `central_path`, and that a result's options repeat its solve."""

import numpy as np
import pytest

import pennon
from pennon.studies._families import generate


def truss(**options):
    return pennon.solve(generate("truss", 40).problem(), **options)


def bilinear(**options):
    one, problem = np.eye(1), pennon.Problem(c=[1, 0], bounds=([0, -np.inf], None))
    problem.add_matrix_inequality(A0=one, A={0: -2 * one}, Q={(0, 1): -2 * one, (1, 1): -one})
    return pennon.solve(problem, [10, -2], **options)


@pytest.mark.parametrize("solve", [truss, bilinear])
@pytest.mark.parametrize("choice", ["auto", "no"])
def test_the_options_of_a_result_repeat_its_solve(solve, choice):
    first = solve(central_path=choice)
    again = solve(**first.options)
    assert first.status == "optimal" and first.options["central_path"] == ("no" if choice == "no" else "yes")
    assert (again.newton_steps, again.method) == (first.newton_steps, first.method)
    assert again.backend == first.backend.replace("none", "dense")  # a given density asks for a backend


@pytest.mark.parametrize("solve", [truss, bilinear])
def test_it_can_be_forbidden(solve):
    on, off = (solve(central_path=choice) for choice in ("yes", "no"))
    assert on.newton_steps != off.newton_steps
    assert on.objective == pytest.approx(off.objective, rel=1e-5)


def test_an_option_of_the_multiplier_updates_keeps_a_run_off_it_unless_it_is_forced():
    assert truss(pmat_min=1e-9).options["central_path"] == "no"
    assert truss(pmat_min=1e-9, central_path="yes").options["central_path"] == "yes"

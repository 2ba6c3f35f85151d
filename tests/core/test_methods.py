"""Options steer the methods without removing any, and a Result says honestly what ran."""

import numpy as np
import pytest
import scipy.sparse as sp

import pennon
from core_problems import hyperbola
from pennon.nag import opt
from pennon_backends.dense import Dense


def product():
    """The least x + y with xy >= 1 and x, y >= 0 is 2."""
    problem = pennon.Problem([1, 1], bounds=(0, None))
    problem.add_matrix_inequality(np.eye(1), {}, {(0, 1): np.eye(1)})
    return problem


def test_one_tolerance_sets_the_three():
    options = pennon.solve(hyperbola().problem(), tolerance=1e-4, stop_tolerance_1=1e-3).options
    names = "stop_tolerance_1", "stop_tolerance_2", "stop_tolerance_feasibility"
    assert [options[name] for name in names] == [1e-3, 1e-4, 1e-4]


@pytest.mark.parametrize(
    ("habit", "name"),
    [
        ("eps", "tolerance"),
        ("tol", "tolerance"),
        ("max_iters", "outer_iteration_limit"),
        ("bakend", "backend"),
    ],
)
def test_an_unknown_option_gets_the_nearest_name(habit, name):
    with pytest.raises(pennon.InputError, match=name):
        pennon.solve(hyperbola().problem(), **{habit: 1})


@pytest.mark.parametrize("backend", ["dense", "superlu", "cg"])
def test_a_named_backend_serves_the_interior_method(backend):
    result = pennon.solve(product(), backend=backend)
    assert (result.status, result.method, result.backend) == ("optimal", "interior", backend)
    assert result.objective == pytest.approx(2, rel=1e-5)


def test_a_backend_of_the_users_serves_the_interior_method():
    calls = []

    class Counting(Dense):
        def solve(self, *arguments, **keywords):
            calls.append(1)
            return super().solve(*arguments, **keywords)

    result = pennon.solve(product(), backend=Counting)
    assert (result.status, result.method) == ("optimal", "interior")
    assert len(calls) >= result.newton_steps > 0


@pytest.mark.parametrize("options", [{}, {"first_order_phase": "no"}, {"chordal_decomposition": "no"}])
def test_forbidding_one_method_leaves_the_others(options):
    result = pennon.solve(product(), **options)
    assert (result.status, result.method, result.backend) == ("optimal", "interior", "none")


def test_an_option_brings_its_method_forward():
    result = pennon.solve(product(), x0=[2, 2], p_update_speed=5)
    assert (result.status, result.method) == ("optimal", "primal-dual")


def test_the_first_order_phase_counts_no_newton_steps():
    result = pennon.solve(hyperbola().problem(), first_order_phase="yes")
    assert (result.status, result.method) == ("optimal", "first-order")
    assert (result.backend, result.newton_steps) == ("none", 0)


def test_nag_statistics_are_filled_by_the_interior_method():
    handle = opt.handle_init(2)
    opt.handle_set_linobj(handle, [1, 1])
    opt.handle_set_simplebounds(handle, [0, 0], [1e20, 1e20])
    block = opt.handle_set_linmatineq(handle, 1, [1, 0, 0], [1], [1], [1.0], None, 0)
    opt.handle_set_quadmatineq(handle, [1], [2], 1, [1], [1], [1], [1.0], block)
    opt.handle_opt_set(handle, "Print Level = 0")
    found = opt.handle_solve_pennon(handle, [0.0, 0.0], 0)
    assert found.rinfo[0] == pytest.approx(2, rel=1e-5)
    assert (found.stats[:2] > 0).all()


def test_a_file_with_a_matrix_variable_is_dualised(tmp_path):
    """The least ⟨C, X⟩ with tr X = 1 is the least eigenvalue of C."""
    order, C = 70, sp.tril(np.random.default_rng(0).normal(size=(70, 70))).tocoo()
    costs = "".join(f"0 {i} {j} {value}\n" for i, j, value in zip(C.row, C.col, C.data, strict=True))
    trace = "".join(f"0 0 {i} {i} 1\n" for i in range(order))
    (tmp_path / "least.cbf").write_text(
        f"VER\n3\nOBJSENSE\nMIN\nPSDVAR\n1\n{order}\nCON\n1 1\nL= 1\n"
        f"OBJFCOORD\n{C.nnz}\n{costs}FCOORD\n{order}\n{trace}BCOORD\n1\n0 -1\n"
    )
    result = pennon.solve(pennon.read(tmp_path / "least.cbf"))
    assert (result.status, result.options["form"]) == ("optimal", "dual")
    assert result.objective == pytest.approx(np.linalg.eigvalsh(C.toarray())[0], rel=1e-6)

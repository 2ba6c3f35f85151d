"""The conic solver that CVXPY calls."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any, ClassVar

import cvxpy.settings as s
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, PowConeND, SvecPSD, Zero
from cvxpy.error import SolverError
from cvxpy.problems.objective import Maximize
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
from cvxpy.utilities.psd_utils import TriangleKind

from pennon._linalg.sparse import narrowed
from pennon._problem.affine import homogeneous
from pennon._problem.data import ProblemData
from pennon._problem.layout import Layout
from pennon._runtime.errors import InputError
from pennon.cvxpy._caller import compiling, unpacking
from pennon.cvxpy._constants import keep_real_parts
from pennon.cvxpy._noise import drop_noise, stated_rows
from pennon.cvxpy._series import Series
from pennon.cvxpy._translation import NAME, announce, keep, solve_options, statistics, with_integers
from pennon.cvxpy._wording import CanonicalNames

_STATED, _HAS_PARAMETERS, _MAXIMIZES = "stated_rows", "has_parameters", "maximizes"

CITATION = """@article{kocvara2003pennon,
  author  = {Ko{\\v{c}}vara, Michal and Stingl, Michael},
  title   = {{PENNON}: A code for convex nonlinear and semidefinite programming},
  journal = {Optimization Methods and Software},
  volume  = {18},
  number  = {3},
  pages   = {317--333},
  year    = {2003}
}"""


class PENNON(ConicSolver):
    """Solves convex models, up to semidefinite, exponential and power cones: `prob.solve(solver=PENNON())`.

    Further keywords of `prob.solve` are the options of `pennon.solve`.
    """

    SUPPORTED_CONSTRAINTS: ClassVar = [Zero, NonNeg, SOC, SvecPSD, ExpCone, PowCone3D, PowConeND]
    MIP_CAPABLE, MI_SUPPORTED_CONSTRAINTS = True, SUPPORTED_CONSTRAINTS
    EXP_CONE_ORDER: ClassVar = [0, 1, 2]
    # Bounds arrive as rows. With BOUNDED_VARIABLES, CVXPY also bounds its atoms, and fails on sparse ones.
    PSD_TRIANGLE_KIND = TriangleKind.LOWER
    PSD_SQRT2_SCALING = True

    def name(self) -> str:
        return NAME

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def cite(self, data: Any) -> str:
        return CITATION

    def supports_quad_obj(self) -> bool:
        return True

    # CVXPY keeps a compiled model and its warm start only while the solver compares equal.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def can_solve(self, problem_form: Any) -> bool:
        if is_able := super().can_solve(problem_form):
            keep_real_parts(compiling())  # this is the last call before the model is reduced
        return is_able

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        model = compiling()
        data[_STATED] = list(stated_rows(model, _constraints(inverse_data)))
        data[_HAS_PARAMETERS] = bool(problem.parameters or (model and model.parameters()))
        data[_MAXIMIZES] = bool(model and isinstance(model.objective, Maximize))
        data[s.OFFSET], inverse_data[s.PARAM_PROB] = inverse_data[s.OFFSET], data[s.PARAM_PROB]
        return data, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> dict[str, Any]:
        started = time.perf_counter()
        options = solve_options(solver_opts, verbose)
        options.pop("use_quad_obj", None)  # CVXPY's own, which it passes on
        cache = {} if solver_cache is None else solver_cache
        if not (warm_start and NAME in cache):
            cache[NAME] = Series()
        layout, program = _program(data, cache[NAME])
        if len(program.integers):
            answer = cache[NAME].branch(program, options, data[_MAXIMIZES])
        else:
            answer = cache[NAME].solve(program, options, warm_start and data[_HAS_PARAMETERS])
        value = program.objective(answer.x)
        return {"answer": answer, "layout": layout, "value": value, "statistics": statistics(answer, started)}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Solution:
        answer, layout, attributes, duals = solution["answer"], solution["layout"], solution["statistics"], {}
        constraints = _constraints(inverse_data)
        if answer.has_point or answer.direction is None:
            y = layout.packed(answer.multipliers) if answer.multipliers else np.zeros(layout.parts[-1].stop)
            duals = utilities.get_dual_values(y, utilities.extract_dual_value, constraints)
        if answer.has_point:
            values = {inverse_data[self.VAR_ID]: answer.x}
            found = Solution(answer.cvxpy_status, solution["value"], values, duals, attributes)
        else:
            found = failure_solution(answer.cvxpy_status, attributes, duals)

        caller = unpacking()
        if caller and caller.problem.is_mixed_integer() and not inverse_data[s.PARAM_PROB].is_mixed_integer():
            raise InputError("CVXPY has dropped the integrality of the variables, as it does with gp=True")
        message = announce(
            found, answer, CanonicalNames(layout, inverse_data[s.PARAM_PROB], constraints, caller)
        )
        if found.status == s.SOLVER_ERROR:
            if caller is not None:
                keep(caller.problem, found, caller.reductions, caller.inverse_data)
            raise SolverError(message)
        return found


# CVXPY finds the solver again by its name when it reduces `perspective`.
SOLVER_MAP_CONIC.setdefault(NAME, PENNON())


def _constraints(inverse_data: Any) -> list[Any]:
    """In the order of the program's rows."""
    return inverse_data[ConicSolver.EQ_CONSTR] + inverse_data[ConicSolver.NEQ_CONSTR]


def _program(data: dict[str, Any], series: Series) -> tuple[Layout, ProblemData]:
    """The conic program, in CVXPY's own unknowns."""
    dims, g, A, P = data[ConicSolver.DIMS], data[s.B], data[s.A].tocsr(), data.get(s.P)
    open_rows = dims.zero + np.flatnonzero(g[dims.zero : dims.zero + dims.nonneg] == np.inf)
    if not np.isfinite(np.delete(g, open_rows)).all():
        raise InputError("a constraint has an infinite constant that is not the open side of an inequality")
    if not all(
        np.isfinite(part).all() for part in (data[s.C], data[s.OFFSET], A.data, () if P is None else P.data)
    ):
        raise InputError("the model has a coefficient that is not finite")
    G = narrowed(homogeneous(A, -g, A.shape[1]))
    G.data *= -1
    G.eliminate_zeros()
    drop_noise(G, data[_STATED], is_canonical=True)
    alpha = np.array(dims.p3d, float)
    layout = Layout(
        zero=dims.zero,
        nonnegative=dims.nonneg,
        second_order=np.array(dims.soc, np.int64),
        semidefinite=np.array(dims.psd, np.int64),
        exponential=dims.exp,
        power=np.array([3] * len(dims.p3d) + [len(weights) + 1 for weights in dims.pnd], np.int64),
        power_weights=np.concatenate(
            [np.c_[alpha, 1 - alpha, 0 * alpha].ravel(), *([*w, 0] for w in dims.pnd)]
        ),
        weight=math.sqrt(2),
    )
    program = series.data(layout, data[s.C], G) if data[_HAS_PARAMETERS] else layout.data(data[s.C], G)
    program = replace(program, constant=float(data[s.OFFSET]))
    x = data[s.PARAM_PROB].x
    program = with_integers(program, *([int(k) for (k,) in own] for own in (x.boolean_idx, x.integer_idx)))
    return layout, program if P is None else replace(program, H=narrowed(sp.csr_array(P + P.T) / 2))

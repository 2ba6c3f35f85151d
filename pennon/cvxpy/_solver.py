"""The conic solver that CVXPY calls."""

from __future__ import annotations

import math
import time
from typing import Any, ClassVar

import cvxpy.settings as s
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import SOC, ExpCone, NonNeg, SvecPSD, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC
from cvxpy.utilities.psd_utils import TriangleKind

from pennon._conic.budget import Budget
from pennon._conic.forms import Wish
from pennon._conic.margin import with_margin
from pennon._conic.program import Cones, ConicProgram, without_rows
from pennon._conic.series import Series, Solves
from pennon._conic.solve import solve_conic
from pennon._runtime.errors import InputError
from pennon.cvxpy._caller import compiling, unpacking
from pennon.cvxpy._noise import drop_noise, stated_rows
from pennon.cvxpy._translation import NAME, announce, keep, solve_options, statistics, status_of
from pennon.cvxpy._wording import CanonicalNames, refusal

_STATED, _HAS_PARAMETERS = "stated_rows", "has_parameters"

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
    """Solves convex models, up to semidefinite and exponential ones: `prob.solve(solver=PENNON())`.

    Further keywords of `prob.solve` are the options of `pennon.solve`, `form` and `presolve`.
    """

    SUPPORTED_CONSTRAINTS: ClassVar = [Zero, NonNeg, SOC, SvecPSD, ExpCone]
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
        """CVXPY's own refusal does not say why. A model that it finds by itself is simply declined."""
        if super().can_solve(problem_form):
            return True
        if self is _REGISTERED or problem_form.is_mixed_integer():
            return False
        raise SolverError(refusal(problem_form, self.SUPPORTED_CONSTRAINTS))

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        model = compiling()
        data[_STATED] = list(stated_rows(model, _constraints(inverse_data)))
        data[_HAS_PARAMETERS] = bool(problem.parameters or (model and model.parameters()))
        inverse_data[s.PARAM_PROB] = data[s.PARAM_PROB]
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
        wish = Wish(options.pop("form", "auto"), options.pop("presolve", True))
        budget = Budget(options)
        cache = {} if solver_cache is None else solver_cache
        program = _program(data, budget.options.infinite_bound_size)
        kind = Series if warm_start and data[_HAS_PARAMETERS] else Solves
        if not (warm_start and type(cache.get(self.name())) is kind):
            cache[self.name()] = kind()
        answer = with_margin(program, solve_conic(program, wish, budget, cache[self.name()]), budget)
        value = None
        if (x := answer.x) is not None:
            value = program.c @ x + (0.0 if program.H is None else x @ (program.H @ x) / 2)
        return {"answer": answer, "value": value, "statistics": statistics(answer, budget, started)}

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Solution:
        answer, attributes, duals = solution["answer"], solution["statistics"], {}
        constraints = _constraints(inverse_data)
        if answer.y is not None:
            duals = utilities.get_dual_values(answer.y, utilities.extract_dual_value, constraints)
        if answer.x is None:
            found = failure_solution(status_of(answer), attributes, duals)
        else:
            value, values = solution["value"] + inverse_data[s.OFFSET], {inverse_data[self.VAR_ID]: answer.x}
            found = Solution(status_of(answer), value, values, duals, attributes)

        caller = unpacking()
        message = announce(found, answer, CanonicalNames(inverse_data[s.PARAM_PROB], constraints, caller))
        if found.status == s.SOLVER_ERROR:
            if caller is not None:
                keep(caller.problem, found, caller.reductions, caller.inverse_data)
            raise SolverError(message)
        return found


# CVXPY finds the solver again by its name when it reduces `perspective`.
_REGISTERED = SOLVER_MAP_CONIC.setdefault(NAME, PENNON())


def _constraints(inverse_data: Any) -> list[Any]:
    """In the order of the program's rows, which has the matrices last."""
    constraints = inverse_data[ConicSolver.EQ_CONSTR] + inverse_data[ConicSolver.NEQ_CONSTR]
    return sorted(constraints, key=lambda constraint: isinstance(constraint, SvecPSD))


def _program(data: dict[str, Any], infinity: float) -> ConicProgram:
    """The program, in CVXPY's own unknowns."""
    dims, g = data[ConicSolver.DIMS], data[s.B]
    open_rows = dims.zero + np.flatnonzero(g[dims.zero : dims.zero + dims.nonneg] >= infinity)
    if not np.isfinite(np.delete(g, open_rows)).all():
        raise InputError("a constraint has an infinite constant that is not the open side of an inequality")
    rows, A = np.flatnonzero(g), data[s.A].tocsc()
    columns = np.append(g[rows], -A.data), np.append(rows, A.indices), np.append(0, len(rows) + A.indptr)
    G = sp.csc_array(columns, shape=(len(g), 1 + A.shape[1])).tocsr()
    G.eliminate_zeros()
    if dims.exp and dims.psd:
        first, last = dims.zero + dims.nonneg + sum(dims.soc), len(g) - 3 * dims.exp
        G = sp.vstack([G[:first], G[last:], G[first:last]], "csr")
    drop_noise(G, data[_STATED], is_canonical=True)
    cones = Cones(
        zero=dims.zero,
        nonnegative=dims.nonneg,
        second_order=np.array(dims.soc, np.int64),
        exponential=dims.exp,
        semidefinite=np.array(dims.psd, np.int64),
        weight=math.sqrt(2),
    )
    P = data.get(s.P)
    H = None if P is None else sp.csr_array(P + P.T) / 2
    return without_rows(ConicProgram(c=data[s.C], H=H, G=G, cones=cones), open_rows)

"""One public problem solved by pennon, and the answer judged on the original data by other code."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import pennon
from benchmarks.isolation import Verdict
from benchmarks.public.folder import Folder, Row
from benchmarks.public.norm import hinf_norm
from benchmarks.public.sdpa import read_model
from pennon import control
from pennon.studies._accuracy import errors
from pennon.studies._extraction import answer_of, model_of

ACCURACY = 1e-6
# Published objectives have six to eight digits.
OBJECTIVE_ACCURACY = 1e-5
# A QP's `optimal` is false beyond these, and only a miss below them.
FALSE_VIOLATION, FALSE_EXCESS = 1e-5, 1e-3
BOX_STARTS = 50
# A pole nearer to the axis than this may be on either side of it.
STABILITY_MARGIN = 1e-6
NORM_MARGIN = 0.02
# The optima of the grids are published to five digits.
GRID_ROUNDING, GRID_GAP, GRID_SECONDS = 1e-4, 2e-3, 60

PROOFS = ("infeasible", "unbounded")


Trial = Callable[[Folder, Row], Verdict]


def sdp(folder: Folder, row: Row, **options: Any) -> Verdict:
    with tempfile.TemporaryDirectory() as scratch:
        path = folder.unpack_sdp(row["name"], scratch)
        start = time.perf_counter()
        problem = pennon.read(path)
        result = pennon.solve(problem, **options)
        seconds, model = time.perf_counter() - start, read_model(path)
    status, truth = str(result.status), row.get("objective", "optimal")
    if status in PROOFS or truth in PROOFS:
        is_false = status != truth and status in ("optimal", *PROOFS)
        return Verdict(status == truth, f"`{status}`", is_false, seconds, result.newton_steps)
    error = max(errors(model, answer_of(problem, result), ACCURACY).values())
    is_passed = status in ("optimal", "suboptimal") and error <= ACCURACY
    is_false = status == "optimal" and not is_passed
    return Verdict(is_passed, f"`{status}` at {error:.1e}", is_false, seconds, result.newton_steps)


def cones(folder: Folder, row: Row) -> Verdict:
    start = time.perf_counter()
    problem = pennon.read(folder.path("cones", row["name"]))
    result = pennon.solve(problem)
    seconds = time.perf_counter() - start
    error = max(errors(model_of(problem), answer_of(problem, result), ACCURACY).values())
    is_claimed, finding = result.status == "optimal", f"`{result.status}` at {error:.1e}"
    return Verdict(is_claimed and error <= ACCURACY, finding, is_claimed and error > ACCURACY, seconds)


def cones_by_clarabel(folder: Folder, row: Row) -> Verdict:
    import clarabel

    start = time.perf_counter()
    A, b, c, scalars, lengths = folder.cones(row["name"])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    kinds = [clarabel.NonnegativeConeT(scalars), *map(clarabel.SecondOrderConeT, lengths)]
    status = str(
        clarabel.DefaultSolver(sp.csc_matrix((len(b),) * 2), -b, A, c, kinds, settings).solve().status
    )
    return Verdict(status.endswith("Solved"), status, seconds=time.perf_counter() - start)


def convex_qp(folder: Folder, row: Row) -> Verdict:
    c, H, constant, B, lower, upper = folder.qp(row["name"])
    problem = pennon.Problem(c, H, constant=constant)
    problem.add_linear(B, lower, upper)
    result = pennon.solve(problem)
    x, optimum, is_claimed = result.x, float(row["objective"]), result.status == "optimal"
    violation = (np.maximum(lower - B @ x, B @ x - upper) / (1 + abs(B) @ abs(x))).max(initial=0)
    excess = (x @ (c + H @ x / 2) + constant - optimum) / (1 + abs(optimum))
    is_right = violation <= ACCURACY and abs(excess) <= OBJECTIVE_ACCURACY
    is_near = violation <= FALSE_VIOLATION and excess <= FALSE_EXCESS
    return Verdict(
        bool(is_claimed and is_right),
        f"`{result.status}`, violation {violation:.0e}, objective off by {excess:.0e}",
        result.status in PROOFS or (is_claimed and not is_near),
    )


def box_qp(folder: Folder, row: Row) -> Verdict:
    c, Q = folder.box_qp(row["name"])
    x = pennon.multistart(pennon.Problem(-c, -Q, bounds=(0, 1)), starts=BOX_STARTS).x.clip(0, 1)
    value, best = x @ (c + Q @ x / 2), float(row["global_max"])
    return Verdict(bool(best - value <= OBJECTIVE_ACCURACY * abs(best)), f"{value:.7g} against {best:.7g}")


def stabilize(folder: Folder, row: Row) -> Verdict:
    A, B, C = map(folder.plant(row["name"]).__getitem__, "ABC")
    abscissa = np.linalg.eigvals(A + B @ control.stabilize(A, B, C).K @ C).real.max()
    return Verdict(bool(abscissa < -STABILITY_MARGIN), f"abscissa {abscissa:.1e}")


def hinf(folder: Folder, row: Row, **options: Any) -> Verdict:
    A, B, C, B1, C1, D11, D12, D21 = folder.plant(row["name"]).values()
    K = control.hinf(A, B, C, B1=B1, C1=C1, D11=D11, D12=D12, D21=D21, **options).K
    norm = hinf_norm(A + B @ K @ C, B1 + B @ K @ D21, C1 + D12 @ K @ C, D11 + D12 @ K @ D21)
    return Verdict(norm <= (1 + NORM_MARGIN) * float(row["hinf"]), f"{norm:.5g} against {row['hinf']}")


def power_flow(folder: Folder, row: Row) -> Verdict:
    from benchmarks.models.textbook import solve_locally  # the other sets do without CVXPY
    from benchmarks.public.grids import ac_model

    posed = ac_model(folder.path("power", row["name"])), float(row["objective"])
    return solve_locally(lambda: posed, GRID_SECONDS, GRID_ROUNDING)


def power_flow_bound(folder: Folder, row: Row) -> Verdict:
    from benchmarks.public.grids import ac_model
    from pennon.cvxpy import solve_bmi

    problem = ac_model(folder.path("power", row["name"]))
    solve_bmi(problem, bound=True)
    gap = 1 - problem.solver_stats.extra_stats["bound"] / float(row["objective"])
    return Verdict(-GRID_ROUNDING <= gap <= GRID_GAP, f"gap {gap:.1e}", is_false=gap < -GRID_ROUNDING)

"""Drivers for other solvers. Each solves a file to a tolerance, and may litter the file's folder."""

from __future__ import annotations

import importlib.util
import os
import re
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pennon
from pennon.studies._conic_form import conic_form

# These take any convex problem. The others read only SDPA files.
CONIC_PEERS = ("scs", "clarabel")


class PeerClaim(NamedTuple):
    """What a peer says. The objective is that of a minimisation without its constant, as in an SDPA file."""

    is_solved: bool
    objective: float


def _output(folder: Path, *command: object) -> str:
    return subprocess.run(list(map(str, command)), cwd=folder, capture_output=True, text=True).stdout


def _number(label: str, text: str) -> float:
    found = re.search(rf"{label}\s*([-+.\deE]+)\s", text)
    return float(found[1]) if found else np.nan


def csdp(path: Path, tolerance: float) -> PeerClaim:
    (path.parent / "param.csdp").write_text(
        "".join(f"{name}={tolerance}\n" for name in ("axtol", "atytol", "objtol"))
    )
    text = _output(path.parent, "csdp", path.name)
    return PeerClaim("Success: SDP solved" in text, _number("Dual objective value:", text))


def sdpa(path: Path, tolerance: float) -> PeerClaim:
    # The file is positional. Apart from the tolerances, these are SDPA's defaults with no limits
    # on the objective and no printing of the solution.
    settings = [100, tolerance, 100, 2, -1e30, 1e30, 0.1, 0.2, 0.9, tolerance, *["NOPRINT"] * 3, "%+.16e"]
    (path.parent / "param.sdpa").write_text("".join(f"{value} ;\n" for value in settings))
    threads = os.environ.get("OMP_NUM_THREADS", os.cpu_count())
    text = _output(
        path.parent, "sdpa", "-ds", path.name, "-o", "out", "-p", "param.sdpa", "-numThreads", threads
    )
    return PeerClaim("pdOPT" in text, _number("objValPrimal =", text))


def dsdp(path: Path, tolerance: float) -> PeerClaim:
    text = _output(path.parent, "dsdp5", path.name, "-gaptol", tolerance)
    return PeerClaim("DSDP Converged" in text, -_number("DSDP Solution:", text))


def scs(path: Path, tolerance: float) -> PeerClaim:
    import scs

    form = conic_form(pennon.read(path), is_by_columns=False)
    data = {"P": form.P if form.P.nnz else None, "c": form.c, "A": form.A, "b": form.b}
    cones = {"z": form.zero, "l": form.nonnegative, "q": form.second_order, "s": form.semidefinite}
    info = scs.solve(data, cones, eps_abs=tolerance, eps_rel=tolerance, verbose=False)["info"]
    return PeerClaim(info["status"] == "solved", info["pobj"])


def clarabel(path: Path, tolerance: float) -> PeerClaim:
    import clarabel

    form, settings = conic_form(pennon.read(path), is_by_columns=True), clarabel.DefaultSettings()
    cones = [
        clarabel.ZeroConeT(form.zero),
        clarabel.NonnegativeConeT(form.nonnegative),
        *map(clarabel.SecondOrderConeT, form.second_order),
        *map(clarabel.PSDTriangleConeT, form.semidefinite),
    ]
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.verbose = False
    settings.chordal_decomposition_complete_dual = False  # pennon does not form that matrix either
    solution = clarabel.DefaultSolver(form.P, form.c, form.A, form.b, cones, settings).solve()
    return PeerClaim(str(solution.status) == "Solved", solution.obj_val)


def qics(path: Path, tolerance: float) -> PeerClaim:
    import qics

    model = qics.io.read_sdpa(str(path))
    info = qics.Solver(model, tol_gap=tolerance, tol_feas=tolerance, verbose=0).solve()
    return PeerClaim(info["sol_status"] == "optimal", -info["p_obj"])


PEERS: dict[str, Callable[[Path, float], PeerClaim]] = {
    peer.__name__: peer for peer in (csdp, sdpa, dsdp, scs, clarabel, qics)
}
_PROGRAMS = {"csdp": "csdp", "sdpa": "sdpa", "dsdp": "dsdp5"}


def warm_up(peer: str, path: Path) -> None:
    """Pay for imports, and for the kernels that QICS compiles in its first iteration on this file."""
    if peer in CONIC_PEERS:
        importlib.import_module(peer)
    elif peer == "qics":
        import qics

        qics.Solver(qics.io.read_sdpa(str(path)), max_iter=1, verbose=0).solve()


def is_installed(peer: str) -> bool:
    return bool(shutil.which(_PROGRAMS[peer]) if peer in _PROGRAMS else importlib.util.find_spec(peer))

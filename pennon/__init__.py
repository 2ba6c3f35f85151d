"""A solver for semidefinite programs, bilinear matrix inequalities and quadratic programs."""

from pennon._io import read, write
from pennon._problem.pickles import register_old_modules
from pennon._problem.problem import Problem
from pennon._problem.progress import Errors, Iteration, Snapshot
from pennon._problem.result import Certificate, Result, Status
from pennon._runtime.errors import InputError
from pennon._solver.multistart import multistart
from pennon._solver.solve import solve
from pennon._solver.solver import Solver

__all__ = [
    "Certificate",
    "Errors",
    "InputError",
    "Iteration",
    "Problem",
    "Result",
    "Snapshot",
    "Solver",
    "Status",
    "multistart",
    "read",
    "solve",
    "write",
]

register_old_modules()


def __getattr__(name: str) -> str:
    if name == "__version__":  # looked up on demand, since reading the metadata is slow
        from importlib.metadata import version

        return version("pennon")
    raise AttributeError(f"module 'pennon' has no attribute {name!r}")

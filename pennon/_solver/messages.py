"""What each ending means to the user, and what to try."""

from __future__ import annotations

from collections.abc import Sequence

from pennon._problem.progress import Cause
from pennon._problem.result import Status
from pennon._problem.wording import Place, Setting, Wording
from pennon._stopping.judge import status_of

_RESCALE = "Check for redundant constraints and for an optimum that is not attained, or bound the variables."
_WARM_START = Setting("warm_start")
_WITHOUT_CULPRITS: dict[Cause, Wording] = {
    Cause.CONVERGED: ("The stopping tests hold.",),
    Cause.NEARLY_CONVERGED: (
        f"The point is close to a solution, but progress ended. Accept it, or: {_RESCALE}",
    ),
    Cause.UNUSABLE_START: (
        "The problem cannot be evaluated at the start. Give a smaller ",
        Setting("x0"),
        ".",
    ),
    Cause.SEEMS_INFEASIBLE: ("The problem seems infeasible, but no proof was found. Relax the constraints.",),
    Cause.SEEMS_UNBOUNDED: ("The problem seems unbounded, but no proof was found. Bound the variables.",),
    Cause.NO_PROGRESS: (f"The errors stopped falling. {_RESCALE}",),
    Cause.INNER_LIMIT: ("The inner problems were not solved. Raise ", Setting("inner_iteration_limit"), "."),
    Cause.INNER_STAGNATION: (f"The Newton steps stopped gaining. {_RESCALE}",),
    Cause.INNER_BREAKDOWN: ("No Newton step could be found. Try another start or backend.",),
    Cause.OUTER_LIMIT: ("The iteration limit was reached. Raise ", Setting("outer_iteration_limit"), "."),
    Cause.TIME_LIMIT: ("The time is up. Raise ", Setting("time_limit"), ", or go on with ", _WARM_START, "."),
    Cause.INTERRUPTED: ("The solve was stopped. Go on with ", _WARM_START, "."),
}
_LOCAL: dict[Cause, Wording] = {
    Cause.CONVERGED: ("this is a local optimum; ", Setting("multistart"), " may do better."),
    Cause.UNBOUNDED: ("this finding is local to the ray from x.",),
    Cause.NO_PROGRESS: ("this finding is local; try ", Setting("multistart"), "."),
}
LEFT_OUT = "The relaxation leaves out your own matrix blocks, very large ones, and long power cones."


def explain(cause: Cause, culprits: Sequence[Place], is_local: bool, has_ray: bool = False) -> Wording:
    """`culprits` are what a proof leans on, or else the worst violation."""
    names = tuple(part for place in culprits for part in (" and ", place))[1:]
    if cause is Cause.PRESOLVE_INFEASIBLE:
        wording: Wording = ("No point satisfies ", *names, ". Correct or remove that.")
    elif cause is Cause.INFEASIBLE:
        wording = (
            "No point satisfies the constraints. The certificate leans most on ",
            *names,
            "; relax it.",
        )
    elif cause is Cause.SEEMS_INFEASIBLE and culprits:
        wording = ("The problem seems infeasible, but no proof was found. The search for a feasible point ",)
        wording += ("stopped at a violation of ", *names, ".")
    elif cause is Cause.UNBOUNDED:
        wording = ("The objective improves without end from x, mostly through ", *names, ". Bound it.")
    elif cause is Cause.SEEMS_UNBOUNDED and has_ray:
        wording = ("The objective improves without end through ", *names, ", if any point is feasible.")
    else:
        wording = _WITHOUT_CULPRITS[cause]
    local = _LOCAL.get(Cause.NO_PROGRESS if status_of(cause) is Status.STALLED else cause)
    return (*wording, " The problem is not convex, so ", *local) if is_local and local else wording

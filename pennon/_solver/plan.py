"""Which attempt follows which, and what they have found between them. These are pure functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from pennon._method.method import Manner
from pennon._presolve.forms import Form
from pennon._problem.progress import Cause, Start
from pennon._solver.attempt import Attempt, Ending, Route
from pennon._stopping.judge import Verdict

# Finding room takes fewer outer iterations than this. A problem that has none may take more to say so.
ROOM_ITERATIONS = 25
# A larger penalty would draw a probe to the middle of the constraints.
PROBE_PENALTY = 1e-3

_REMEDIES = {
    Manner.ON_RESERVE: "CG has not led to a solution; starting again on a direct backend",
    Manner.WITHOUT_OBJECTIVE: "the constraints stay violated; looking for a feasible point alone",
    Manner.CAUTIOUS: "starting again, more cautiously",
}


@dataclass(frozen=True, eq=False)
class Routes(Iterable[Route]):
    """By form, so that those of a form can be passed over before they are priced."""

    groups: Iterable[tuple[Form, Iterable[Route]]]

    def __iter__(self) -> Iterator[Route]:
        return self.without([])

    def without(self, forms: list[Form]) -> Iterator[Route]:
        return (route for form, own in self.groups if form not in forms for route in own)


@dataclass(frozen=True, eq=False)
class Plan:
    """Each list of routes is in the order of trial, and is worked out only as far as it is read."""

    start: Start
    routes: Routes
    warm: Attempt | None = None  # from an earlier solution
    searches: Iterable[Route] = ()  # for the problem without its objective
    narrowed: Iterable[Route] = ()  # for a point with a margin, if one is wanted
    rescaled: Callable[[Ending], Routes | None] = lambda ending: None  # if its point calls for new scales


def next_attempt(plan: Plan, past: Sequence[Ending]) -> Attempt | None:
    if not past:
        return plan.warm or _untried(plan, plan.routes, past, "")
    last, best = past[-1], standing(past)
    if best.verdict.is_decided:
        return _with_room(plan, best) if len(past) == 1 and not best.iterations else _probe(plan, past)
    note = "starting again, with the objective in other units"
    attempt = _search(plan, past) or _untried(plan, plan.rescaled(last) or (), past, note)
    return attempt or _remedy(plan, past) or _successor(plan, past)


def standing(past: Sequence[Ending]) -> Ending:
    """The best, and of equals the latest."""
    able = (one for one in reversed(past) if not _is_refuted(one.verdict, past))
    return min(able, key=lambda ending: ending.rank)


def outcome(past: Sequence[Ending], stop: Cause | None) -> Verdict:
    """The best point, and why the solve has ended. It may have been stopped before all was tried."""
    verdict = standing(past).verdict
    if verdict.is_decided:
        return replace(verdict, cause=stop) if stop and _in_doubt(past) else verdict
    is_near = verdict.cause is Cause.NEARLY_CONVERGED
    if stop and (stop is Cause.INTERRUPTED or not is_near):
        return replace(verdict, cause=stop)
    if is_near or verdict.ray is not None:
        return verdict
    # A remedy's own failure says little.
    tries = (one for one in reversed(past) if one.attempt.manner in (Manner.FIRST, Manner.ON_RESERVE))
    causes = (one.verdict.cause for one in tries if one.has_begun and not one.verdict.is_decided)
    return replace(verdict, cause=next(causes, verdict.cause))


def _is_refuted(verdict: Verdict, past: Sequence[Ending]) -> bool:
    if not (verdict.cause is Cause.CONVERGED and verdict.probes):
        return False
    is_beaten = any(one.verdict.is_feasible and one.verdict.objective < verdict.to_beat for one in past)
    return is_beaten or any(one.attempt.is_probe and one.verdict.ray is not None for one in past)


def _in_doubt(past: Sequence[Ending]) -> Verdict | None:
    solved = (one.verdict for one in past if one.verdict.cause is Cause.CONVERGED)
    return next((verdict for verdict in solved if verdict.probes and not _is_refuted(verdict, past)), None)


def _probe(plan: Plan, past: Sequence[Ending]) -> Attempt | None:
    """Once from each side, and again if that has led to another point in doubt.

    The last method of the first form is the one that stays near its start.
    """
    doubted, done = _in_doubt(past), sum(one.attempt.is_probe for one in past)
    starts = doubted.probes if doubted else ()
    if done >= len(starts) * (1 + any(_is_refuted(one.verdict, past) for one in past)):
        return None
    *_, route = next(iter(plan.routes.groups))[1]
    note = "the point may be no minimum; searching from beside it"
    start = Start(x=starts[done % len(starts)], scalar_penalty=PROBE_PENALTY, matrix_penalty=PROBE_PENALTY)
    return Attempt(route, route.form.forward(start), note=note, is_probe=True)


def _search(plan: Plan, past: Sequence[Ending]) -> Attempt | None:
    """A ray proves nothing without a feasible point to start from."""
    rays = (one.verdict.ray for one in reversed(past) if one.attempt.ray is None)
    ray = next((ray for ray in rays if ray is not None), None)
    own = [one for one in past if one.attempt.ray is ray]
    if ray is None or any(one.verdict.excess <= 1 or one.verdict.is_decided for one in own):
        return None
    note = "the objective can improve without end; looking for a feasible point"
    attempt = (own and _remedy(plan, own)) or _untried(plan, plan.searches, own, note)
    return replace(attempt, ray=ray) if attempt else None


def _remedy(plan: Plan, past: Sequence[Ending]) -> Attempt | None:
    """On the last route: its own start after a borrowed one, and then what the method proposes."""
    last = past[-1].attempt
    if last is plan.warm or past[-1].verdict.ray is not None or past[-1].verdict.is_decided:
        return None
    if last.manner is Manner.ON_TRIAL:
        return _untried(plan, [last.route], (), "starting again without that point")
    own = [one for one in past if one.attempt.route is last.route]
    latest = next(one for one in reversed(own) if one.attempt.manner is not Manner.WITHOUT_OBJECTIVE)
    tried = {one.attempt.manner for one in own}
    manner = next((manner for manner in latest.remedies if manner not in tried), None)
    return manner and replace(latest.attempt, manner=manner, note=_REMEDIES[manner])


def _successor(plan: Plan, past: Sequence[Ending]) -> Attempt | None:
    """The next route. Once a thorough method has come close, only another form may do better."""
    last = past[-1]
    if last.attempt is plan.warm:
        return _untried(plan, plan.routes, past, "the warm start has not led to a solution; starting cold")
    cold = [one for one in past if one.attempt is not plan.warm]
    near = [one.attempt for one in cold if one.verdict.cause is Cause.NEARLY_CONVERGED]
    settled = [one.route.form for one in near if one.route.method.is_thorough and not one.route.is_promoted]
    routes = next(filter(None, map(plan.rescaled, reversed(past))), plan.routes)
    note = f"the {last.attempt.route.method.name} method has not led to a solution"
    attempt = _untried(plan, routes.without(settled), past, note)
    if not (attempt and attempt.route.form is last.attempt.route.form):
        return None if last.verdict.cause is Cause.UNUSABLE_START and plan.start.x is not None else attempt
    if last.bequest:
        manner = Manner.FIRST if last.bequest.multipliers is None else Manner.ON_TRIAL
        return Attempt(attempt.route, last.bequest, manner, f"{note}; the next goes on from its point")
    return attempt


def _with_room(plan: Plan, found: Ending) -> Attempt | None:
    if found.verdict.cause is not Cause.CONVERGED or not (route := next(iter(plan.narrowed), None)):
        return None
    start = route.form.forward(Start(x=found.verdict.x))
    note = "the start is feasible; looking for a point with room"
    return Attempt(route, start, note=note, iterations=ROOM_ITERATIONS)


def _untried(plan: Plan, routes: Iterable[Route], past: Sequence[Ending], note: str) -> Attempt | None:
    tried = [ending.attempt.route for ending in past]
    route = next((route for route in routes if route not in tried), None)
    return Attempt(route, route.form.forward(plan.start), note=note) if route else None

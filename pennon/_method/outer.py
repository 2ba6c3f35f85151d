"""The outer loop: minimise F, test for the end, then update the multipliers and the penalties."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace

from pennon._lagrangian.iterate import Iterate
from pennon._lagrangian.model import Model
from pennon._method.equation import Breakdown
from pennon._method.newton import Newton
from pennon._method.run import Outcome, Run
from pennon._method.variant import Variant
from pennon._problem.progress import Cause
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._stopping.monitor import Monitor, OuterStep


def outer_loop(
    iterate: Iterate, variant: Variant, newton: Newton, monitor: Monitor
) -> Generator[OuterStep, None, None]:
    """Each outer iteration, until one of them has an `ending`."""
    while True:
        # 1. Minimise F(x; U, p), only as far as the update needs.
        with iterate.point.F.meter.timing("inner"):
            steps = newton.steps(iterate, variant)
            del iterate  # its matrices would outlive the first step
            for step in steps:
                if monitor.sees_the_end(step):
                    break
                if monitor.wants_more(step):
                    variant.stay()
                elif variant.is_enough(step):
                    break

        # 2. Stop at a solution, at a proof that there is none, or when progress has ended.
        report = monitor.close(step)
        yield report
        if report.ending:
            return

        # 3. Move U towards the new multipliers, and lower p.
        iterate = variant.update(step)
        del step, steps


@dataclass(frozen=True)
class AugmentedLagrangian:
    """The Method that runs the two loops."""

    variant: type[Variant]
    newton_for: Callable[[Model], Newton]
    options: Options
    meter: Meter

    def run(self, run: Run) -> Iterator[Outcome]:
        variant, newton = self.variant(run, self.options, self.meter), self.newton_for(run.model)
        try:
            start = variant.start(newton.is_direct)
        except Breakdown:
            yield Outcome(run, Cause.UNUSABLE_START)
            return
        monitor = Monitor(start, variant.criteria, self.options, run.is_known_feasible)
        last, loop = monitor.first, outer_loop(start, variant, newton, monitor)
        del start, monitor.first  # their matrices would stay alive for the whole run
        while last is not None:
            if last.ending:
                loop.close()  # room for the answer in the user's form
            yield Outcome(run, last.ending, last, monitor.findings, variant.chosen)
            if last.ending:
                return
            try:
                last = next(loop)
            except Breakdown:  # in the update
                last = replace(last, steps=(), ending=Cause.INNER_BREAKDOWN)
        yield Outcome(run, Cause.UNUSABLE_START)

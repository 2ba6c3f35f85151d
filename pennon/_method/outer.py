"""The outer loop: minimise F, test for the end, then update the multipliers and the penalties."""

from __future__ import annotations

from collections.abc import Iterator

from pennon._lagrangian.iterate import Iterate
from pennon._method.newton import Newton
from pennon._method.variant import Variant
from pennon._stopping.monitor import Monitor, OuterStep


def outer_loop(iterate: Iterate, variant: Variant, newton: Newton, monitor: Monitor) -> Iterator[OuterStep]:
    """Each outer iteration, for as long as the caller asks."""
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

        # 2. Report a solution, a proof that there is none, or the end of progress.
        yield monitor.close(step)

        # 3. Move U towards the new multipliers, and lower p.
        iterate = variant.update(step)
        del step, steps

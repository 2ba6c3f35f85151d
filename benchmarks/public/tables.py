"""The outcomes as Markdown."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence

from benchmarks.public.measuring import Outcome
from benchmarks.public.sets import C_SOLVERS, Set
from pennon.studies._tables import table

MEAN = "**Geometric mean**"
# The benchmark adds so many seconds to each time before it takes the mean. A miss is charged the second.
SHIFT, MISS = 10.0, 600.0


def accuracy(measured: Sequence[tuple[Set, list[Outcome]]]) -> str:
    rows = (
        [
            f"{len(outcomes)} {chosen.title}",
            chosen.test,
            str(sum(outcome.verdict.is_passed for outcome in outcomes)),
            "; ".join(
                f"{row['name']} ({found.finding})" for row, found, _ in outcomes if not found.is_passed
            ),
        ]
        for chosen, outcomes in measured
    )
    return table(["Set", "Test", "Result", "Misses"], rows)


def steps(outcomes: Sequence[Outcome]) -> str:
    rows, ratios = [], []
    for row, verdict, _ in outcomes:
        theirs = int(row["pensdp_newton_steps"])
        ratios.append(verdict.newton_steps / theirs if verdict.is_passed else math.inf)
        rows.append([row["name"], str(verdict.newton_steps), str(theirs), ratio(ratios[-1])])
    return table(["Problem", "pennon", "PENSDP", "Ratio"], [*rows, [MEAN, "", "", mean(ratios)]])


def families(outcomes: Sequence[Outcome]) -> str:
    """Beside COPT's published times, which are from another machine."""

    def line(title: str, own: Sequence[Outcome]) -> list[str]:
        ours = [verdict.seconds if verdict.is_passed else MISS for _, verdict, _ in own]
        theirs = [float(row["copt"]) for row, *_ in own]
        means = [statistics.geometric_mean(t + SHIFT for t in times) - SHIFT for times in (ours, theirs)]
        slower = (row["name"] for (row, *_), a, b in zip(own, ours, theirs, strict=True) if a > b)
        solved = f"{sum(verdict.is_passed for _, verdict, _ in own)} of {len(own)}"
        return [title, solved, *(f"{t:.1f}" for t in means), ratio(means[0] / means[1]), ", ".join(slower)]

    names = dict.fromkeys(row["family"] for row, *_ in outcomes)
    rows = [line(name, [one for one in outcomes if one.row["family"] == name]) for name in names]
    heads = ["Family", "Solved", "pennon (s)", "COPT, published (s)", "Ratio", "Slower on"]
    return table(heads, [*rows, [*line("**All**", outcomes)[:-1], ""]])


def times(chosen: Set, outcomes: Sequence[Outcome]) -> str:
    """pennon's seconds, and their ratio to each peer's. A peer that failed is charged the time limit."""
    columns = {"Clarabel" if peer == "clarabel" else peer.upper(): [peer] for peer in outcomes[0].peers}
    if len(in_c := [peer for peer in chosen.peers if peer in C_SOLVERS]) > 1:
        columns["best C solver"] = in_c
    rows, ratios, charged = [], [], list[str]()
    for row, verdict, peers in outcomes:
        ours = verdict.seconds if verdict.is_passed else math.inf
        ratios.append(
            [ours / min(chosen.seconds, *map(peers.__getitem__, group)) for group in columns.values()]
        )
        rows.append(
            [row["name"], f"{ours:.3g}" if verdict.is_passed else verdict.finding, *map(ratio, ratios[-1])]
        )
        charged += (f"{peer} on {row['name']}" for peer, seconds in peers.items() if math.isinf(seconds))
    if columns and len(rows) > 1:
        rows.append([MEAN, "", *map(mean, zip(*ratios, strict=True))])
    note = f"\n\nFailed or ran out of time, and charged {chosen.seconds:g} s: {', '.join(charged)}."
    return table(["Problem", "pennon (s)", *(f"/ {name}" for name in columns)], rows) + (
        note if charged else ""
    )


def ratio(value: float) -> str:
    if math.isinf(value):
        return "unsolved"
    return f"{value:.2f}" if value >= 0.1 else f"{value:.2g}"


def mean(ratios: Sequence[float]) -> str:
    """One miss of pennon's spoils it, since a mean over the rest would flatter."""
    return f"**{ratio(statistics.geometric_mean(ratios))}**"

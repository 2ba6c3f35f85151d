"""The outcomes as Markdown."""

from __future__ import annotations

import math
import statistics
from collections.abc import Sequence

from benchmarks.public.measuring import Outcome
from benchmarks.public.sets import C_SOLVERS, Set
from pennon.studies._tables import table

MEAN = "**Geometric mean**"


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

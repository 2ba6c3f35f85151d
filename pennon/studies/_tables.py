"""The Markdown tables of the report. Each is empty if the runs have nothing for it."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence

from pennon.studies._plan import LINEAR_CASES, MEMORY_GROWTH, SHOWCASE_MEGABYTES, TIME_GROWTH, VARIABLES
from pennon.studies._results import Measurement, curves, exponent, race_times, tenfold

FIGURES = ("Time (s)", "Newton steps", "CG steps", "Peak (MB)", "Error")


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([f"| {' | '.join(header)} |", "|---" * len(header) + "|", *lines]) if lines else ""


def _number(value: float, form: str = ".3g") -> str:
    return format(value, form) if math.isfinite(value) else "–"


def _backend(run: Measurement) -> str:
    """What was asked for, and what the solve made of it. A factored solve has no backend."""
    chosen = [name for name in (run.path, run.backend_used) if name not in ("", "none", run.backend)]
    return f"{run.backend} ({', '.join(chosen)})" if chosen else run.backend


def _size(*runs: Measurement) -> str:
    unit, numbers = runs[0].study.unit, " to ".join(f"{run.extent:,}" for run in runs)
    return f"{numbers} {unit}" if unit == VARIABLES else f"{unit} {numbers}"


def _figures(run: Measurement) -> list[str]:
    return [
        _number(run.seconds),
        str(run.newton_steps),
        f"{run.cg_steps:,}" if run.cg_steps else "–",
        _number(run.peak_megabytes, ",.0f"),
        _number(run.error, ".1e"),
    ]


def scaling(runs: Sequence[Measurement]) -> str:
    """Each curve's largest run, and its exponents."""
    return table(
        ["Family", "Backend", "Size", *FIGURES, "Time exponent", "Memory exponent"],
        (
            [curve[-1].study.title, _backend(curve[-1]), _size(curve[-1]), *_figures(curve[-1])]
            + [_number(exponent(curve, figure), ".2f") for figure in ("seconds", "added_megabytes")]
            for by_backend in curves(runs).values()
            for curve in by_backend.values()
        ),
    )


def targets(runs: Sequence[Measurement]) -> str:
    measured = [
        (
            f"{run.study.title}, {_size(run)} on {run.backend} in {_number(run.seconds)} s: peak MB",
            run.peak_megabytes,
            SHOWCASE_MEGABYTES,
        )
        for run in runs
        if run.kind == "showcase" and run.solved
    ]
    pairs = (tenfold(curves(runs).get(family, {}).get(backend, [])) for family, backend in LINEAR_CASES)
    for small, large in filter(None, pairs):
        what = f"{small.study.title}, {_size(small, large)} on {small.backend}"
        memory = large.added_megabytes / small.added_megabytes if small.added_megabytes else math.inf
        measured.append((f"{what}: growth of time", large.seconds / small.seconds, TIME_GROWTH))
        measured.append((f"{what}: growth of added memory", memory, MEMORY_GROWTH))
    return table(
        ["Target", "Measured", "Limit", "Met"],
        (
            [what, _number(value, ",.1f"), f"{limit:,}", "yes" if value <= limit else "**no**"]
            for what, value, limit in measured
        ),
    )


def files(runs: Sequence[Measurement]) -> str:
    solved = (run for run in runs if run.kind == "file" and run.solved)
    return table(
        ["File", "Backend", "Variables", *FIGURES],
        ([run.problem, _backend(run), f"{run.variables:,}", *_figures(run)] for run in solved),
    )


def races(runs: Sequence[Measurement]) -> str:
    """pennon's seconds, and their ratio to each peer's. A mean covers the problems that both solved."""
    times = {problem: row for problem, row in race_times(runs).items() if "pennon" in row}
    peers = list(dict.fromkeys(solver for row in times.values() for solver in row if solver != "pennon"))
    if not peers:
        return ""
    ratios: dict[str, list[float]] = {peer: [] for peer in (*peers, "best peer")}
    rows = []
    for problem, row in times.items():
        ours = row["pennon"]
        row["best peer"] = min(row.get(peer, math.inf) for peer in peers)
        cells = [problem, _number(ours) if ours < math.inf else "unsolved"]
        for peer, column in ratios.items():
            theirs = row.get(peer, math.nan)
            if math.isfinite(ours + theirs):
                column.append(ours / theirs)
            cells.append("unsolved" if theirs == math.inf else _number(ours / theirs))
        rows.append(cells)
    means = (_number(statistics.geometric_mean(column)) if column else "–" for column in ratios.values())
    header = ["Problem", "pennon (s)", *(f"pennon / {peer}" for peer in ratios)]
    return table(header, [*rows, ["**Geometric mean**", "", *means]])


def unsolved(runs: Sequence[Measurement]) -> str:
    return table(
        ["Problem", "Solver", "Status", "Time (s)", "Error"],
        (
            [
                f"{run.problem}-{run.size}" if run.size else run.problem,
                f"pennon ({run.backend})" if run.solver == "pennon" else run.solver,
                run.status,
                _number(run.seconds),
                _number(run.error, ".1e"),
            ]
            for run in runs
            if not run.solved
        ),
    )

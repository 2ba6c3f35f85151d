"""Turn saved benchmark runs into plots, and print Markdown that shows them beside the tables."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from pennon.studies import _plots as plots
from pennon.studies import _tables as tables
from pennon.studies._results import Measurement, curves, load, on_cpu_time, race_times

SCALING_PLOTS = {
    "scaling-time": ("seconds", "time (s)", "log"),
    "scaling-memory": ("added_megabytes", "added peak memory (MB)", "log"),
    "scaling-steps": ("newton_steps", "Newton steps", "linear"),
}
DOTS_PER_INCH = 90


def report(runs: Sequence[Measurement], machine: str, images: Path, is_cpu: bool = False) -> str:
    """Save the plots in `images`, and return Markdown for a page beside that folder."""

    def saved(picture: Figure, name: str, caption: str) -> str:
        images.mkdir(parents=True, exist_ok=True)
        picture.savefig(images / f"{name}.png", dpi=DOTS_PER_INCH)
        return f"![{caption}]({images.resolve().name}/{name}.png)"

    runs = on_cpu_time(runs) if is_cpu else runs
    growth = [
        saved(plots.scaling(runs, figure, label, scale), name, f"Against size: {label}")
        for name, (figure, label, scale) in SCALING_PLOTS.items()
        if curves(runs)
    ]
    profile = saved(plots.profile(runs), "profile", "Performance profile") if race_times(runs) else ""
    sections = {
        "Scaling": [*growth, tables.scaling(runs)],
        "Targets": [tables.targets(runs)],
        "Files": [tables.files(runs)],
        "Other solvers": [profile, tables.races(runs)],
        "Not solved": [tables.unsolved(runs)],
    }
    accuracies = " and ".join(f"{accuracy:g}" for accuracy in sorted({run.accuracy for run in runs}))
    clock = " Times are CPU times, summed over the threads." if is_cpu else ""
    parts = [f"Measured at accuracy {accuracies} on {machine}.{clock}"]
    for title, contents in sections.items():
        if any(contents):
            parts += [f"## {title}", *filter(None, contents)]
    return "\n\n".join(parts)


def main(arguments: Sequence[str], program: str) -> None:
    parser = argparse.ArgumentParser(prog=program, description=__doc__)
    parser.add_argument("results", nargs="+", type=Path, help="files saved by --benchmark-json")
    parser.add_argument(
        "--images", type=Path, default=Path(".benchmarks/images"), help="the folder for the plots"
    )
    parser.add_argument("--cpu", action="store_true", help="show CPU times, not wall-clock times")
    given = parser.parse_args(arguments)
    try:
        runs, machine = load(given.results)
        if not runs:
            parser.error("the files hold no runs")
        print(report(runs, machine, given.images, given.cpu))
    except (OSError, ValueError) as error:
        parser.error(str(error))

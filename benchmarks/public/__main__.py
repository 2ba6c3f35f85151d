"""Measure pennon on public problems, and print the tables of docs/performance.md as Markdown."""

from __future__ import annotations

import argparse
import math
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from benchmarks.public import tables
from benchmarks.public.folder import Folder, Row
from benchmarks.public.measuring import Outcome, measure
from benchmarks.public.sets import BENCHMARK, SETS, STEPS, Set
from pennon.studies._peers import PEERS, is_installed


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit code is 1 if a status was false."""
    parser = _parser()
    given = parser.parse_args(arguments)
    if not given.folder:
        parser.error("name the folder of public problems, or set PENNON_DATA")
    if given.time_limit is not None and not 0 < given.time_limit < math.inf:
        parser.error("--time-limit must be positive and finite")
    folder = Folder(Path(given.folder).absolute())
    try:
        plan = _plan(folder, given)
    except (OSError, ValueError) as error:
        parser.error(str(error))
    except KeyError as error:
        parser.error(f"a reference.csv in {given.folder} has no column {error}")

    measured = {name: (chosen, measure(folder, chosen, rows)) for name, (chosen, rows) in plan.items()}
    false = {o.row["name"] for _, outcomes in measured.values() for o in outcomes if o.verdict.is_false}
    verdict = f"**False statuses: {', '.join(sorted(false))}.**" if false else "No status was false."
    print(*_sections(measured), verdict, sep="\n\n")
    return int(bool(false))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.public", description=__doc__)
    add = parser.add_argument
    add("folder", nargs="?", default=os.environ.get("PENNON_DATA"), help="by default, PENNON_DATA")
    add("--set", action="append", choices=list(SETS), help="only this set; it may be repeated")
    add("--problem", action="append", default=[], metavar="NAME", help="only this problem; likewise")
    add("--peer", action="append", choices=list(PEERS), help="in place of each set's own peers; likewise")
    add("--time-limit", type=float, metavar="SECONDS", help="for one solve, in place of each set's own")
    return parser


def _plan(folder: Folder, given: argparse.Namespace) -> dict[str, tuple[Set, list[Row]]]:
    """The sets that have problems to run, each with its peers that are installed."""
    plan = {}
    for name in given.set or SETS:
        chosen = SETS[name]
        try:
            rows = list(filter(chosen.includes, folder.rows(chosen.collection, chosen.listing)))
        except FileNotFoundError as error:
            if given.set:
                raise
            print(f"{name}: left out, since {error.filename} is missing", file=sys.stderr)
            continue
        if rows := [row for row in rows if row["name"] in given.problem or not given.problem]:
            peers = dict.fromkeys(chosen.peers and (given.peer or chosen.peers))
            if absent := [peer for peer in peers if not is_installed(peer)]:
                print(f"{name}: not installed, and left out: {', '.join(absent)}", file=sys.stderr)
            installed, seconds = tuple(filter(is_installed, peers)), given.time_limit or chosen.seconds
            plan[name] = chosen._replace(peers=installed, seconds=seconds), rows
    unknown = set(given.problem) - {row["name"] for _, rows in plan.values() for row in rows}
    if unknown or not plan:
        raise ValueError(f"the chosen sets have no problem {', '.join(sorted(unknown))}".strip())
    for path in (
        folder.path(chosen.collection, row["name"]) for chosen, rows in plan.values() for row in rows
    ):
        if not path.is_file():
            raise ValueError(f"{path} is missing")
    return plan


def _sections(measured: dict[str, tuple[Set, list[Outcome]]]) -> Iterator[str]:
    if accuracy := [pair for pair in measured.values() if pair[0].test]:
        yield f"Accuracy:\n\n{tables.accuracy(accuracy)}"
    for name, (chosen, outcomes) in measured.items():
        if not chosen.test:
            yield f"{chosen.title}:"
            own = {STEPS: tables.steps, BENCHMARK: tables.families}.get(name)
            yield own(outcomes) if own else tables.times(chosen, outcomes)


if __name__ == "__main__":
    sys.exit(main())

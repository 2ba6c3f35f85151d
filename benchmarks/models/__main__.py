"""Measure pennon on generated CVXPY models, and print a table of docs/performance.md as Markdown."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from benchmarks.models import race, textbook


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.models", description=__doc__)
    parser.add_argument("table", choices=["convex", "again", "bilinear"])
    parser.add_argument("--model", default="", metavar="WORD", help="only the rows whose title has this")
    parser.add_argument("--seed", type=int, default=0, help="the first seed of the bilinear models' plants")
    given = parser.parse_args(arguments)
    if given.seed < 0:
        parser.error("--seed must not be negative")
    if given.table == "bilinear":
        text = textbook.bilinear(given.model, given.seed)
    else:
        text = {"convex": race.convex, "again": race.again}[given.table](given.model)
    if not text:
        parser.error(f"no model's title has {given.model!r}")
    print(text)


if __name__ == "__main__":
    main()

"""Print the CPU time that reading takes in each format, for a random LP and one of ten times its size."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

import pennon
from pennon.studies._tables import table

FORMATS = {"SDPA": ".dat-s", "CBF": ".cbf", "MPS": ".mps", "SeDuMi": ".mat", "JSON": ".json"}
ENTRIES_PER_ROW = 10


def write_program(path: Path, entries: int) -> None:
    """Minimise c'x with Bx >= -1, for a square B."""
    n, rng = entries // ENTRIES_PER_ROW, np.random.default_rng(0)
    B, c = sp.random_array((n, n), density=entries / n**2, format="csc", rng=rng), rng.random(n)
    if path.suffix == ".mps":
        path.write_text("\n".join(_mps_lines(c, B.tocoo())))
    elif path.suffix == ".mat":
        scipy.io.savemat(path, {"At": -B, "b": -c, "c": np.ones(n), "K": {"l": n}})
    else:
        problem = pennon.Problem(c)
        problem.add_linear(B, lower=-1)
        pennon.write(path, problem)


def _mps_lines(c: np.ndarray, B: sp.coo_array) -> Iterator[str]:
    yield from ("ROWS", " N cost", *(f" G r{i}" for i in range(len(c))), "COLUMNS")
    yield from (f" x{j} cost {cost}" for j, cost in enumerate(c.tolist()))
    yield from map(" x{} r{} {}".format, B.col.tolist(), B.row.tolist(), B.data.tolist())
    yield from ("RHS", *(f" rhs r{i} -1" for i in range(len(c))))
    yield from ("BOUNDS", *(f" FR bound x{j}" for j in range(len(c))), "ENDATA")


def reading_seconds(path: Path, entries: int) -> float:
    write_program(path, entries)
    start = time.process_time()
    pennon.read(path)
    return time.process_time() - start


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.reading", description=__doc__)
    parser.add_argument("--entries", type=int, default=100_000, help="of the smaller LP; at least 100")
    entries = parser.parse_args(arguments).entries
    if entries < ENTRIES_PER_ROW**2:
        parser.error(f"--entries must be at least {ENTRIES_PER_ROW**2}")
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"program{suffix}") for suffix in FORMATS.values()]
        for path in paths:  # pay for the imports
            reading_seconds(path, ENTRIES_PER_ROW**2)
        rows = [
            [f"{size:,}", *(f"{reading_seconds(path, size):.2f} s" for path in paths)]
            for size in (entries, 10 * entries)
        ]
    print(table(["Entries", *FORMATS], rows))


if __name__ == "__main__":
    main()

"""SDPA files read without pennon's reader, so that the check does not share its faults."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from pennon.studies._model import Instance, entries


def read_model(path: Path) -> Instance:
    """Read a tidy SDPA sparse file, whose header has four lines. It is no reader for other files."""
    with path.open() as file:
        lines = (line for line in file if line.strip() and line[0] not in '*"')
        _, _, sizes, c = (np.array(re.sub("[,(){}]", " ", next(lines)).split(), float) for _ in range(4))
        table = np.loadtxt(lines, ndmin=2).reshape(-1, 5)
    variable, block, *ends = table[:, :4].astype(int).T - 1
    row, column = np.sort(ends, axis=0)
    return Instance(c, sizes.astype(int), entries(block, variable, row, column, table[:, 4]))

"""Exponents of two that bring the entries of a problem near 1.

An entry at (a, b) of the matrix for variables i and j is multiplied by 2^(e[a] + e[b] + e[i] + e[j]).
A scalar row counts as a 1×1 matrix, and so does the objective.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import cg

from pennon._runtime.meter import Checkpoint

RUIZ_ROUNDS = 6
# Noise in the data misleads least squares, so it must beat plain equilibration by this many bits an entry.
SPREAD = 2.0
# Where the entries far outnumber the nodes, so many for each node show whether least squares may win.
SAMPLE = 16
# A constant this many bits below the largest is rounding noise.
NOISE_BITS = 36
# The normal equations are summed from so many pieces, since their factors take ten times the data's memory.
PIECES, LEAST_PIECE = 8, 50_000
# For up to so many entries the factors take little, so they are built once and whole.
KEPT_ENTRIES = 200_000
# The method tells costs apart down to about 2^-COST_BITS. To that end the largest may rise to 2^LIFT_BITS.
COST_BITS, LIFT_BITS = 13, 24
# A line without variables is left as it is while its constants are within so many bits of each other.
BARE_BITS = 6


@dataclass(frozen=True)
class Magnitudes:
    """log₂|entry| for all data. The nodes are the variables, then the rows, the objective and `nothing`."""

    n: int
    n_rows: int
    nodes: np.ndarray  # shape (4, entries): a, b, i, j
    logs: np.ndarray
    is_forcing: np.ndarray  # the constants that keep x away from 0
    is_linear: bool  # whether all constraints are, so that x and the constants can be scaled together

    @property
    def objective(self) -> int:
        return self.n + self.n_rows

    @property
    def nothing(self) -> int:
        """Stands for a missing variable, and keeps the exponent 0."""
        return self.objective + 1

    def __getitem__(self, chosen: np.ndarray | slice) -> Magnitudes:
        # Indexing both axes at once would leave the rows strided, and every later pass slow.
        nodes = np.stack([row[chosen] for row in self.nodes])
        return replace(self, nodes=nodes, logs=self.logs[chosen], is_forcing=self.is_forcing[chosen])

    def scaled(self, exponents: np.ndarray) -> np.ndarray:
        return self.logs + sum(exponents.take(nodes) for nodes in self.nodes)


def choose_exponents(data: Magnitudes, pause: Checkpoint) -> np.ndarray:
    exponents = np.zeros(data.nothing + 1)
    if not len(data.logs):
        return exponents
    plain = _normalise(data, _equilibrate(data, exponents))
    pause()
    if (spread := _spread(data, plain)) < SPREAD or _has_plain_units(data):
        return _lifted(data, plain)
    unitless = _normalise(data, _equilibrate(data, _remove_units(data, pause)))
    return _lifted(data, unitless if _spread(data, unitless) < spread - SPREAD else plain)


def _has_plain_units(data: Magnitudes) -> bool:
    """Whether a sample of dense data shows that least squares would gain far too little."""
    if len(data.logs) < max(4 * SAMPLE * data.nothing, LEAST_PIECE):
        return False
    part = data[np.sort(np.random.default_rng(0).integers(len(data.logs), size=SAMPLE * data.nothing))]
    starts = np.zeros(data.nothing + 1), _remove_units(part)
    plain, unitless = (_spread(part, _normalise(part, _equilibrate(part, start))) for start in starts)
    return unitless > plain - SPREAD / 2


def _spread(data: Magnitudes, exponents: np.ndarray) -> float:
    """How many bits the typical entry is away from 1."""
    return float(np.minimum(abs(data.scaled(exponents)), 16).mean())


def _remove_units(data: Magnitudes, pause: Checkpoint = lambda: None) -> np.ndarray:
    """Least squares on the logarithms (Curtis and Reid, 1972): the same result whatever the units were."""
    count, size = len(data.logs), data.nothing + 1
    exponents, weights = np.zeros(size), np.ones(count)
    whole = _incidence(data) if count <= KEPT_ENTRIES else None
    step = count if whole else max(count // PIECES, LEAST_PIECE)
    for _ in range(3):
        pause()
        normal, right = 1e-6 * sp.eye_array(size, format="csr"), np.zeros(size)
        for start in range(0, count, step):
            piece = slice(start, start + step)
            (incidence, transpose), own = whole or _incidence(data[piece]), weights[piece]
            weighted = incidence.data * np.repeat(own, np.diff(incidence.indptr))
            normal += transpose @ sp.csr_array(
                (weighted, incidence.indices, incidence.indptr), (len(own), size)
            )
            right -= transpose @ (own * data.logs[piece])
        jacobi = sp.diags_array(1 / normal.diagonal())
        exponents = cg(normal, right, exponents, rtol=1e-3, maxiter=50, M=jacobi)[0]
        # Entries that stay far from 1 are noise or stand-ins for infinity, and should not pull.
        weights = 1 / (1 + (data.scaled(exponents) / 4) ** 2)
    return exponents


def _incidence(data: Magnitudes) -> tuple[sp.csr_array, sp.csr_array]:
    """How often each entry has each node, and the transpose of that."""
    counts, is_double = 1.0 * (data.nodes != data.nothing), data.nodes[0] == data.nodes[1]
    counts[0], counts[1] = 1 + is_double, ~is_double
    starts = np.arange(0, counts.size + 1, 4, dtype=sp.get_index_dtype(maxval=counts.size))
    table = sp.csr_array(
        (counts.T.ravel(), data.nodes.T.flatten(), starts), (len(data.logs), data.nothing + 1)
    )
    table.eliminate_zeros()
    return table, sp.csr_array(table.T)


def _equilibrate(data: Magnitudes, exponents: np.ndarray) -> np.ndarray:
    """Ruiz (2001): bring the largest entry of each row and of each variable towards 1."""
    is_objective = data.nodes[0] == data.objective
    chosen = np.where(is_objective, data.nodes[3], data.nodes[2]) != data.nothing
    part = data[chosen]
    is_row = np.arange(len(exponents)) >= data.n
    for _ in range(RUIZ_ROUNDS):
        largest, logs = np.full(len(exponents), -np.inf), part.scaled(exponents)
        for nodes in part.nodes:
            np.maximum.at(largest, nodes, logs)
        largest[~np.isfinite(largest)] = largest[data.objective :] = 0
        exponents = exponents - largest / np.where(is_row, 4, 2)
        if abs(largest).max() < 1:
            break
    return exponents


def _normalise(data: Magnitudes, exponents: np.ndarray) -> np.ndarray:
    """Bring the constants and the objective to size 1."""
    is_objective, sides = data.nodes[0] == data.objective, data[data.nodes[2] == data.nothing]
    exponents = exponents + _of_bare_lines(data, sides, exponents)
    constants = sides.scaled(exponents)
    if len(constants) and data.is_linear:
        # Limits that x = 0 satisfies say less about the size of x, and the smallest constants may be noise.
        typical = np.median(constants[constants > constants.max() - NOISE_BITS])
        forcing = constants[sides.is_forcing].max(initial=-np.inf)
        size = forcing if forcing > typical - NOISE_BITS else typical
        exponents[: data.n] += size
        exponents[data.n : data.objective] -= size / 2
    if is_objective.any():
        exponents[data.objective] -= data[is_objective].scaled(exponents).max() / 2
    return exponents


def _of_bare_lines(data: Magnitudes, sides: Magnitudes, exponents: np.ndarray) -> np.ndarray:
    """Equilibration does not see a line without variables, as that of γ in [[γ, f'], [f, K(x)]].

    With γ made as large as f, both have the size f²/γ that they ask of K.
    """
    (a, b), logs, is_bare = sides.nodes[:2], sides.scaled(exponents), np.ones(len(exponents), bool)
    if (a == b).all():
        return 0 * exponents
    is_bare[data.nodes[:2, data.nodes[2] != data.nothing]] = False
    on, off = np.full((2, len(exponents)), -np.inf)
    on[a[a == b]] = logs[a == b]
    for line, other in ((a, b), (b, a)):
        np.maximum.at(off, line[~is_bare[other]], logs[~is_bare[other]])
    moves = np.subtract(off, on, out=np.zeros(len(on)), where=is_bare & np.isfinite(on + off))
    return moves * (abs(moves) > BARE_BITS)


def _lifted(data: Magnitudes, exponents: np.ndarray) -> np.ndarray:
    """Raise an objective whose largest cost, such as that of a penalty, drowns the others."""
    costs = data[(data.nodes[0] == data.objective) & (data.nodes[3] == data.nothing)].scaled(exponents)
    # What is small beside the user's 1 is within the tolerances, and may be noise.
    least = max(costs.min(initial=0), 2 * exponents[data.objective])
    exponents[data.objective] += np.clip(-COST_BITS - least, 0, LIFT_BITS) / 2
    return exponents

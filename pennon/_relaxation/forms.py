"""A relaxation as a Problem: in its moments, or in its multipliers, where the Gram matrix is sparse."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import selection
from pennon._problem.problem import Problem
from pennon._problem.result import Result, Status
from pennon._relaxation.constraints import ConstraintBatch, Kind
from pennon._relaxation.relaxation import Relaxation


class ProofWeights(NamedTuple):
    """Nothing is assumed of these numbers: the proof checks them."""

    y: np.ndarray  # for the rows of G
    S: np.ndarray  # for the entries of the Gram matrix
    is_ray: bool  # they claim that no point is feasible


class MomentForm:
    """The unknowns are the moments but v₀."""

    def __init__(self, relaxation: Relaxation, c: np.ndarray) -> None:
        self._relaxation, self.problem = relaxation, Problem(c[1:])
        self._numbers = [
            _constrain(self.problem, batch, relaxation.G[span])
            for batch, span in zip(relaxation.batches, relaxation.spans, strict=True)
        ]
        entries = selection(relaxation.in_gram, len(c))
        corners = selection(np.zeros_like(relaxation.gram.orders), len(c))
        self._first = _add_gram(self.problem, relaxation, entries, corners)

    def dual(self, result: Result) -> ProofWeights:
        source: Any = result.certificate if result.status is Status.INFEASIBLE else result
        parts, matrices = [np.zeros(0)], source.matrix_multipliers
        for batch, numbers in zip(self._relaxation.batches, self._numbers, strict=True):
            if batch.kind is Kind.SEMIDEFINITE:
                starts, (i, j) = matrices.offsets[numbers, None], np.triu_indices(batch.order)
                weights = np.tile(2 - batch.identity, batch.count)
                parts.append(weights * matrices.at((starts + i).ravel(), (starts + j).ravel()))
            elif batch.kind is Kind.SECOND_ORDER:
                parts += [source.cone_multipliers[k] for k in numbers]
            else:
                parts.append(source.linear_multipliers[numbers])
        S = _gram_entries(self._relaxation, matrices, self._first)
        return ProofWeights(np.concatenate(parts), S, source is not result)

    def moments(self, result: Result) -> np.ndarray:
        return np.r_[1.0, result.x]


class MultiplierForm:
    """The unknowns are y, and the corner of each block. c - G'y gives the other entries of the blocks."""

    def __init__(self, relaxation: Relaxation, c: np.ndarray) -> None:
        self._relaxation, gram, m = relaxation, relaxation.gram, relaxation.G.shape[0]
        n = m + len(gram.orders)
        unused = sp.csr_array((len(c), n - m))
        # c - G'y, as a map of (1, unknowns).
        rest = sp.csr_array(sp.hstack([sp.csr_array(c[:, None]), -relaxation.G.T, unused]))
        lower = np.full(n, -np.inf)
        for batch, span in zip(relaxation.batches, relaxation.spans, strict=True):
            if batch.kind is Kind.NONNEGATIVE:
                lower[span] = 0.0
        self.problem = Problem(
            np.r_[relaxation.G[:, [0]].toarray()[:, 0], np.ones(n - m)], bounds=(lower, None)
        )
        self.problem.add_linear(rest[relaxation.plain][:, 1:], -c[relaxation.plain], -c[relaxation.plain])
        for batch, span in zip(relaxation.batches, relaxation.spans, strict=True):
            if batch.kind in (Kind.SECOND_ORDER, Kind.SEMIDEFINITE):
                rows = selection(1 + np.arange(m)[span], 1 + n)
                if batch.kind is Kind.SEMIDEFINITE:
                    rows = sp.diags_array(np.tile(1 / (2 - batch.identity), batch.count)) @ rows
                _constrain(self.problem, batch, rows)
        entries = sp.diags_array(1 / gram.weight) @ rest[relaxation.in_gram]
        self._first = _add_gram(self.problem, relaxation, entries, selection(1 + np.arange(m, n), 1 + n))

    def dual(self, result: Result) -> ProofWeights:
        ray = result.certificate.direction if result.certificate else None
        y = (result.x if ray is None else ray)[: self._relaxation.G.shape[0]]
        return ProofWeights(y, np.zeros(len(self._relaxation.in_gram)), ray is not None)

    def moments(self, result: Result) -> np.ndarray:
        relaxation, v = self._relaxation, np.ones(len(self._relaxation.c))
        v[relaxation.plain] = result.linear_multipliers
        v[relaxation.in_gram] = _gram_entries(relaxation, result.matrix_multipliers, self._first)
        return v


def form_of(relaxation: Relaxation, margin: float) -> MomentForm | MultiplierForm:
    return (MomentForm if relaxation.gram.is_complete else MultiplierForm)(
        relaxation, relaxation.tilted(margin)
    )


def _constrain(problem: Problem, batch: ConstraintBatch, rows: sp.csr_array) -> range:
    """Put rows·(1, x) into the cones of a batch."""
    if batch.kind is Kind.SEMIDEFINITE:
        block, (i, j) = np.repeat(np.arange(batch.count), batch.width), np.triu_indices(batch.order)
        places = block, np.tile(i, batch.count), np.tile(j, batch.count)
        return _add_matrices(problem, np.full(batch.count, batch.order), rows, places)
    G, h = rows[:, 1:], rows[:, [0]].toarray()[:, 0]
    if batch.kind is Kind.SECOND_ORDER:
        return problem.add_second_order_cones(G, h, batch.order)
    return problem.add_linear(G, -h, -h if batch.kind is Kind.ZERO else None)


def _add_gram(problem: Problem, relaxation: Relaxation, entries: sp.sparray, corners: sp.sparray) -> int:
    gram, blocks = relaxation.gram, np.arange(len(relaxation.gram.orders))
    places = tuple(map(np.append, gram.places, (blocks, 0 * blocks, 0 * blocks)))
    return _add_matrices(problem, gram.orders, sp.vstack([entries, corners]), places).start


def _add_matrices(problem: Problem, orders: np.ndarray, rows: sp.sparray, places: tuple) -> range:
    at = sp.coo_array(rows)
    block, row, column = (place[at.row] for place in places)
    value = np.where(at.col == 0, -at.data, at.data)
    return problem.add_matrix_inequalities(
        orders, block=block, variable=at.col - 1, row=row, column=column, value=value
    )


def _gram_entries(relaxation: Relaxation, matrices: Any, first: int) -> np.ndarray:
    block, row, column = relaxation.gram.places
    starts = matrices.offsets[first + block]
    return matrices.at(starts + row, starts + column)

"""The bounds on the variables that the constraints imply, by interval arithmetic that rounds outwards.

An array of intervals has the lower ends in its first row, and the upper ends in its second.
"""

from __future__ import annotations

import numpy as np

from pennon._relaxation.constraints import ConstraintBatch, Kind
from pennon._relaxation.polynomials import EPS, Polynomials
from pennon._runtime.meter import Checkpoint

# A bound travels through one constraint in a pass. Passes end here, or when none gains this share of a width.
PASSES, GAIN = 20, 0.01

_OUTWARDS = np.array([[-1.0], [1.0]])
_EVERYTHING = np.inf * _OUTWARDS


def implied_box(batches: list[ConstraintBatch], box: np.ndarray, checkpoint: Checkpoint) -> np.ndarray:
    """A box, within the given one, that holds all its feasible points. Crossed ends mean there are none."""
    box, rows = np.c_[np.ones(2), box], Polynomials.stack([batch.rows for batch in batches])
    first, second = rows.factors.T
    is_square = first == second
    for _ in range(PASSES):
        checkpoint()
        terms = _terms(rows, box)
        sums, others = _sums(rows, terms)
        parts = np.split(sums[1], np.cumsum([batch.rows.count for batch in batches])[:-1])
        allowed = np.hstack([_allowed(batch, tops) for batch, tops in zip(batches, parts, strict=True)])
        monomials = _quotient(_widened(allowed[:, rows.row] - others[::-1]), _coefficients(rows))
        roots = _widened(np.sqrt(np.maximum(monomials[1], 0)) * _OUTWARDS)
        new = box.copy()
        for own, other in ((first, second), (second, first)):
            low, high = np.where(is_square & (own > 0), roots, _quotient(monomials, box[:, other]))
            np.fmax.at(new[0], own, low)
            np.fmin.at(new[1], own, high)
        new[:, 0] = 1.0
        has_gained = (abs(new - box) > GAIN * np.fmin(new[1] - new[0], 1 + abs(new))).any()
        box = new
        if not has_gained or (box[0] > box[1]).any():
            break
    return box[:, 1:]


def ranges(rows: Polynomials, box: np.ndarray) -> np.ndarray:
    """Intervals that hold the values of quadratics on a box."""
    return _sums(rows, _terms(rows, np.c_[np.ones(2), box]))[0]


def _allowed(batch: ConstraintBatch, tops: np.ndarray) -> np.ndarray:
    """Where the cones keep each row, if no row exceeds its top: |u| ≤ t, and Aᵢⱼ² ≤ AᵢᵢAⱼⱼ."""
    if batch.kind is Kind.ZERO:
        return np.zeros((2, len(tops)))
    is_diagonal = batch.identity > 0
    reach = np.maximum(tops.reshape(-1, batch.width)[:, is_diagonal], 0)
    if batch.kind is Kind.SEMIDEFINITE:
        i, j = np.triu_indices(batch.order)
        reach = np.sqrt(reach[:, i]) * np.sqrt(reach[:, j])
    reach = np.where(np.isnan(reach), 0.0, reach) * (1 + 4 * EPS)
    return np.array([np.where(is_diagonal, 0, -reach).ravel(), np.where(is_diagonal, np.inf, reach).ravel()])


def _terms(rows: Polynomials, box: np.ndarray) -> np.ndarray:
    first, second = rows.factors.T
    monomials = _product(box[:, first], box[:, second])
    monomials[0] = np.where(first == second, np.maximum(monomials[0], 0), monomials[0])
    return _product(_coefficients(rows), monomials)


def _sums(rows: Polynomials, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of all the terms of each row, and for each term, of the others in its row."""

    def by_row(ends: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(rows.row, end, rows.count) for end in ends], float)

    is_open = ~np.isfinite(terms)
    finite = np.where(is_open, 0.0, terms)
    sums, opens = by_row(finite) + _OUTWARDS * EPS * (rows.lengths + 1) * by_row(abs(finite)), by_row(is_open)
    others = np.where(rows.lengths[rows.row] > 1, sums[:, rows.row] - finite, 0.0)
    others = np.where(opens[:, rows.row] > is_open, _EVERYTHING, others)
    return np.where(opens > 0, _EVERYTHING, sums), others


def _coefficients(rows: Polynomials) -> np.ndarray:
    return _widened(rows.value + _OUTWARDS * rows.error)


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    corners = (a[:, None] * b).reshape(4, -1)
    corners[np.isnan(corners)] = 0.0  # zero times an open end
    return _widened(np.array([corners.min(axis=0), corners.max(axis=0)]))


def _quotient(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where((b[0] > 0) | (b[1] < 0), _product(a, _widened(1 / b[::-1])), _EVERYTHING)


def _widened(a: np.ndarray) -> np.ndarray:
    """By more than the rounding of one operation. An end that overflowed opens."""
    return np.where(np.isfinite(a), a + _OUTWARDS * 2 * EPS * abs(a), _EVERYTHING)

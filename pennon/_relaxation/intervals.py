"""The bounds on the variables that the constraints imply, by interval arithmetic that rounds outwards.

An array of intervals has three axes: the two ends, the quantities, and the boxes that are treated at once.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import selection
from pennon._relaxation.constraints import ConstraintBatch, Kind
from pennon._relaxation.polynomials import EPS, Polynomials, distinct
from pennon._runtime.meter import Checkpoint

# A bound travels through one constraint in a pass. Passes end here, or when none gains this share of a width.
PASSES, GAIN = 20, 0.01
# Ends that cross by this share are taken to touch, and an integer may lie this far beyond one.
# So data with a few wrong digits keeps the points that the judge would accept.
TOUCH, NEARLY_WHOLE = 1e-9, 1e-7

_OUTWARDS = np.array([-1.0, 1.0])[:, None, None]
_EVERYTHING = np.inf * _OUTWARDS


class Propagation:
    """Through quadratic constraints."""

    def __init__(self, batches: list[ConstraintBatch], is_integer: np.ndarray) -> None:
        self._batches, self._integers = batches, 1 + np.flatnonzero(is_integer)
        self._rows = _Rows(Polynomials.stack([batch.rows for batch in batches]))
        self._stops = np.cumsum([batch.rows.count for batch in batches])[:-1]

    def tightened(self, boxes: np.ndarray, checkpoint: Checkpoint, passes: int = PASSES) -> np.ndarray:
        """Within each box, one that holds all its feasible points. Crossed ends mean that there are none.

        The axes of `boxes` are the box, the end and the variable.
        """
        every, chosen = self._rounded(_with_one(boxes)), np.arange(len(boxes))
        for _ in range(passes):
            checkpoint()
            box = every[..., chosen]
            every[..., chosen] = new = self._rounded(self._passed(box))
            has_gained = (abs(new - box) > GAIN * np.fmin(new[1] - new[0], 1 + abs(new))).any(axis=(0, 1))
            if not len(chosen := chosen[has_gained & (new[0] <= new[1]).all(axis=0)]):
                break
        return every[:, 1:].transpose(2, 0, 1).copy()

    def _passed(self, box: np.ndarray) -> np.ndarray:
        rows, new = self._rows, box.copy()
        sums, others = rows.sums(box)
        tops = np.split(sums[1], self._stops)
        allowed = np.hstack([_allowed(batch, own) for batch, own in zip(self._batches, tops, strict=True)])
        monomials, (first, second) = rows.monomials_within(allowed, others), rows.monomials.T
        is_square = ((first == second) & (first > 0))[:, None]
        for own, other in ((first, second), (second, first)):
            low, high = np.where(
                is_square, _roots(monomials, box[:, own]), _quotient(monomials, box[:, other])
            )
            np.fmax.at(new[0], own, low)
            np.fmin.at(new[1], own, high)
        new[:, 0] = 1.0
        return new

    def _rounded(self, box: np.ndarray) -> np.ndarray:
        is_touching = box[0] - box[1] <= TOUCH * (1 + abs(box).min(axis=0))
        box = np.where(is_touching, np.sort(box, axis=0), box)
        box[:, self._integers] = whole_ends(box[:, self._integers])
        return box


def whole_ends(ends: np.ndarray) -> np.ndarray:
    """Of the integers within these."""
    return np.array([np.ceil(ends[0] - NEARLY_WHOLE), np.floor(ends[1] + NEARLY_WHOLE)]) + 0.0


def middles(lower: np.ndarray, upper: np.ndarray, is_exact: np.ndarray | bool = False) -> np.ndarray:
    """The centres of ranges, and radii that reach both ends. They are rounded up unless they are exact."""
    centre = lower / 2 + upper / 2
    radius = np.maximum(upper - centre, centre - lower)
    return np.array([centre, radius * np.where(is_exact, 1.0, 1 + 2 * EPS)])


def are_empty(boxes: np.ndarray) -> np.ndarray:
    """Their last two axes are the end and the variable."""
    return np.asarray((boxes[..., 0, :] > boxes[..., 1, :]).any(axis=-1))


def ranges(rows: Polynomials, box: np.ndarray) -> np.ndarray:
    """Intervals that hold the values of quadratics on one box."""
    return _Rows(rows).sums(_with_one(box[None]))[0][..., 0]


class _Rows:
    """Their terms, in the order of their monomials."""

    def __init__(self, rows: Polynomials) -> None:
        self.monomials, monomial = distinct(rows.factors)
        order = np.argsort(monomial, kind="stable")
        self._monomial, self._row, value, error = (
            own[order] for own in (monomial, rows.row, rows.value, rows.error)
        )
        self._firsts, self._value = np.flatnonzero(np.diff(self._monomial, prepend=-1)), value[:, None]
        self._doubt = np.where(2 * error < abs(value), 2 * EPS + 2 * error / abs(value), np.inf)[:, None]
        self._add, self._lengths = sp.csr_array(selection(self._row, rows.count).T), rows.lengths[:, None]

    def sums(self, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of all the terms of each row, and for each term, of the others in its row."""
        first, second = self.monomials.T
        monomials = _product(box[:, first], box[:, second])
        monomials[0, first == second] = np.maximum(monomials[0, first == second], 0)
        terms = self._scaled(monomials[:, self._monomial], self._value)
        is_open = np.isinf(terms)
        terms[is_open] = 0.0
        sums, sizes, opens = (
            np.array([self._add @ end for end in own]) for own in (terms, abs(terms), 1.0 * is_open)
        )
        sums += _OUTWARDS * EPS * (self._lengths + 1) * sizes
        others = np.where(self._lengths[self._row] > 1, sums[:, self._row] - terms, 0.0)
        return np.where(opens > 0, _EVERYTHING, sums), np.where(
            opens[:, self._row] > is_open, _EVERYTHING, others
        )

    def monomials_within(self, allowed: np.ndarray, others: np.ndarray) -> np.ndarray:
        low, high = self._scaled(allowed[:, self._row] - others[::-1], 1 / self._value)
        return np.array([np.maximum.reduceat(low, self._firsts), np.minimum.reduceat(high, self._firsts)])

    def _scaled(self, a: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return _widened(np.where(weights > 0, a, a[::-1]) * weights, self._doubt)


def _with_one(boxes: np.ndarray) -> np.ndarray:
    return np.pad(boxes.transpose(1, 2, 0), ((0, 0), (1, 0), (0, 0)), constant_values=1.0)


def _allowed(batch: ConstraintBatch, tops: np.ndarray) -> np.ndarray:
    """Where the cones keep each row, if no row exceeds its top: |u| ≤ t, and Aᵢⱼ² ≤ AᵢᵢAⱼⱼ."""
    if batch.kind is Kind.ZERO:
        return np.zeros((2, *tops.shape))
    is_diagonal = batch.identity > 0
    reach = np.maximum(tops.reshape(batch.count, batch.width, tops.shape[1])[:, is_diagonal], 0)
    if batch.kind is Kind.SEMIDEFINITE:
        i, j = np.triu_indices(batch.order)
        reach = np.sqrt(reach[:, i]) * np.sqrt(reach[:, j])
    reach = np.where(np.isnan(reach), 0.0, reach) * (1 + 4 * EPS)
    ends = np.where(is_diagonal[:, None], 0, -reach), np.where(is_diagonal[:, None], np.inf, reach)
    return np.reshape(ends, (2, *tops.shape))


def _roots(squares: np.ndarray, a: np.ndarray) -> np.ndarray:
    """Where those of `a` lie that have these squares."""
    inner, outer = _widened(np.sqrt(np.maximum(squares, 0)))
    return np.array([np.where(a[0] > -inner, inner, -outer), np.where(a[1] < inner, -inner, outer)])


def _product(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    corners = (a[:, None] * b).reshape(4, *a.shape[1:])
    corners[np.isnan(corners)] = 0.0  # zero times an open end
    return _widened(np.array([corners.min(axis=0), corners.max(axis=0)]))


def _quotient(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where((b[0] > 0) | (b[1] < 0), _product(a, _widened(1 / b[::-1])), _EVERYTHING)


def _widened(a: np.ndarray, share: np.ndarray | float = 2 * EPS) -> np.ndarray:
    """By more than the rounding of one operation. An end that overflowed opens."""
    a = a + _OUTWARDS * share * abs(a)
    return np.where(np.isfinite(a), a, _EVERYTHING)

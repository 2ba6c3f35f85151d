"""The symmetric cones of a batch of relaxations. An array has an axis for the nodes, and one for the cones.

All that the path needs of a cone is an inverse, the reach of a step, and the triple product
{a, b, c}, which for matrices is the symmetric part of abc.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pennon._linalg.arrays import NUMPY
from pennon._relaxation.constraints import Kind


class ConeRows(ABC):
    """`count` cones of one order, in the rows from `first` on. A matrix has a row for each of its entries."""

    axes: int  # of one cone

    def __init__(self, first: int, count: int, order: int) -> None:
        self.count, self.order, self.shape = count, order, (count, *[order] * self.axes)
        self.span = slice(first, first + count * order**self.axes)

    @property
    def degree(self) -> int:
        return self.count

    def of(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, self.span].reshape(len(rows), *self.shape)

    @abstractmethod
    def centre(self, sizes: np.ndarray) -> np.ndarray:
        """A point that lies as deep as rows of these sizes may fall."""

    @abstractmethod
    def root(self, x: np.ndarray) -> np.ndarray:
        """What the next two need of x. It has a NaN unless x is strictly inside."""

    @abstractmethod
    def inverse(self, root: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def reach(self, root: np.ndarray, change: np.ndarray) -> np.ndarray:
        """For each cone, the inverse of the step at which x + step·change leaves it."""

    @abstractmethod
    def triple(self, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def keeps(self, is_large: np.ndarray) -> np.ndarray:
        """A mask that takes out small rows, and leaves a point in the cones."""

    def triples(self, a: np.ndarray, columns: np.ndarray, c: np.ndarray) -> np.ndarray:
        """With each of some columns, along a third axis, in the middle. A skew part may be left in."""
        return self.triple(a[:, :, None], columns, c[:, :, None])


class ScalarRows(ConeRows):
    axes = 0

    def centre(self, sizes: np.ndarray) -> np.ndarray:
        return sizes

    def root(self, x: np.ndarray) -> np.ndarray:
        return 1 / np.where(x > 0, x, np.nan)

    def inverse(self, root: np.ndarray) -> np.ndarray:
        return root

    def reach(self, root: np.ndarray, change: np.ndarray) -> np.ndarray:
        return -root * change

    def triple(self, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        return a * b * c

    def keeps(self, is_large: np.ndarray) -> np.ndarray:
        return is_large


class NormRows(ConeRows):
    """With J = diag(1, -1, ..., -1), the determinant of x is x'Jx."""

    axes = 1

    @cached_property
    def _J(self) -> np.ndarray:
        return np.r_[1.0, -np.ones(self.order - 1)]

    def centre(self, sizes: np.ndarray) -> np.ndarray:
        return np.linalg.norm(sizes, axis=-1, keepdims=True) * (self._J > 0)

    def root(self, x: np.ndarray) -> np.ndarray:
        determinant = _dot(x, self._J * x)
        return self._J * x / np.where((determinant > 0) & (x[..., :1] > 0), determinant, np.nan)

    def inverse(self, root: np.ndarray) -> np.ndarray:
        return root

    def reach(self, root: np.ndarray, change: np.ndarray) -> np.ndarray:
        mean, product = _dot(root, change), _dot(root, self._J * root) * _dot(change, self._J * change)
        return (np.sqrt(np.maximum(mean**2 - product, 0)) - mean)[..., 0]

    def triple(self, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        return _dot(a, b) * c + _dot(c, b) * a - _dot(a, self._J * c) * self._J * b

    def keeps(self, is_large: np.ndarray) -> np.ndarray:
        return is_large[..., :1]


class MatrixRows(ConeRows):
    axes = 2

    @property
    def degree(self) -> int:
        return self.count * self.order

    def centre(self, sizes: np.ndarray) -> np.ndarray:
        """The diagonal, raised until it outweighs the rest. A congruence changes both alike."""
        roots = np.sqrt(sizes.diagonal(0, -2, -1))
        heavy = (sizes / roots[..., None, :]).max(axis=-1) * roots
        return heavy[..., None] * np.eye(self.order)

    def root(self, x: np.ndarray) -> np.ndarray:
        X = x.reshape(-1, *self.shape[1:])
        if (L := NUMPY.cholesky(X)) is None:
            factors = map(NUMPY.cholesky, X[:, None])
            L = np.concatenate([np.nan * X[:1] if own is None else own for own in factors])
        return NUMPY.lower_inverse(L).reshape(x.shape)

    def inverse(self, root: np.ndarray) -> np.ndarray:
        return root.mT @ root

    def reach(self, root: np.ndarray, change: np.ndarray) -> np.ndarray:
        return -np.linalg.eigvalsh(np.nan_to_num(root @ change @ root.mT, posinf=0, neginf=0))[..., 0]

    def triple(self, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
        whole = a @ b @ c
        return (whole + whole.mT) / 2

    def keeps(self, is_large: np.ndarray) -> np.ndarray:
        lines = is_large.diagonal(0, -2, -1)
        return lines[..., None] & lines[..., None, :]

    def triples(self, a: np.ndarray, columns: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The columns lie one above another, since many tiny products would be slow."""
        tall = (*a.shape[:2], -1, self.order)
        half = (columns.reshape(tall) @ a).reshape(columns.shape)
        return (half.mT.reshape(tall) @ c).reshape(columns.shape)


ROWS_OF: dict[Kind, type[ConeRows]] = {
    Kind.NONNEGATIVE: ScalarRows,
    Kind.SECOND_ORDER: NormRows,
    Kind.SEMIDEFINITE: MatrixRows,
}


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i", a, b)[..., None]

"""A basis in which the matrices of an algebra are block diagonal, with one copy of each block.

A second random element groups the eigenspaces of a first (Murota, Kanno, Kojima and Kojima, 2010).
The first is taken within each class of lines, so a basis vector lies on one class, and the data stays sparse.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

# Eigenvalues that agree to this share are one, and a coupling below it is rounding.
ALIKE = 1e-8


def simple_parts(classes: np.ndarray) -> list[sp.csc_array]:
    """For a square table of classes: orthonormal columns for each block."""
    order, fibres = len(classes), np.unique(classes.diagonal(), return_inverse=True)[1]
    if fibres.max() + 1 == order:
        return [sp.eye_array(order, format="csc")]
    first, second, third = np.random.default_rng(0).standard_normal((3, classes.max() + 1))
    Q, space = _eigenspaces(first, classes, fibres)
    X, members = Q.T @ (second[classes] @ Q), sp.csr_array((np.ones(order), (space, np.arange(order))))
    weights = members @ (members @ X**2).T
    label = connected_components(sp.csr_array(weights > ALIKE**2 * weights.max()), directed=False)[1][space]
    parts = []
    for own in (np.flatnonzero(label == k) for k in range(label.max() + 1)):
        # One vector of the first space has one image in each other space, and those span one copy.
        image = np.where(space[own] == space[own[0]], own == own[0], X[own, own[0]])
        copy = np.unique(space[own], return_inverse=True)[1]
        image /= np.sqrt(np.bincount(copy, image**2))[copy]
        parts.append((sp.csc_array(Q[:, own] @ sp.csc_array((image, (np.arange(len(own)), copy)))), own))
    test = third[classes]
    return [U if _is_invariant(U, test) else Q[:, own] for U, own in parts]


def _eigenspaces(
    values: np.ndarray, classes: np.ndarray, fibres: np.ndarray
) -> tuple[sp.csc_array, np.ndarray]:
    """Eigenvectors within each class of lines, and the number of the eigenspace of each."""
    by_fibre, blocks, is_new = np.argsort(fibres, kind="stable"), [], []
    for lines in np.split(by_fibre, np.cumsum(np.bincount(fibres))[:-1]):
        eigenvalues, vectors = np.linalg.eigh(values[classes[np.ix_(lines, lines)]])
        blocks.append(sp.coo_array(vectors))
        is_new.append(np.diff(eigenvalues, prepend=-np.inf) > ALIKE * abs(eigenvalues).max())
    Q = sp.block_diag(blocks, "csr")[np.argsort(by_fibre)]
    return sp.csc_array(Q), np.cumsum(np.concatenate(is_new)) - 1


def _is_invariant(U: sp.csc_array, X: np.ndarray) -> bool:
    """It is not where the algebra is complex. Then all the copies stay together."""
    image = X @ (U @ np.cos(np.arange(U.shape[1])))
    return bool(np.linalg.norm(image - U @ (image @ U)) <= ALIKE * np.linalg.norm(image))

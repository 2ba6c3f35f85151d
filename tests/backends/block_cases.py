"""Coordinate blocks of every shape, and a nonlinear block that relies on the protocol's defaults."""

import numpy as np

from pennon._linalg.arrays import arrays_like
from pennon._problem.data import NO_VARIABLE, Entries
from pennon.protocols import MatrixBlock
from pennon_backends.blocks import CoordinateBlock


def full(random, order):
    X = random.standard_normal((order, order))
    return X + X.T


def thin(random, order):
    X = np.zeros((order, order))
    X[tuple(random.integers(order, size=(2, 3)))] = random.standard_normal(3)
    return X + X.T


def single(random, order):
    X = np.zeros((order, order))
    X[tuple(random.integers(order, size=2))] = random.standard_normal()
    return X + X.T


def cross(random, order):
    X = np.zeros((order, order))
    X[random.integers(4, size=2)] = random.standard_normal((2, order))
    return X + X.T


def sparse_crosses(random, order):
    X, rows = np.zeros((order, order)), random.integers(order, size=(random.integers(1, 4), 1))
    X[rows, random.integers(order, size=(len(rows), 10))] = random.standard_normal((len(rows), 10))
    return X + X.T


def antidiagonal(random, order):
    X = np.eye(order, k=random.integers(-order // 2, order // 2))[::-1] * random.standard_normal(order)
    return X + X.T


def rank_one(random, order):
    b = np.zeros(order)
    b[random.integers(order, size=3)] = random.standard_normal(3)
    return random.choice([-1, 1]) * np.outer(b, b)


# For each inequality of a batch, the kind of matrix of each term. A pair of variables is a bilinear term.
SMALL = [{0: full, 2: full, 3: thin}]
PADDED = [{1: full}, {0: full, 1: thin, 4: full}, {2: thin, 4: full}]
BILINEAR = [{0: full, (0, 0): full, (0, 3): thin, (2, 3): full}]
BILINEAR_PADDED = [{(0, 1): full}, {1: thin, (1, 4): full, (3, 3): thin}, {2: full}]
THIN = [dict.fromkeys(range(1, 15), thin)]
FULL = [dict.fromkeys(range(1, 15), full)]
MIXED = [{i: thin if i % 3 else full for i in range(1, 15)}]
RANK_ONE = [dict.fromkeys(range(1, 15), rank_one)]

# The terms, the order, and the formulas that assemble the Hessian. Those of order 80 are too large to stack.
CASES = {
    "small": (SMALL, 4, {"Stacked"}),
    "order one": (SMALL, 1, {"Stacked"}),
    "same variables": (SMALL * 3, 4, {"Stacked"}),
    "padded": (PADDED, 3, {"Stacked"}),
    "bilinear": (BILINEAR, 4, {"Stacked"}),
    "bilinear padded": (BILINEAR_PADDED, 3, {"Stacked"}),
    "wide batch": (
        [dict.fromkeys(range(40), single), dict.fromkeys(range(2, 38), single)],
        6,
        {"Kronecker"},
    ),
    "sparse batch": ([dict.fromkeys(range(k, k + 9), thin) for k in range(12)], 16, {"Stacked"}),
    "crosses, then full": ([dict.fromkeys(range(39), cross) | {39: full}], 60, {"ByCrosses", "ByProducts"}),
    "crosses and full": (
        [{i: cross if i % 9 else full for i in range(41)} | {(1, 2): cross}],
        60,
        {"ByCrosses", "ByProducts"},
    ),
    "sparse crosses": ([dict.fromkeys(range(41), sparse_crosses)], 60, {"ByCrosses", "ByEntryPairs"}),
    "moments": ([dict.fromkeys(range(41), antidiagonal)], 100, {"BySandwiches", "ByEntryPairs"}),
    "thin": (THIN, 80, {"ByRows", "ByEntryPairs"}),
    "full": (FULL, 80, {"ByProducts"}),
    "mixed": (MIXED, 80, {"ByRows", "ByProducts", "ByEntryPairs"}),
    "rank one": (RANK_ONE, 80, {"RankOne"}),
    "nearly all of rank one": ([RANK_ONE[0] | {7: thin}], 80, {"ByRows", "ByEntryPairs"}),
    "large bilinear": (
        [MIXED[0] | {(1, 2): thin, (4, 4): thin}],
        80,
        {"ByRows", "ByProducts", "ByEntryPairs"},
    ),
}
N_VARIABLES = 41


def coordinate_block(case, chunk=2**17, like=None, is_complex=False):
    """The block, and a function that computes its value from the dense matrices."""
    batch, order, _ = CASES[case]
    random, terms, entries = np.random.default_rng(1), [], []
    for k, kinds in enumerate(batch):
        for key, kind in (kinds | {NO_VARIABLE: full}).items():
            i, j = key if isinstance(key, tuple) else (key, NO_VARIABLE)
            matrix = kind(random, order)
            if is_complex:  # a congruence, which keeps the pattern and the rank
                phases = np.exp(1j * random.uniform(0, 6, order))
                matrix = matrix * np.where(np.eye(order), 1, np.outer(phases, phases.conj()))
            row, column = np.nonzero(np.triu(matrix))
            terms.append((k, i, j, -matrix if i == NO_VARIABLE else matrix))
            entries.append(
                Entries(*(np.full(len(row), v) for v in (k, i, j)), row, column, matrix[row, column])
            )

    def value(x):
        result, factors = np.zeros((len(batch), order, order), terms[0][-1].dtype), np.r_[x, 1]
        for k, i, j, matrix in terms:
            result[k] += factors[i] * factors[j] * matrix
        return result

    block = CoordinateBlock(arrays_like(like), N_VARIABLES, len(batch), order, Entries.join(entries), chunk)
    return block, value


class Discs(MatrixBlock):
    """[[1, x[i]], [x[i], 2 - exp(x[j])]] ⪰ 0 for (i, j) = (0, 1) and (2, 3): x[i]² + exp(x[j]) <= 2."""

    count, order, is_linear = 2, 2, False
    variables = np.array([[0, 1], [2, 3]])

    def __init__(self, x=(0, 0, 0, 0)):
        self.slope = -np.exp(np.array(x)[1::2])

    def value(self, x):
        return np.array([[[1, a], [a, 2 - np.exp(b)]] for a, b in x.reshape(2, 2)])

    def linearize(self, x):
        return type(self)(x)

    def apply(self, v):
        return np.array([[[0, a], [a, s * b]] for (a, b), s in zip(v.reshape(2, 2), self.slope, strict=True)])

    def adjoint(self, W):
        return np.stack([W[:, 0, 1] + W[:, 1, 0], self.slope * W[:, 1, 1]], axis=1).ravel()

    def curvature_pattern(self):
        return np.array([1, 3]), np.array([1, 3])

    def curvature(self, W):
        return self.slope * W[:, 1, 1]

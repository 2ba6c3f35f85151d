"""Read SeDuMi's problem, min c'x with Ax = b and x in K, as its dual: max b'y with c - A'y in K*."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from pennon._io import limits
from pennon._io.sedumi.cones import SedumiCones, check_listed, read_cones
from pennon._io.sedumi.dual import dual_problem
from pennon._io.sedumi.matlab import Value, as_matrix, read_variables
from pennon._problem.problem import Problem
from pennon._runtime.errors import InputError


def read_sedumi(content: bytes, name: str) -> Problem:
    """The Problem whose x is SeDuMi's y, and whose multipliers are SeDuMi's x."""
    try:
        return dual_problem(*_data(read_variables(content, ("A", "At", "b", "c", "C", "K"))))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _data(variables: dict[str, Value]) -> tuple[SedumiCones, np.ndarray, sp.coo_array]:
    """K, b, and the matrix that takes (1, y) to c - A'y."""
    for names in (("A", "At"), ("b",), ("c", "C"), ("K",)):
        if not any(name in variables for name in names):
            raise InputError(
                f"it has no variable {names[0]}; a SeDuMi problem has A or At, b, c and K. "
                "If those are fields of a structure, as from YALMIP's export, save it with -struct"
            )
    K = read_cones(variables["K"])
    At = _constraints(variables, K.length)
    limits.require_rows(At.shape[1] + K.n_vectors + int(K.orders.sum()), "constraints and cones")
    check_listed("ycomplex", K.complex_y, At.shape[1], "constraints")
    b = _column("b", variables["b"], At.shape[1], "A has that many constraints")
    cost = "c" if "c" in variables else "C"
    c = _column(cost, variables[cost], K.length, "K describes that many variables")
    for name, matrix in (("A", At), ("b", b), (cost, c)):
        if np.iscomplexobj(matrix) and not K.is_complex:
            raise InputError(
                f"{name} is complex, but its imaginary part would be ignored, "
                "since K has no scomplex, xcomplex or ycomplex"
            )
    row, column = np.r_[c.row, At.row].astype(np.int64), np.r_[c.col, 1 + At.col.astype(np.int64)]
    slack = sp.coo_array((np.r_[c.data, -At.data], (row, column)), shape=(K.length, 1 + At.shape[1]))
    return K, b.toarray()[:, 0], slack


def _constraints(variables: dict[str, Value], n_columns: int) -> sp.coo_array:
    """A', which is conjugated. As in SeDuMi, the shape tells how it is stored; the name only breaks a tie."""
    name = "A" if "A" in variables else "At"
    matrix = as_matrix(name, variables[name])
    At = matrix.T.conj() if name == "A" else matrix
    if n_columns not in At.shape:
        raise InputError(f"K describes {n_columns} variables, but {name} has shape {matrix.shape}")
    return At if At.shape[0] == n_columns else At.T.conj()


def _column(name: str, value: Value, length: int, reason: str) -> sp.coo_array:
    vector = as_matrix(name, value)
    if vector.nnz == 0 and math.prod(vector.shape) <= 1:  # SeDuMi takes 0 for a vector of zeros
        return sp.coo_array((length, 1))
    if vector.shape not in ((length, 1), (1, length)):
        raise InputError(
            f"{name} must be a vector of length {length}, as {reason}, but has shape {vector.shape}"
        )
    return vector if vector.shape[1] == 1 else vector.T

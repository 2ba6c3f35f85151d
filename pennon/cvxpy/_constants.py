"""The numbers in a model, where CVXPY would warn about them or lose them."""

from __future__ import annotations

from typing import Any

import cvxpy as cp


def value_of(expression: Any) -> Any:
    """Its `value`, without the warning that CVXPY gives for reading that of a sparse leaf."""
    leaves = [
        leaf for leaf in expression.variables() + expression.parameters() if leaf.sparse_idx is not None
    ]
    if any(leaf.value_sparse is None for leaf in leaves):
        return None
    constants = {id(leaf): cp.Constant(leaf.value_sparse.toarray()) for leaf in leaves}
    return (expression.tree_copy(constants) if leaves else expression).value


def keep_real_parts(model: cp.Problem | None) -> None:
    """CVXPY takes a complex constant for imaginary, and drops its real part, if that is below 1e-5."""
    for constant in model.constants() if model else ():
        if constant.is_complex() and constant.is_imag() and abs(constant.value.real).max() > 0:
            constant._imag = False

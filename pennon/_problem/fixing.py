"""A problem in which some variables have been given their values, and the same about another origin."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pennon._linalg.selection import CANCELLATION, clean_sum
from pennon._problem.data import NO_VARIABLE, Entries, ProblemData
from pennon._problem.problem import sum_repeats


def fixed(data: ProblemData, chosen: np.ndarray, values: np.ndarray) -> ProblemData:
    """They stay, between equal bounds. A product with one of them is linear, so the rest may be convex."""
    lower, upper, x, at = data.lower.copy(), data.upper.copy(), np.zeros(data.n + 1), data.entries
    lower[chosen] = upper[chosen] = x[chosen] = values
    is_fixed = np.isin(np.arange(data.n + 1), chosen)  # the last place takes NO_VARIABLE
    if (is_linear := (at.second != NO_VARIABLE) & (is_fixed[at.variable] | is_fixed[at.second])).any():
        kept, gone = np.where(is_fixed[at.variable], [at.second, at.variable], [at.variable, at.second])
        at = replace(
            at,
            variable=np.where(is_linear, kept, at.variable),
            second=np.where(is_linear, NO_VARIABLE, at.second),
            value=np.where(is_linear, x[gone], 1.0) * at.value,
        )
        at = sum_repeats(at)
    free, slope = sp.diags_array(1.0 * ~is_fixed[:-1]), data.H @ x[:-1]
    H = sp.csr_array(free @ data.H @ free)
    H.eliminate_zeros()
    own = {"c": data.c + slope, "H": H, "constant": data.constant - float(slope @ x[:-1]) / 2}
    return replace(data, lower=lower, upper=upper, entries=at.where(at.value != 0), **own)


def about(data: ProblemData, origin: np.ndarray) -> ProblemData:
    """The problem in x - origin, which has the same multipliers.

    No variable that moves may be in H, in a product or in a user's own block.
    """
    at = data.entries
    shares = replace(at, variable=at.second, value=-np.append(origin, 0.0)[at.variable] * at.value)
    terms = Entries.join([at, shares[shares.value != 0]])
    sums, sizes = sum_repeats(terms), sum_repeats(replace(terms, value=abs(terms.value)))
    lower, upper = (
        np.where(np.isfinite(side), clean_sum(side, data.B, -origin), side)
        for side in (data.row_lower, data.row_upper)
    )
    return replace(
        data,
        constant=data.objective(origin),
        lower=data.lower - origin,
        upper=data.upper - origin,
        row_lower=lower,
        row_upper=upper,
        entries=sums.where(abs(sums.value) > CANCELLATION * sizes.value),
        cones=data.cones.about(origin),
        nonsymmetric=data.nonsymmetric.about(origin),
    )

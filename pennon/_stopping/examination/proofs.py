"""Whether a certificate that was found on the cliques still holds for the whole matrices.

It held to rounding there. The completion of a multiplier may cost digits, down to TOLERANCE of the terms.
"""

from __future__ import annotations

import numpy as np

from pennon._cones.cone import NO_TERMS
from pennon._linalg.definite import negative_part
from pennon._problem.data import ProblemData
from pennon._problem.multipliers import Multipliers
from pennon._stopping.certificates import ROUNDING, TOLERANCE
from pennon._stopping.examination import terms


def is_contradiction(data: ProblemData, x: np.ndarray, W: Multipliers) -> bool:
    """Whether the constraints, linearised at x and weighted by W, add up to 0 >= 1 or nearly so."""
    image, products = terms.combination(data, x, W)
    vanishes = (abs(image) <= TOLERANCE * terms.combination_sizes(data, x, W)).all()
    return bool(vanishes and x @ image - products.sum() > 0.5)


def never_tightens(data: ProblemData, x: np.ndarray, d: np.ndarray) -> bool:
    """Whether the terms in t and t² of A(x + td) are semidefinite. Only the entries were decomposed."""
    at, x, d = data.entries, np.r_[x, 1.0], np.r_[d, 0.0]
    slopes = d[at.variable] * x[at.second] + x[at.variable] * d[at.second]
    for values in (at.value * slopes, at.value * d[at.variable] * d[at.second]):
        A, sizes = terms.matrix_of(data, values), terms.matrix_of(data, abs(values))
        A = A.multiply(abs(A) > ROUNDING * sizes)
        if not negative_part(terms.relative(A, sizes.diagonal() + NO_TERMS), TOLERANCE) <= TOLERANCE:
            return False
    return True

"""An MPS file as a Problem: optimise c'x + x'Qx/2 + constant, within ranges of rows and bounds."""

from __future__ import annotations

import re

import numpy as np
import scipy.sparse as sp

from pennon._io import limits
from pennon._io.mps.fields import Fields
from pennon._io.mps.layout import MpsText
from pennon._io.mps.lines import Fault
from pennon._io.mps.sections import Coordinates, Sections
from pennon._problem.problem import Problem
from pennon._problem.repeats import first_repeat
from pennon._problem.validation import differ
from pennon._runtime.errors import InputError

# PuLP states the sense only in this comment.
_MAXIMIZE_COMMENT = re.compile(rb"\*SENSE:Maximize\s", re.IGNORECASE)


def read_mps(content: bytes, name: str) -> Problem:
    """A file in the fixed layout is a free one too, unless its names hold blanks."""
    limits.require_reading(name, content.count(b"\n") * limits.MEMORY_PER_LINE)
    layout, faults = MpsText(content.rstrip(b"\x1a")), []
    limits.require_reading(name, len(layout.lines.fields) * limits.MEMORY_PER_FIELD)
    for is_fixed in (False, True):
        file = Sections()
        try:
            file.read(layout.sections(is_fixed))
            return _problem(file, bool(_MAXIMIZE_COMMENT.match(content)))
        except Fault as fault:
            faults.append((file.reached, fault.line or file.reached, fault.cause))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    _, line, cause = max(faults, key=lambda fault: fault[0])  # the layout that fitted for longer
    raise InputError(f"{name}, line {line}: {cause}")


def _problem(file: Sections, maximize: bool) -> Problem:
    m, n, objective = len(file.rows), len(file.columns), file.objective()
    limits.require_rows(m + n, "constraints and variables")
    _refuse_misspelt_columns(file)
    A = _matrix(file.linear, file.rows, file.columns)
    rhs, ranges = (file.vectors.get(section, np.full(m, np.nan)) for section in ("RHS", "RANGES"))
    rhs = np.where(np.isnan(rhs), 0.0, rhs)
    problem = Problem(
        A[[objective]].toarray()[0] if objective >= 0 else np.zeros(n),
        _hessian(file),
        bounds=file.bounds.with_defaults(n, file.marked),
        constant=0.0 - rhs[objective] if objective >= 0 else 0.0,
        maximize=maximize if file.maximize is None else file.maximize,
        integer=np.union1d(file.marked, file.bounds.column[file.bounds.is_integer]),
    )
    kept = np.flatnonzero(file.kinds != b"N")
    B = A[kept]
    problem.add_linear(B, *(side[kept] for side in _sides(file, rhs, ranges)))
    return problem


def _refuse_misspelt_columns(file: Sections) -> None:
    """HiGHS leaves a column out of COLUMNS if only Q has it. Its square then tells it from a slip."""
    row, column = file.quadratic.row, file.quadratic.column
    if (wrong := np.setdiff1d(np.fromiter(file.undeclared, np.int64), row[row == column])).size:
        raise Fault(f"the column {file.columns.shown(wrong[0])} is not in COLUMNS", file.undeclared[wrong[0]])


def _sides(file: Sections, rhs: np.ndarray, R: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A range R stretches a row by |R|: L downwards, G upwards, and E as the sign of R says."""
    kinds = file.kinds
    if (wrong := np.isinf(rhs) & ~np.isnan(R)).any():
        raise Fault(f"the row {file.rows.shown(wrong.argmax())} has a range but no finite right-hand side")
    width = np.where(np.isnan(R), np.where(kinds == b"E", 0.0, np.inf), abs(R))
    is_downwards = (kinds == b"L") | ((kinds == b"E") & (R < 0))
    other = np.where(np.isinf(rhs), 0.0, rhs) + np.where(is_downwards, -width, width)
    return np.where(is_downwards, other, rhs), np.where(is_downwards, rhs, other)


def _hessian(file: Sections) -> sp.csr_array | None:
    """QUADOBJ gives an entry or its mirror, or both. QMATRIX must give both."""
    row, column, value, line = file.quadratic
    if not len(value):
        return None
    Q = _matrix(file.quadratic, file.columns, file.columns)
    mirror = Q[column, row]
    is_alone = (mirror == 0) & file.is_triangle
    if (wrong := differ(value, mirror, abs(value)) & ~is_alone).any():
        k = int(wrong.argmax())
        entry = f"({file.columns.shown(row[k])}, {file.columns.shown(column[k])})"
        advice = "" if mirror[k] else ". QMATRIX takes the whole matrix, and QUADOBJ one triangle"
        raise Fault(f"the entry {entry} is {value[k]}, but its mirror is {mirror[k]}{advice}", line[k])
    return Q + sp.csr_array((value[is_alone], (column[is_alone], row[is_alone])), shape=Q.shape)


def _matrix(given: Coordinates, rows: Fields, columns: Fields) -> sp.csr_array:
    row, column, value, line = given
    if repeat := first_repeat([column, row]):
        earlier, later = repeat
        entry = f"({rows.shown(row[later])}, {columns.shown(column[later])})"
        raise Fault(f"the entry {entry} was already given on line {line[earlier]}", line[later])
    return sp.csr_array((value, (row, column)), shape=(len(rows), len(columns)))

"""The sections of a CBF file, checked against each other."""

from __future__ import annotations

import itertools
import math
import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pennon._io import limits
from pennon._io.cbf.sections import Section, split_sections
from pennon._io.text import Text, float_or_nan

VERSIONS = range(1, 5)
(
    FREE,
    NONNEGATIVE,
    NONPOSITIVE,
    ZERO,
    QUADRATIC,
    ROTATED,
    TRIANGLE,
    EXPONENTIAL,
    DUAL_EXPONENTIAL,
    POWER,
    DUAL_POWER,
) = range(11)
CONE_NAMES = ("F", "L+", "L-", "L=", "Q", "QR", "SVECPSD", "EXP", "EXP*", "POW", "POW*")
# Where the weights of a power cone are listed. Its name begins with its place there, as in @0:POW.
WEIGHT_LISTS = {POWER: "POWCONES", DUAL_POWER: "POW*CONES"}
_PLACE = re.compile(r"@([0-9]{1,18}):(?=POW)")

# The indices of each list of coefficients. A row and a column are those of the matrix named before them.
INDICES = {
    "OBJFCOORD": ("matrix variable", "row", "column"),
    "OBJACOORD": ("variable",),
    "FCOORD": ("constraint", "matrix variable", "row", "column"),
    "ACOORD": ("constraint", "variable"),
    "BCOORD": ("constraint",),
    "HCOORD": ("matrix constraint", "variable", "row", "column"),
    "DCOORD": ("matrix constraint", "row", "column"),
}
_KEYWORDS = {
    "VER",
    "OBJSENSE",
    "PSDVAR",
    "VAR",
    "PSDCON",
    "CON",
    "INT",
    "OBJBCOORD",
    *INDICES,
    *WEIGHT_LISTS.values(),
}
_UNSUPPORTED_CONES = {
    "GMEAN": "a geometric mean cone",
    "ONENORM": "a 1-norm cone",
    "INFNORM": "an infinity-norm cone",
}


class CbfCones(NamedTuple):
    kinds: np.ndarray
    sizes: np.ndarray
    weights: list[np.ndarray]  # of each power cone

    @property
    def length(self) -> int:
        return int(self.sizes.sum())


@dataclass(frozen=True)
class CbfFile:
    """`lists` has the indices and then the values for each keyword of INDICES, with row >= column."""

    maximize: bool
    constant: float
    variables: CbfCones
    constraints: CbfCones
    matrix_variables: np.ndarray  # the order of each
    matrix_constraints: np.ndarray
    lists: dict[str, list[np.ndarray]]
    integers: np.ndarray


def parse_cbf(content: bytes, name: str) -> CbfFile:
    """Parse decompressed content. `name` is for the messages."""
    limits.require_reading(name, content.count(b"\n") * limits.MEMORY_PER_LINE)
    text = Text(content, name)
    sections = _known_sections(text)
    weights = {kind: _weights(sections.get(keyword)) for kind, keyword in WEIGHT_LISTS.items()}
    variables, constraints = _cones(sections.get("VAR"), weights), _cones(sections.get("CON"), weights)
    matrix_variables, matrix_constraints = _orders(sections.get("PSDVAR")), _orders(sections.get("PSDCON"))
    rows = {
        "VAR": variables.length,
        "CON": constraints.length,
        "PSDVAR": sum(order * (order + 1) // 2 for order in matrix_variables.tolist()),
        "PSDCON": int(matrix_constraints.sum()),
    }
    if any(rows.values()):
        largest = sections[max(rows, key=rows.__getitem__)]
        text.require_rows(largest.start, sum(rows.values()), "variables and constraints")
    extents = {"variable": variables.length, "constraint": constraints.length}
    orders = {"matrix variable": matrix_variables, "matrix constraint": matrix_constraints}
    lists = {key: _list(sections.get(key), names, extents, orders) for key, names in INDICES.items()}
    objective = _is_maximum(sections["OBJSENSE"]), _constant(sections.get("OBJBCOORD"))
    integers = _integers(sections.get("INT"), variables.length)
    return CbfFile(*objective, variables, constraints, matrix_variables, matrix_constraints, lists, integers)


def _known_sections(text: Text) -> dict[str, Section]:
    sections: dict[str, Section] = {}
    for section in split_sections(text, {*_KEYWORDS, "CHANGE"}):
        keyword = section.keyword
        if keyword == "CHANGE":
            raise section.error("CHANGE asks for a sequence of problems, which pennon does not support")
        elif keyword not in _KEYWORDS:
            raise section.error(f"expected numbers or a keyword of CBF, but found {keyword[:30]!r}")
        elif sections.setdefault(keyword, section) is not section:
            raise section.error(
                f"{keyword} was already given on line {text.line_number(sections[keyword].start)}"
            )
        elif keyword == "VER" and (version := section.count(section.only_field("a version"))) not in VERSIONS:
            raise section.error(
                f"pennon reads the versions {VERSIONS[0]} to {VERSIONS[-1]} of CBF, not {version}"
            )
    if "OBJSENSE" not in sections:
        raise text.error_at_end("the file has no OBJSENSE, to say MIN or MAX")
    return sections


def _is_maximum(section: Section) -> bool:
    field = section.only_field("MIN or MAX")
    if section.word(field) not in ("MIN", "MAX"):
        raise section.text.error(
            field.start(), f"OBJSENSE is MIN or MAX, not {section.text.quote(field.start())}"
        )
    return section.word(field) == "MAX"


def _constant(section: Section | None) -> float:
    if section is None:
        return 0.0
    field = section.only_field("a number")
    return float(section.text.numbers([field[0]], field.start(), "the objective's constant")[0])


def _orders(section: Section | None) -> np.ndarray:
    if section is None:
        return np.zeros(0, np.int64)
    (count,) = section.counts(1, "the number of matrices")
    found = section.each_line(lambda line: section.count(*section.fields(line, 1, "an order")))
    orders = np.fromiter(found, np.int64)
    section.expect(count, len(orders), "matrices")
    return orders


def _weights(section: Section | None) -> list[np.ndarray]:
    """Each set is a count, and then a weight on each line."""
    if section is None:
        return []
    (count, length), text, sets = section.counts(2, "the number of sets and of weights"), section.text, []
    for line in section.lines:
        weights = []
        for _ in range(section.count(*section.fields(line, 1, "the number of weights"))):
            (field,) = section.fields(next(section.lines, None), 1, "a weight")
            weights.append(float_or_nan(field[0]))
            if not 0 < weights[-1] < math.inf:
                text.numbers([field[0]], field.start(), "a weight")  # which refuses what is no finite number
                raise text.error(field.start(), f"a weight must be positive, not {text.quote(field.start())}")
        sets.append(np.array(weights))
    section.expect(count, len(sets), "sets of weights")
    section.expect(length, sum(map(len, sets)), "weights")
    return sets


def _cones(section: Section | None, weights: dict[int, list[np.ndarray]]) -> CbfCones:
    if section is None:
        return CbfCones(np.zeros(0, np.int64), np.zeros(0, np.int64), [])
    length, count = section.counts(2, "the number of scalars and of cones")
    found = itertools.chain.from_iterable(section.each_line(lambda line: _cone(section, line, weights)))
    kinds, sizes, places = np.fromiter(found, np.int64).reshape(-1, 3).T
    cones = CbfCones(kinds, sizes, [weights[kinds[k]][places[k]] for k in np.flatnonzero(places >= 0)])
    section.expect(count, len(cones.sizes), "cones")
    section.expect(length, cones.length, "scalars in its cones")
    return cones


def _cone(
    section: Section, line: re.Match[bytes], weights: dict[int, list[np.ndarray]]
) -> tuple[int, int, int]:
    """Its kind, its size, and the place of its weights or -1."""
    first, second = section.fields(line, 2, "a cone and its size")
    name, size, text, place = section.word(first), section.count(second), section.text, -1
    if prefix := _PLACE.match(name):
        name, place = name[prefix.end() :], int(prefix[1])
    if name not in CONE_NAMES:
        known = [f", {meaning}," for part, meaning in _UNSUPPORTED_CONES.items() if part in name]
        cause = f"{text.quote(line.start())}{''.join(known[:1])} is not supported"
        raise text.error(line.start(), f"{cause}; the cones are {', '.join(CONE_NAMES)}")
    kind = CONE_NAMES.index(name)
    least = {QUADRATIC: 1, ROTATED: 2}.get(kind, 0)
    if kind in weights and not (0 <= place < len(weights[kind]) and (least := len(weights[kind][place]))):
        cause = f"{text.quote(line.start())} names no weights in {WEIGHT_LISTS[kind]}"
        raise text.error(line.start(), f"{cause}; @0:{name} would take the first set")
    is_no_triangle = kind == TRIANGLE and math.isqrt(8 * size + 1) ** 2 != 8 * size + 1
    if is_no_triangle or size < least or (kind in (EXPONENTIAL, DUAL_EXPONENTIAL) and size != 3):
        raise text.error(line.start(), f"no cone {section.word(first)} has size {size}")
    return kind, size, place


def _integers(section: Section | None, n: int) -> np.ndarray:
    if section is None:
        return np.zeros(0, np.int64)
    table = section.table("variable")
    integers = table.take("variable", 0, n - 1)
    table.refuse_repeats([integers], "this variable")
    return integers


def _list(
    section: Section | None, names: tuple[str, ...], extents: dict[str, int], orders: dict[str, np.ndarray]
) -> list[np.ndarray]:
    if section is None:
        return [*np.zeros((len(names), 0), np.int64), np.zeros(0)]
    table = section.table(*names, "value")
    indices, extent = [], dict[str, int | np.ndarray](extents)
    for name in names:
        indices.append(table.take(name, 0, (len(orders[name]) if name in orders else extent[name]) - 1))
        if name in orders:
            extent["row"] = extent["column"] = orders[name][indices[-1]]
    if is_symmetric := "row" in names:
        indices[-2:] = np.maximum(*indices[-2:]), np.minimum(*indices[-2:])
    table.refuse_repeats(indices, "this entry or its mirror" if is_symmetric else "this entry")
    return [*indices, table.value]

"""What the default run measures."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

AUTO = "auto"
VARIABLES, ORDER, SIZE = "variables", "order", "size"
# Below this, some families have no member.
SMALLEST_SIZE = 10


class Study(NamedTuple):
    title: str
    smoke_size: int  # so small that the time is all overhead, which says nothing of growth
    sizes: tuple[int, ...]
    backends: Mapping[str, float] = {AUTO: inf}  # each with the largest size that is worth its time
    race_sizes: tuple[int, ...] = ()  # for the comparison with peers
    unit: str = VARIABLES  # what a size counts

    @property
    def takes_backends(self) -> bool:
        """A study of a block's order on `auto` alone measures a choice that a backend would restrict."""
        return self.unit != ORDER or len(self.backends) > 1


STUDIES = {
    "theta": Study(
        "Lovász theta", 100, (300, 1000, 3000, 10_000), {AUTO: inf, "dense": 3000, "cg": inf}, (1000, 2500)
    ),
    "maxcut": Study("Max-cut", 50, (200, 400, 800), {AUTO: inf, "dense": 800}, (200, 600)),
    "largecut": Study("Large max-cut", 500, (500, 2000, 6000, 20_000), unit=ORDER),
    "band": Study("Banded block", 500, (1000, 3000, 10_000, 100_000), race_sizes=(1000,), unit=ORDER),
    "chain": Study(
        "Chain of small blocks",
        100,
        (1000, 3000, 10_000),
        {AUTO: inf, "dense": 3000, "cholmod": inf, "superlu": inf},
        (500, 2000),
    ),
    "truss": Study("Truss design", 40, (300, 1200, 3200, 7200), {AUTO: inf, "dense": 3200}, (300, 1200)),
    "mesh": Study(
        "Finite-element sheet",
        700,
        (700, 2500, 10_000, 40_000),
        {AUTO: inf, "dense": 2500, "cholmod": inf, "superlu": 10_000, "cg": 10_000},
        unit=ORDER,
    ),
    "feedback": Study("Output feedback (BMI)", 20, (100, 300, 1000)),
    "qp": Study("Sparse QP", 100, (400, 1600, 10_000, 40_000), {AUTO: inf, "dense": 1600, "cg": 10_000}),
}


def study_of(name: str) -> Study:
    """A family of the user's own has no planned sizes, and only the user knows what its size counts."""
    return STUDIES.get(name) or Study(name, 0, (), unit=SIZE)


# A peer that has taken both these seconds and this many times pennon's time has lost, and is ended.
PEER_SECONDS, PEER_PATIENCE = 5, 10
# A peer may take this share of the memory, so that it fails before the machine starts to swap.
PEER_MEMORY = 0.5

# (family, backend, size), each to be solved within SHOWCASE_MEGABYTES.
SHOWCASES = (("chain", "cholmod", 100_000), ("theta", "cg", 100_000))
SHOWCASE_MEGABYTES = 2000

# On these families and backends, ten times the size may cost so many times the time and the memory.
LINEAR_CASES = (("chain", "cholmod"), ("band", AUTO))
TIME_GROWTH, MEMORY_GROWTH = 15, 12

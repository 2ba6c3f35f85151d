"""The relaxations that a tree may use, and the two kinds that the driver solves node by node."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from pennon._linalg.arrays import to_numpy
from pennon._linalg.selection import selection
from pennon._presolve.prices import STEPS, NewtonCost
from pennon._problem.data import ProblemData
from pennon._problem.progress import Start
from pennon._problem.result import Result, Status
from pennon._relaxation.constraints import ConstraintBatch, Kind, whole_steps
from pennon._relaxation.hierarchy import Hierarchy
from pennon._relaxation.polynomials import Polynomials
from pennon._relaxation.region import Region
from pennon._relaxation.statement import terms_of
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options, make_options
from pennon._solver.analysis import Analysis
from pennon._solver.bounding import relaxations
from pennon._solver.routes import Door, Forerunner
from pennon._solver.search import SOLVED, heed, quiet_solve
from pennon._tree.batched import Batched
from pennon._tree.blame import Blame
from pennon._tree.multiples import Multiples
from pennon._tree.nodes import Cutoffs, Legacy, Node, Relaxer

# What the driver takes beside its Newton steps, and a small relaxation of the hierarchy with its proof.
SETUP_SECONDS, HIERARCHY_SECONDS = 0.01, 0.2
# A batched relaxation has a dense Hessian, so it may have this many moments ...
MOST_MOMENTS = 1000
# ... or this many, if they stand in large matrices.
MOST_IN_MATRICES = 400
# With more terms than this, it takes seconds to set up.
MOST_TERMS = 300_000
# If a node is predicted to take more seconds than this, its dense arrays take hundreds of megabytes.
DEAREST = 1.0


def is_small(data: ProblemData) -> bool:
    """Whether a convex problem is worth rewriting as polynomials."""
    return terms_of(data) + data.sizes @ data.sizes <= MOST_TERMS


def lifted_relaxers(
    multiples: Multiples, is_cover: np.ndarray, memory_limit: float | None
) -> Iterator[Relaxer]:
    """From the cheapest on. A product in a matrix has no useful bound from its four corners alone."""
    n, problem, cover = multiples.n, multiples.problem, 1 + np.flatnonzero(is_cover)
    terms = len(problem.objective.row) + sum(len(batch.rows.row) for batch in problem.batches)
    growth = math.comb(len(cover) + 2, 2)
    fits_cover = 1 < growth <= min(MOST_IN_MATRICES / (n - len(cover) + 1), MOST_TERMS / max(terms, 1))
    in_matrices = any(b.kind is Kind.SEMIDEFINITE and (b.rows.degrees > 1).any() for b in problem.batches)
    moments = n + sum(math.comb(len(group) + 1, 2) for group in multiples.groups)

    def batched(
        name: str, fits: bool, added: Iterable[ConstraintBatch], splits_any: bool = True
    ) -> list[Relaxer]:
        relaxer = Batched(name, multiples, added, splits_any) if fits and terms <= MOST_TERMS else None
        return [relaxer] if relaxer and relaxer.seconds <= DEAREST else []

    by_cover = partial(
        batched, "constraints times bounds", fits_cover, multiples.of_cover(cover), splits_any=False
    )
    if in_matrices and (strongest := by_cover()):
        yield from strongest
        return
    yield from batched(
        "products of bounds", n + len(multiples.pairs) <= MOST_MOMENTS, multiples.of_pairs(multiples.pairs)
    )
    yield from batched("all second moments", n < moments <= MOST_IN_MATRICES, multiples.of_groups()) or [
        FirstOrderMoments(multiples, memory_limit)
    ]
    yield from [] if in_matrices else by_cover()


def convex_relaxer(
    judged: Judged, multiples: Multiples, root: Node, cutoffs: Cutoffs, meter: Meter
) -> Relaxer:
    """Batches, if they are predicted to be faster and can prove a bound."""
    if multiples.n <= MOST_MOMENTS and multiples.problem.is_whole:
        batched, blank = Batched(f"{judged.name}, in batches", multiples, []), replace(root, bound=-math.inf)
        if batched.seconds < judged.seconds and batched.solved([blank], cutoffs, meter)[0].bound > -math.inf:
            return batched
    return judged


def judged_bound(result: Result, sense: float, options: Options) -> float:
    """Of a convex problem: the dual objective, if the judge has found the multipliers feasible."""
    if result.status is Status.INFEASIBLE:
        return math.inf
    if result.status in SOLVED and result.errors.optimality <= options.stop_tolerance_2:
        return sense * result.objective - result._measures.duality_gap
    return -math.inf


class Judged(Relaxer):
    """A convex problem without its integrality, of any size and with any backend."""

    name = "the problem without its integers"

    def __init__(self, data: ProblemData, keywords: Mapping[str, Any], door: Door) -> None:
        """The `data` is a minimisation."""
        self._data, self._door, self._analysis, self._options = data, door, Analysis(), make_options(keywords)
        self._keywords = {**keywords, "task": None, "initial_u": None, "initial_p": None}
        self._forerunner: Forerunner | None = None
        self._start_bytes = 8.0 * (3 * data.n + 2 * data.B.shape[0] + data.sizes @ data.sizes)
        self.seconds = SETUP_SECONDS + STEPS * NewtonCost.of(data).step_seconds

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_analysis": Analysis(), "_forerunner": None}

    def solved(self, nodes: list[Node], cutoffs: Cutoffs, meter: Meter) -> list[Node]:
        return [self._solved(node, meter) for node in nodes]

    def close(self) -> None:
        self._analysis.close()

    def _solved(self, node: Node, meter: Meter) -> Node:
        data, start = self._data, self._start(node)
        lower, upper = np.array([data.lower, data.upper])
        lower[data.integers], upper[data.integers] = node.box[:, data.integers]
        driver = quiet_solve(
            replace(data, lower=lower, upper=upper), start or Start(), self._keywords, meter, math.inf,
            self._door, self._analysis, self._forerunner,
        )  # fmt: skip
        heed(result := driver.result())
        bound = max(node.bound, judged_bound(result, 1.0, self._options))
        # The published method takes more steps from a parent than from no start.
        if result.status is Status.OPTIMAL and self._options.is_accelerated:
            self._forerunner = driver.forerunner(self._forerunner)
            node = replace(node, start=Legacy(self.name, result._restart, self._start_bytes))
        return replace(node, bound=bound, point=np.nan_to_num(to_numpy(result.x)))


class FirstOrderMoments(Relaxer):
    """The first relaxations of `bound=True`, which keep the sparsity of a large problem."""

    name = "second moments, sparse"

    def __init__(self, multiples: Multiples, memory_limit: float | None) -> None:
        self._problem, self._blame, self._memory_limit = multiples.problem, Blame(multiples), memory_limit
        self._integers = np.flatnonzero(multiples.is_integer & multiples.is_factor)
        self.seconds = HIERARCHY_SECONDS * max(1.0, len(multiples.pairs) / MOST_IN_MATRICES)

    def solved(self, nodes: list[Node], cutoffs: Cutoffs, meter: Meter) -> list[Node]:
        return [self._solved(node, cutoffs, meter) for node in nodes]

    def _solved(self, node: Node, cutoffs: Cutoffs, meter: Meter) -> Node:
        problem, x = self._problem, np.clip(node.point, *node.box)
        batches, below = [*problem.near(x), self._steps(node)], problem.below(cutoffs.cutoff)
        region = Region.of(problem.objective, batches, below, node.box, x)
        for found in relaxations(region, Hierarchy(region, is_sparse=True), self._memory_limit, meter):
            node = replace(node, bound=max(node.bound, found.bound))
            node = node if found.moments is None else self._at(node, region, found.moments)
            if node.bound >= cutoffs.target:
                break
        return node

    def _steps(self, node: Node) -> ConstraintBatch:
        """From the lower ends of the integers. So a binary variable equals its square."""
        chosen = self._integers[np.isfinite(node.box[0, self._integers])]
        d = Polynomials.affine(selection(chosen, len(node.point)), -node.box[0, chosen])
        return whole_steps(d, Polynomials.monomials(np.zeros((d.count, 1), np.int64)))

    def _at(self, node: Node, region: Region, moments: sp.csr_array) -> Node:
        z, (i, j) = moments[:, [0]].toarray()[:, 0], self._blame.pairs.T
        point = region.centre + region.scale * z[1:]
        errors = (moments[i, j] - z[i] * z[j]) * region.scale[i - 1] * region.scale[j - 1]
        return replace(node, point=point, blame=self._blame.of(point[None], errors[None])[0])

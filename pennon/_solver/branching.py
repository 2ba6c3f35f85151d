"""Branch and bound: a tree above the driver, on one clock."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property

import numpy as np

from pennon._problem.result import Result
from pennon._relaxation.intervals import are_empty, whole_ends
from pennon._runtime import memory
from pennon._runtime.threads import one_pool
from pennon._solver.hindrances import Hindrances
from pennon._solver.incumbent import Incumbent
from pennon._solver.relaxers import Judged, convex_relaxer, is_small, judged_bound, lifted_relaxers
from pennon._solver.routes import STEERING
from pennon._solver.search import FirstSolve, Halt
from pennon._solver.tree_report import TreeReport
from pennon._tree.cover import cover_of
from pennon._tree.crew import Crew, Narrowing
from pennon._tree.divisors import has_indivisible_row
from pennon._tree.ladder import Ladder
from pennon._tree.multiples import Multiples
from pennon._tree.nodes import Node, Relaxer
from pennon._tree.splitting import Splitter
from pennon._tree.tree import Tree

# What Python adds to a round, in predicted seconds.
ROUND_SECONDS = 0.005
# This share of a batch goes on downwards from the deepest nodes, since feasible points lie there.
DIVING = 0.25


class Branching(Incumbent):
    """`x0` is the first point that is tried, if its integers are whole."""

    _timing = "branch"

    def __init__(self, first: FirstSolve, executor: Executor | None) -> None:
        super().__init__(first)
        self._x0, self._executor, self._nodes = first.x0, executor, 0
        self._report, self._hindrances = TreeReport(first, self._options, self._meter), Hindrances()
        self._is_integer = np.isin(np.arange(first.data.n), first.data.integers)
        if self._is_convex:
            self._bound = judged_bound(first.result, self._sense, self._options)

    def _work(self) -> None:
        box = np.array([self._data.lower, self._data.upper])
        box[:, self._integers] = whole_ends(box[:, self._integers])
        is_empty = are_empty(box) or has_indivisible_row(self._data)
        root = Node(box, math.inf if is_empty else self._bound, self._x, 0 * self._x)
        for point in (self._x0, self._x) if len(self._integers) else ():
            if point is not None and self._live([root]) and self._is_nearly_whole(point):
                self._try(replace(root, point=point))
        with one_pool(None, "presolve"):
            if self._live([root]):
                (root,) = self._narrowing.of([root], self._cutoffs.cutoff, self._meter)
            self._prove(root.bound)
            if self._live([root]):
                ladder = Ladder(self._relaxers(root, is_cover := self._cover(root)))
                with contextlib.closing(ladder.current):
                    self._grow(root, is_cover, ladder)

    def _grow(self, root: Node, is_cover: np.ndarray, ladder: Ladder) -> None:
        is_open = (is_cover | self._is_integer) & np.isinf(root.box).any(axis=0)
        self._hindrances = Hindrances(self._is_whole, int(is_open.argmax()) if is_open.any() else None)
        tree = Tree(root, memory.available_bytes(self._options.memory_limit))
        splitter, effort = Splitter(self._is_integer, is_cover, root), 0.0  # in predicted seconds
        crew = Crew(self._narrowing, self._executor, self._meter)
        while taken := tree.take(min(crew.size(ladder.current), self._nodes_left), self._cutoffs.target):
            nodes = crew.solved(ladder.current, taken, self._cutoffs)
            self._nodes += len(nodes)
            effort += ROUND_SECONDS + len(nodes) * ladder.current.seconds
            splitter.learn(taken, nodes, self._cutoffs.target)
            if is_root := taken[0] is root:
                self._prove(nodes[0].bound)
            self._look_around(self._live(nodes), effort)
            nodes = ladder.climbed(nodes, self._cutoffs, effort, self._meter)
            if is_root and self._live(nodes) and is_cover.any():
                is_split = self._multiples.is_factor if ladder.current.splits_any else is_cover
                nodes = [crew.narrowed(ladder.current, nodes[0], np.flatnonzero(is_split), self._cutoffs)]
            self._split(tree, nodes, splitter, ladder.current)
            self._prove(tree.bound)
            if self._report.round(self._best, self._standing, self._nodes, len(tree), ladder.current.name):
                self._halt = Halt.INTERRUPTION
            if self._halt or self._hindrances.are_final(has_point=self._value < math.inf):
                return
        self._halt = Halt.COUNT if tree.has_open(self._cutoffs.target) else None

    def _split(self, tree: Tree, nodes: list[Node], splitter: Splitter, relaxer: Relaxer) -> None:
        live = sorted(self._live(nodes), key=lambda node: (-node.depth, node.bound))
        children = dict(zip(live, splitter.children(live, relaxer.splits_any) if live else [], strict=True))
        closed = sorted((node for node in nodes if not children.get(node)), key=lambda node: node.bound)
        closed = list(map(self._settled, closed))
        self._hindrances = self._hindrances.after(closed, self._cutoffs.target)
        tree.replace(closed, list(filter(None, children.values())), math.ceil(DIVING * relaxer.batch))

    def _settled(self, node: Node) -> Node:
        """One that cannot be split gets a solve of its own, whose verdict may cut it off."""
        if not self._live([node]):
            return node
        bound, (lower, upper) = self._try(node), node.box[:, self._integers]
        return replace(node, bound=max(node.bound, bound)) if (lower == upper).all() else node

    def _relaxers(self, root: Node, is_cover: np.ndarray) -> Iterator[Relaxer]:
        """Options that steer a method are obeyed in every node of a convex problem."""
        if not self._is_convex:
            return lifted_relaxers(self._multiples, is_cover, self._options.memory_limit)
        judged = Judged(self._data, self._keywords, self._door)
        if self._options.given(STEERING) or not (self._options.is_accelerated and is_small(self._data)):
            return iter([judged])
        return iter([convex_relaxer(judged, self._multiples, root, self._cutoffs, self._meter)])

    def _cover(self, root: Node) -> np.ndarray:
        """A relaxation that leaves a constraint out stays wrong, however small the box."""
        if self._is_convex or not self._is_whole:
            return np.zeros(self._data.n, bool)
        return cover_of(self._multiples.pairs, root.box)

    def _live(self, nodes: list[Node]) -> list[Node]:
        target = self._cutoffs.target
        return [node for node in nodes if node.bound < target]

    @property
    def _is_whole(self) -> bool:
        return self._is_convex or self._problem.is_whole

    @property
    def _nodes_left(self) -> float:
        nodes, iterations = self._options.node_limit, self._options.outer_iteration_limit
        if iterations is not None and self._meter.work.outer_iterations >= iterations:
            return 0
        return math.inf if nodes is None else nodes - self._nodes

    @cached_property
    def _narrowing(self) -> Narrowing:
        is_worthwhile = not self._is_convex or is_small(self._data)
        return Narrowing(self._problem if is_worthwhile else None, self._x, self._is_integer, self._is_convex)

    @cached_property
    def _multiples(self) -> Multiples:
        return Multiples(self._problem, self._is_integer, is_lifted=not self._is_convex)

    def _explained(self, best: Result) -> Result:
        best = replace(best, nodes=self._nodes)
        return self._report.result(best, self._standing, self._is_closed, self._halt, self._hindrances)

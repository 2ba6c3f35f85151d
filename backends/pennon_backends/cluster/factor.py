"""The graphs of a right-looking Cholesky factorisation by tiles, and of a solve with it.

All the tasks of one tile are pinned to its owner. That bounds each worker's memory, and it lets them work
in place: a tile's stages are lost together, so Dask never runs a task again on what it has overwritten.
"""

from __future__ import annotations

import math
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from distributed import Future

from pennon_backends.cluster import tiles
from pennon_backends.cluster.workers import Graph, Workers

# With fewer tiles for each worker, they wait for each other, and the tiles in transit rival their own.
TILES_PER_WORKER = 4
# The columns in a tile. With fewer, Dask's own work for a task shows; more add memory and no speed.
NARROWEST, WIDEST = 256, 1024


class TiledFactor:
    """`assemblers` has one for each worker, and `weights` those of the Hessian with the shift."""

    def __init__(self, workers: Workers, assemblers: list[Future], weights: Future, n: int) -> None:
        self._workers, graph = workers, Graph()
        spans = _spans(n, max(TILES_PER_WORKER * len(workers.addresses), 2 * workers.threads))
        # Dealt out there and back, since the tiles grow shorter.
        turns = [*zip(workers.addresses, assemblers, strict=True)]
        turns += reversed(turns)
        self._owners = owners = [turns[j % len(turns)][0] for j in range(len(spans))]

        stages: list[Any] = []
        for j, span in enumerate(spans):
            stages.append(graph.add(owners[j], tiles.assemble, turns[j % len(turns)][1], weights, span))
            if j == 0:
                stages[0] = graph.add(owners[0], tiles.factor, stages[0])
        kept = []
        for k, owner in enumerate(owners):
            kept.append(graph.add(owner, tiles.keep, stages[k]))
            for j in range(k + 1, len(spans)):
                function = tiles.factor if j == k + 1 else tiles.update
                stages[j] = graph.add(owners[j], function, stages[j], stages[k])

        verdict, *self.tiles = workers.start(graph, [graph.add(owners[-1], tiles.exists, stages[-1]), *kept])
        self.is_definite: bool = workers.result(verdict)

    def solve(self, rhs: np.ndarray) -> np.ndarray:
        """The right side travels from owner to owner, and back."""
        graph, count = Graph(), len(self.tiles)
        b: Any = rhs.reshape(len(rhs), -1)
        steps = [(k, True) for k in range(count)] + [(k, False) for k in reversed(range(count))]
        for owner, own in groupby(steps, lambda step: self._owners[step[0]]):
            numbers, is_forward = zip(*own, strict=True)
            b = graph.add(owner, tiles.substitute, b, is_forward, *(self.tiles[k] for k in numbers))
        return np.array(self._workers.result(*self._workers.start(graph, [b]))).reshape(rhs.shape)


def _spans(n: int, wanted: int) -> list[slice]:
    count = max(min(wanted, n // NARROWEST), math.ceil(n / WIDEST))
    return [slice(*ends) for ends in pairwise(n * j // count for j in range(count + 1))]

"""Run a set: pennon on each problem, and then its peers."""

from __future__ import annotations

import contextlib
import math
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from benchmarks.isolation import Verdict, isolated
from benchmarks.public.folder import Folder, Row
from benchmarks.public.sets import PEER_TOLERANCES, Set
from benchmarks.public.trials import OBJECTIVE_ACCURACY
from pennon.studies._measure import Worker
from pennon.studies._worker import Job


class Outcome(NamedTuple):
    row: Row
    verdict: Verdict
    peers: dict[str, float]  # seconds, which are infinite where the peer failed


def measure(folder: Folder, chosen: Set, rows: Sequence[Row]) -> list[Outcome]:
    """A set takes many minutes, so each finding goes to standard error as it comes."""
    outcomes = []
    for row in rows:
        verdict = isolated(partial(chosen.trial, folder, row), chosen.seconds)
        peers = {peer: peer_seconds(peer, folder, row, chosen.seconds) for peer in chosen.peers}
        for peer, trial in chosen.rivals:
            theirs = isolated(partial(trial, folder, row), chosen.seconds)
            peers[peer] = theirs.seconds if theirs.is_passed else math.inf
        print(
            f"{row['name']}: {'passed' if verdict.is_passed else 'missed'}, {verdict.finding}",
            file=sys.stderr,
        )
        outcomes.append(Outcome(row, verdict, peers))
    return outcomes


def peer_seconds(peer: str, folder: Folder, row: Row, limit: float) -> float:
    """Its time counts if it finds the reference objective."""
    with tempfile.TemporaryDirectory() as scratch:
        job = Job(PEER_TOLERANCES[peer], path=str(folder.unpack_sdp(row["name"], scratch)), solver=peer)
        with contextlib.closing(Worker(job, limit)) as worker:
            worker.prepare()
            worker.solve()
            worker.check()
    found, optimum = worker.figures.get("objective", math.nan), float(row["objective"])
    return (
        worker.figures["seconds"] if abs(found - optimum) <= OBJECTIVE_ACCURACY * abs(optimum) else math.inf
    )

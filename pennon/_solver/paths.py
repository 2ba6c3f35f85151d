"""The paths that a solve tries, in turn. The next one takes over when an attempt ends `stalled`.

To add one, give it an Attempt, and list it in `paths_for` where it is predicted to pay.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pennon._method.variant import Variant
from pennon._presolve.chordal.cliques import find_cliques
from pennon._presolve.chordal.decomposition import Decomposition
from pennon._presolve.pipeline import Pipeline
from pennon._problem.data import ProblemData
from pennon._problem.progress import Start
from pennon._runtime import memory, registry
from pennon._runtime.meter import Meter
from pennon._runtime.options import Options
from pennon._solver.analysis import Analysis, variant_for
from pennon._solver.attempt import Attempt
from pennon._solver.factored.attempt import FactoredAttempt
from pennon._solver.factored.choice import choose_factored, obstacle
from pennon._solver.interior.attempt import InteriorAttempt
from pennon._solver.interior.choice import can_wait, statement_for
from pennon._solver.newton_attempt import NewtonAttempt
from pennon._solver.newton_cost import NewtonCost
from pennon._stopping.examination.solution import examine

_NEITHER = {"chordal_decomposition": "no", "factored_multiplier": "no"}


@dataclass(frozen=True)
class Path:
    begin: Callable[[Start, Meter], Attempt]
    reason: str = ""  # a sentence for the log, unless it is the plain path
    chosen: Mapping[str, str] = field(default_factory=lambda: _NEITHER)  # the options that would force it
    takes_warm_start: bool = True
    waits: Callable[[Start], bool] = lambda start: False  # whether the others go first from this start


class NewtonPath:
    """The Newton method on one reduced problem. Its model is built on first use."""

    def __init__(
        self, pipeline: Pipeline, options: Options, analysis: Analysis, is_reformed: bool = False
    ) -> None:
        self._pipeline, self._options, self._analysis = pipeline, options, analysis
        self._examine = partial(examine, options=options) if is_reformed else None
        self.cost = analysis.memo(
            f"cost {is_reformed}", _pattern(pipeline.reduced), partial(NewtonCost.of, pipeline.reduced)
        )
        self._available = memory.available_bytes(options.memory_limit)
        self.fits = self.cost.block_bytes <= self._available

    def begin(self, start: Start, meter: Meter) -> Attempt:
        options, analysis, data = self._options, self._analysis, self._pipeline.reduced
        if not self.fits:
            what = f"the matrix inequalities, the largest of order {np.max(data.sizes)},"
            advice = "Such a block is held densely: split it into smaller ones, or make it sparser."
            if why_not := obstacle(data, options, variant_for(options)):
                advice += f" A factor of low rank might fit, but {why_not}."
            memory.require(self.cost.block_bytes, self._available, what, advice)
        presolved = analysis.presolved(self._pipeline, self._examine)
        backend = analysis.backend(presolved.model, self._available - self.cost.block_bytes)
        return NewtonAttempt(
            presolved, backend, analysis.active_set, variant_for(options), start, options, meter
        )


def paths_for(pipeline: Pipeline, options: Options, analysis: Analysis) -> list[Path]:
    """The first path refuses a problem that cannot fit. A later one that cannot is left out."""
    newton, variant = partial(NewtonPath, options=options, analysis=analysis), variant_for(options)
    plain, paths = newton(pipeline), list[Path]()
    seconds = plain.cost.least_seconds if plain.fits else math.inf
    if _may_decompose(pipeline, options, variant, plain.fits):
        is_forced = options.chordal_decomposition == "yes"
        search = partial(find_cliques, pipeline.reduced, is_forced, analysis.checkpoint)
        if cliques := analysis.memo("cliques", (is_forced, _pattern(pipeline.reduced)), search):
            small = newton(pipeline.then(Decomposition(pipeline.reduced, cliques)), is_reformed=True)
            gain = plain.cost.seconds / small.cost.seconds
            why = "it was asked for" if is_forced else f"it is predicted to be {gain:,.0f} times as fast"
            sizes = f"{len(cliques.parent)} cliques of order up to {cliques.orders.max()}"
            reason = f"Chordal decomposition into {sizes}: {why}."
            paths.append(Path(small.begin, reason, _NEITHER | {"chordal_decomposition": "yes"}))
            seconds = 0.0 if is_forced else small.cost.least_seconds if small.fits else seconds
    if factored := choose_factored(pipeline.reduced, options, variant, seconds):
        begin = partial(FactoredAttempt, pipeline, options, factored)
        paths.insert(0, Path(begin, factored.reason, _NEITHER | {"factored_multiplier": "yes"}))
    if statement := analysis.memo(
        "statement", (pipeline.steps, options), partial(statement_for, pipeline, options)
    ):
        inside = partial(InteriorAttempt, pipeline, statement, options)
        reason = "Interior method: the constraints have products."
        waits = partial(can_wait, pipeline, statement)
        paths.insert(0, Path(inside, reason, takes_warm_start=False, waits=waits))
    return [*paths, Path(plain.begin)] if plain.fits or not paths else paths


def _pattern(data: ProblemData) -> tuple:
    return data.shape, data.entries.places


def _may_decompose(pipeline: Pipeline, options: Options, variant: type[Variant], plain_fits: bool) -> bool:
    """The cliques bring many variables, and pay only with a sparse factor.

    A plug-in may also count on the user's variables, and the published method on the problem as it stands.
    """
    if options.chordal_decomposition != "auto":
        return options.chordal_decomposition == "yes"
    backend = options.wanted_backend
    is_free = backend is None and options.hessian_density != "dense" and options.preconditioner is None
    is_sparse = (is_free or backend in registry.DIRECT["sparse"]) and pipeline.data.like is None
    return (is_sparse and variant.is_scaled) or not plain_fits

"""One solve, as a generator of snapshots. Logs, callbacks and NAG's monitor stops all consume it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from pennon._linalg.arrays import arrays_like
from pennon._presolve.pipeline import Pipeline
from pennon._presolve.task import sense_of, task_of
from pennon._problem.data import ProblemData
from pennon._problem.progress import Cause, Iteration, Overview, Snapshot, Start
from pennon._problem.result import Result, Status
from pennon._runtime.errors import InputError
from pennon._runtime.memory import is_out_of_memory
from pennon._runtime.meter import TimeIsUp
from pennon._runtime.options import TABLE, Options
from pennon._runtime.registry import ITERATIVE, name_of
from pennon._runtime.threads import one_pool
from pennon._solver.analysis import Analysis
from pennon._solver.attempt import NO_BACKEND, Attempt, Ending, Progress
from pennon._solver.ending import contradicted, result_of
from pennon._solver.messages import status_of
from pennon._solver.paths import Path, paths_for


class Retreat(NamedTuple):
    """A warm start from the last solution, which gives way to a cold one if it goes badly."""

    chosen: Mapping[str, object]  # the options of that solution, which tell its path
    patience: int  # the outer iterations that it may take
    is_counted: bool  # whether those count towards the limit of the cold start


class Solving:
    """It prints nothing, and holds no global state between snapshots.

    `overview` is None if the time was up, or Ctrl-C came, before presolve was done.
    """

    def __init__(
        self,
        analysis: Analysis,
        data: ProblemData,
        start: Start,
        options: Options,
        retreat: Retreat | None = None,
    ) -> None:
        self._analysis, self._data, self._options = analysis, data, options
        self._start = _allowed(start, options)
        is_warm = self._start.multipliers is not None
        self._meter = meter = analysis.begin(options, is_warm)
        self._retreat, self._limit = retreat if is_warm else None, options.outer_iteration_limit
        self._cold_since = None if is_warm else 0  # the outer iterations before the cold start
        self._attempt: Attempt | None = None  # the one under way, or the last
        self._endings: list[Ending] = []  # of those that are over
        self._is_over, self._stop = False, Cause.INTERRUPTED
        self._pipeline: Pipeline | None = None
        self._history: list[Iteration] = []
        self._notes: list[str] = []  # for the next snapshot
        self.overview: Overview | None = None
        self._ctrl_c: KeyboardInterrupt | None = None
        try:
            with self._running(), meter.always_timing("presolve"), one_pool(None, "presolve"):
                first, *self._later = self._paths()
                overview = self._take(first).overview
                self.overview = replace(overview, notes=(*filter(None, [first.reason]), *overview.notes))
                if self._pipeline and (proof := self._pipeline.contradiction):
                    self._endings = [contradicted(self._pipeline, proof, self._ending().x)]
                    self._is_over = True
        except TimeIsUp:
            self._stop = Cause.TIME_LIMIT
        except KeyboardInterrupt as ctrl_c:  # the caller meets it in `iterations`, like any later one
            self._ctrl_c = ctrl_c

    @property
    def chosen(self) -> dict[str, object]:
        """What the options that were left to the solver came to."""
        data, start, options = self._data, self._start, self._options
        choices = {
            "task": task_of(data, options) if data.c.any() or data.H.nnz else "feasible point",
            "transform_constraints": "no",
            "first_order_phase": "no",
            "central_path": "no",
            "initial_u": "automatic" if start.multipliers is None else "user",
            "initial_p": "keep previous" if start.scalar_penalty or start.matrix_penalty else "automatic",
            **({**self._path.chosen, **self._attempt.chosen} if self._attempt else {}),
        }
        left_open = {
            name: TABLE[name].nearest(value)
            for name, value in choices.items()
            if getattr(options, name) in (None, "auto")
        }
        is_linear = (self._pipeline.reduced if self._pipeline else data).is_linear
        return left_open | ({} if is_linear else {"dimacs_measures": "no"})

    @property
    def cold_iterations(self) -> int | None:
        """The outer iterations since a cold start, if there was one."""
        return None if self._cold_since is None else self._meter.work.outer_iterations - self._cold_since

    def iterations(self) -> Iterator[Snapshot]:
        """The start, and then every outer iteration on every path."""
        if self._ctrl_c:
            raise self._ctrl_c
        snapshots = self._snapshots() if self._attempt else iter(())
        while True:
            try:
                with self._running():
                    snapshot = next(snapshots, None)
            except TimeIsUp:
                self._stop = Cause.TIME_LIMIT
                return
            except (MemoryError, RuntimeError) as error:
                if not is_out_of_memory(error):
                    raise
                raise InputError(_out_of_memory(self._backend, error)) from error
            if snapshot is None:
                return
            yield snapshot

    def on_the_clock(self) -> contextlib.AbstractContextManager[None]:
        """Count the caller's own work between two snapshots towards the time limit."""
        return self._meter.running()

    def result(self) -> Result:
        with self._running():
            *earlier, last = self._endings if self._is_over else [*self._endings, self._ending()]
            best = last
            if status_of(last.cause) not in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
                best = min(
                    [last, *earlier], key=lambda ending: np.nan_to_num(ending.errors.largest, nan=math.inf)
                )
            # A factory is listed by name, so that every Result can be pickled.
            given = {key: name_of(v) if callable(v) else v for key, v in vars(self._options).items()}
            ending, history = replace(best, cause=last.cause), tuple(self._history)
            return result_of(
                self._data, ending, given | self.chosen, self._backend, history, self._meter.work
            )

    @property
    def _backend(self) -> str:
        return str(self._attempt.chosen.get("backend", NO_BACKEND)) if self._attempt else NO_BACKEND

    def _paths(self) -> list[Path]:
        retreat, is_cold = self._retreat, self._start.multipliers is None
        self._pipeline = self._analysis.pipeline(self._data, may_borrow=retreat is not None)
        paths = paths_for(self._pipeline, self._options, self._analysis)
        paths = [path for path in paths if is_cold or path.takes_warm_start] or paths
        if retreat:
            return [next((path for path in paths if path.chosen.items() <= retreat.chosen.items()), paths[0])]
        return sorted(paths, key=lambda path: path.waits(self._start))

    def _take(self, path: Path, start: Start | None = None) -> Attempt:
        self._attempt, self._path = path.begin(start or self._start, self._meter), path
        self._is_over = False
        return self._attempt

    def _ending(self) -> Ending:
        if self._attempt:
            return self._attempt.ending(self._stop)
        x = np.clip(0.0, self._data.lower, self._data.upper) if self._start.x is None else self._start.x
        return Ending(cause=self._stop, x=x)

    def _snapshots(self) -> Iterator[Snapshot]:
        number = 0
        while self._attempt and not self._is_over:
            limit = min(self._limit, self._retreat.patience) if self._retreat else self._limit
            for progress in self._attempt.progress(limit - number):
                self._meter.work.outer_iterations = number = number + (not progress.is_start)
                self._notes += progress.notes
                is_last = progress.is_last and not self._close()
                if not (progress.is_start and self._history):
                    yield self._snapshot(number, progress, is_last)
                if progress.is_last:
                    break
            else:
                self._close()

    def _close(self) -> bool:
        """End the attempt, and say whether another takes over."""
        self._endings.append(ending := self._ending())
        self._is_over = True
        if self._retreat and self._has_gone_badly(ending):
            self._start_cold(self._retreat)
        while self._later and status_of(ending.cause) is Status.STALLED and self._is_over:
            path = self._later.pop(0)
            try:
                attempt = self._take(path, ending.hand_over)
            except InputError:  # its backend does not fit
                continue
            except BaseException:
                self._attempt, self._is_over = None, False
                raise
            self._notes.append(
                f"this path has not led to a solution. {path.reason or 'Solving the problem as it stands'}"
            )
            self._notes += attempt.overview.notes
        return not self._is_over

    def _has_gone_badly(self, ending: Ending) -> bool:
        status = status_of(ending.cause)
        if status is Status.ITERATION_LIMIT:
            return self._meter.work.outer_iterations < self._limit
        return status in (Status.STALLED, Status.SUBOPTIMAL) or (
            status is Status.INFEASIBLE and ending.is_local
        )

    def _start_cold(self, retreat: Retreat) -> None:
        """From here on the solve is the one that a new Analysis would make."""
        self._cold_since = self._meter.work.outer_iterations
        self._limit += 0 if retreat.is_counted else self._cold_since
        self._start, self._retreat, self._attempt, self._is_over = Start(), None, None, False
        self._analysis.drop_backend()
        first, *self._later = self._paths()
        notes = first.reason, *self._take(first).overview.notes
        self._notes += ["the warm start has not led to a solution; starting cold", *filter(None, notes)]

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        threads = self._attempt.threads() if self._attempt else contextlib.nullcontext()
        # Overflow and the like are met by testing results for being finite.
        with self._meter.running(), threads, np.errstate(all="ignore"):
            yield

    def _snapshot(self, number: int, progress: Progress, is_last: bool) -> Snapshot:
        data, x, work, notes = self._data, progress.x, self._meter.work, tuple(self._notes)
        self._notes.clear()
        snapshot = Snapshot(
            number=number,
            objective=data.objective(x) if sense_of(data, self._options) else data.constant,
            errors=progress.errors,
            penalty=progress.penalty,
            newton_steps=work.newton_steps,
            cg_steps=work.cg_steps,
            seconds=self._meter.seconds,
            x=arrays_like(data.like).asarray(x.copy()),
            _measures=progress.measures,
            _work=replace(work, seconds=dict(work.seconds)),
            _steps=progress.steps,
            _notes=notes,
            _is_last=is_last,
            _restore=progress.multipliers,
        )
        self._history.append(
            Iteration(**{field.name: getattr(snapshot, field.name) for field in fields(Iteration)})
        )
        return snapshot


def _out_of_memory(backend: str, error: Exception) -> str:
    if backend in (NO_BACKEND, ITERATIVE):  # there is no factor to blame
        return f"the solve ran out of memory ({error}). Set memory_limit to what is free"
    return f"the {backend} backend ran out of memory ({error}). Try backend='{ITERATIVE}'"


def _allowed(start: Start, options: Options) -> Start:
    """What the options leave of a start."""
    if options.initial_x == "automatic":
        start = replace(start, x=None)
    if options.initial_u == "automatic":
        start = replace(start, multipliers=None)
    if options.initial_p == "automatic":
        start = replace(start, scalar_penalty=None, matrix_penalty=None)
    return start

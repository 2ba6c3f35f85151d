"""A run along the central path, until the judge is satisfied or nothing moves any more."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from pennon._method.factored.allowance import Allowance, OverBudget
from pennon._method.mesh.algebra import Backends
from pennon._method.mesh.arrows import ConesAsArrows
from pennon._method.mesh.cost import MeshCost
from pennon._method.mesh.estimate import candidate_at
from pennon._method.mesh.point import MeshPoint
from pennon._method.mesh.start import Outskirts
from pennon._method.mesh.step import Stride, step
from pennon._method.mesh.system import MeshSystem
from pennon._method.method import Candidate, Candidates, Effort, Run
from pennon._presolve.pipeline import Pipeline
from pennon._problem.multipliers import Multipliers
from pennon._problem.progress import Cause, Solution, Start
from pennon._runtime.errors import InputError
from pennon._runtime.options import Options
from pennon._stopping.progress import Aim, Record

REPORTED_FALL, REPORTED_STEPS = 0.1, 4
PATIENCE, PROGRESS = 20, 0.7
SETTLED = 0.3


class MeshRun(Run):
    def __init__(self, pipeline, arrows: ConesAsArrows, cost: MeshCost, options, start, effort, allowance, backends) -> None:
        self._pipeline, self._arrows, self._cost, self._options = pipeline, arrows, cost, options
        self._start, self._effort, self._allowance, self._backends = start, effort, allowance, backends
        self.backend, self.backend_reason = backends.choice.name, backends.choice.reason
        self._least_excess = math.inf

    def candidates(self) -> Candidates:
        aim, rng, arrangement, backends = Aim(self._options), np.random.default_rng(0), self._cost.arrangement, self._backends
        start = replace(self._start, multipliers=self._arrows.forward(Solution(None, self._start.multipliers)).multipliers)
        try:
            stride = Stride(Outskirts(arrangement, backends.for_slack).point(start, arrangement.data.c, rng))
            for k in range(int(os.environ.get("IT", 150))):
                point = stride.point
                found = candidate_at(point, lambda point=point: self._arrows.back(Solution(None, point.multipliers(arrangement.data))).multipliers, self._pipeline, aim.options)
                if os.environ.get("V"):
                    import time
                    print(f"{k:3} f {point.c@point.x*self._pipeline.units.cost:.8g} gap {point.gap*self._pipeline.units.cost:.1e} lag {point.weight(point.residual)/point.gap:.1e} ex {found.excess:.1e} opt {found.errors.optimality:.0e} feas {found.errors.feasibility:.0e} a {stride.alpha:.2f} b {stride.beta:.2f} r {[p.Y.shape[1] for p in point.thin]} x {abs(point.x).max():.0e} cg {self._effort.meter.work.cg_steps} {time.process_time():.1f}")
                yield replace(found, is_promising=found.excess <= 1, is_iteration=k%4==0)
                if found.excess <= 1 and not aim.rises(found.excess*aim.share, self._effort.excess(found)):
                    break
                is_centring = found.errors.complementarity < SETTLED * aim.options.stop_tolerance_2 and found.excess > 1
                self._effort.meter.work.newton_steps += 1
                stride = step(stride, MeshSystem(point, arrangement, backends.newton), is_centring, True, rng)
        except (np.linalg.LinAlgError, OverBudget, InputError):
            if os.environ.get("V"): import traceback; traceback.print_exc()
        return Cause.NO_PROGRESS

    def close(self) -> None:
        self._backends.close()

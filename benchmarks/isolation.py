"""One trial in a process of its own, and what came of it."""

from __future__ import annotations

import math
import multiprocessing
import tempfile
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    is_passed: bool
    finding: str
    is_false: bool = False  # the status claims what does not hold
    seconds: float = math.nan
    newton_steps: int = 0


def isolated(trial: Callable[[], Verdict], seconds: float) -> Verdict:
    """In a fresh process, so that no cache is warm and the time limit needs no help from pennon."""
    with tempfile.TemporaryDirectory() as scratch, multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(_prepare, (scratch, trial))
        try:
            return pool.apply_async(trial).get(seconds)
        except multiprocessing.TimeoutError:
            return Verdict(False, f"no answer in {seconds:g} s")
        except Exception as error:  # a miss like any other, which must not cost the hours before it
            return Verdict(False, f"{type(error).__name__}: {error}")


def _prepare(scratch: str, _trial: object) -> None:
    """Receiving the trial pays for its imports. A process that is ended cannot remove its own files."""
    tempfile.tempdir = scratch

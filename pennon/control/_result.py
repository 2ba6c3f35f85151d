"""What a design returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Design:
    """A gain with its proof. Without a gain, K, X and the figures are None, and the message says why.

    For several plants, each figure is the worst of any loop, and X is a list.
    """

    message: str
    K: np.ndarray | None = None  # [Ak, Bk; Ck, Dk]
    X: np.ndarray | list[np.ndarray] | None = None  # the Lyapunov matrix, for the state (x, xk)
    abscissa: float | None = None  # the largest real part of a closed-loop pole, or of log(pole)/dt
    norm: float | None = None  # of the closed loop from w to z; None from `stabilize`
    bound: float | None = None  # the limit on that norm which X proves
    interrupted: bool = False  # by the time limit or Ctrl-C
    bfgs_steps: int = 0  # from all starts
    order: int = 0
    dt: float = 0

    @property
    def controller(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray] | None:
        """(Ak, Bk, Ck, Dk), with dxk = Ak xk + Bk y and u = Ck xk + Dk y."""
        K, k = self.K, self.order
        return None if K is None else (K[:k, :k], K[:k, k:], K[k:, :k], K[k:, k:])

    def statespace(self) -> Any:
        """The controller as python-control's StateSpace, from y to u."""
        if self.controller is None:
            raise ValueError(f"There is no controller. {self.message}")
        try:
            import control
        except ImportError as error:
            raise ImportError("statespace() needs python-control: pip install 'pennon[control]'") from error
        return control.ss(*self.controller, self.dt)

    def __repr__(self) -> str:
        if self.controller is None:
            return self.message
        names = ("Ak", "Bk", "Ck", "Dk") if self.order else ("K",)
        lines = [
            f"{name} = {np.array2string(M, prefix=f'{name} = ')}"
            for name, M in zip(names, self.controller[-len(names) :], strict=True)
        ]
        return "\n".join([self.message, *lines])

"""What the user asks for, checked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pennon._problem import validation as check
from pennon._runtime import memory
from pennon._runtime.errors import InputError
from pennon.control._checks import (
    count,
    is_list_of_matrices,
    is_system,
    number,
    period,
    periods_agree,
    refuse,
)
from pennon.control._gains import Gains
from pennon.control._plant import Plant

# The search holds about this many arrays with a row for each free gain and a column for each entry of K.
SQUARE_ARRAYS = 24


@dataclass(frozen=True, eq=False)
class DesignTask:
    plants: list[Plant]
    order: int
    gains: Gains
    K0: np.ndarray | None  # perhaps of a lower order
    starts: int | None
    seed: int
    seconds: float


def checked_task(
    plants: list[Plant],
    order: Any,
    pattern: Any,
    bounds: Any,
    K0: Any,
    starts: Any,
    seed: Any,
    time_limit: Any,
) -> DesignTask:
    order = count("order", order, 0)
    nu, ny = plants[0].gain_shape
    gains = _gains(pattern, bounds, (order + nu, order + ny))
    return DesignTask(
        plants,
        order,
        gains,
        None if K0 is None else _start(K0, gains, order, plants),
        None if starts is None else count("starts", starts, 1),
        count("seed", seed, 0),
        math.inf if time_limit is None else number("time_limit", time_limit, infinite=True),
    )


def _gains(pattern: Any, bounds: Any, shape: tuple[int, int]) -> Gains:
    """The gains that are zero wherever the pattern is, and within the bounds elsewhere."""
    needed = 8.0 * SQUARE_ARRAYS * math.prod(shape)
    needed *= math.prod(shape) if pattern is None else np.count_nonzero(_like_gain("pattern", pattern, shape))
    advice = "Lower the order, or give a pattern."
    memory.require(needed, memory.available_bytes(), f"The search for a gain of shape {shape}", advice)
    free = np.ones(shape) if pattern is None else _like_gain("pattern", pattern, shape)
    if not np.isin(free, (0, 1)).all():
        raise InputError("pattern must hold only True or 1 for a free gain, and False or 0 for a zero one")
    bounds = (None, None) if bounds is None else bounds
    if not isinstance(bounds, list | tuple) or len(bounds) != 2:
        raise InputError("bounds must be a pair (lower, upper)")
    lower, upper = _limit("bounds[0]", bounds[0], -np.inf, free), _limit("bounds[1]", bounds[1], np.inf, free)
    refuse("bounds[0]", lower, lower > upper, ", which is above the upper bound")
    return Gains.within(lower, upper)


def _limit(name: str, value: Any, default: float, free: np.ndarray) -> np.ndarray:
    limit = check.real_array(name, default if value is None else value)
    limit = _like_gain(name, limit if limit.ndim else np.full(free.shape, limit), free.shape)
    refuse(name, limit, np.isnan(limit) | (limit == -default))
    return np.where(free, limit, 0.0)


def _start(K0: Any, allowed: Gains, order: int, plants: list[Plant]) -> np.ndarray:
    K = _as_gain(K0, order, plants[0])
    refuse("K0", K, ~np.isfinite(K))
    lacking = len(allowed.origin) - len(K)
    lower, upper = (limit[lacking:, lacking:] for limit in allowed.limits)
    refuse("K0", K, (K != 0) & (lower == 0) & (upper == 0), ", but the pattern makes it 0")
    refuse("K0", K, (lower > K) | (upper < K), ", which is outside the bounds")
    nu, ny = plants[0].gain_shape
    if not all(np.linalg.slogdet(np.eye(ny) - plant.D22 @ K[-nu:, -ny:]).sign for plant in plants):
        raise InputError("K0 makes I - D22 Dk singular, so the loop does not determine u")
    return K


def _as_gain(K0: Any, order: int, plant: Plant) -> np.ndarray:
    """From a gain, (Ak, Bk, Ck, Dk) or a StateSpace, of this order or a lower one."""
    nu, ny = plant.gain_shape
    if is_system(K0):
        if np.size(K0.A) and not periods_agree(period(K0), plant.dt):
            raise InputError(f"K0 has dt={period(K0)}, but the plant has dt={plant.dt}")
        K0 = K0.A, K0.B, K0.C, K0.D
    if is_list_of_matrices(K0) and len(K0) == 4:
        blocks = [check.real_array("K0", block) for block in K0]
        k = min(len(np.atleast_1d(blocks[0])), order)
        if (found := [block.shape for block in blocks]) != (wanted := [(k, k), (k, ny), (nu, k), (nu, ny)]):
            raise InputError(f"K0 as (Ak, Bk, Ck, Dk) must have the shapes {wanted}, but has {found}")
        return np.block([blocks[:2], blocks[2:]])
    K = check.real_array("K0", K0)
    is_lower = K.shape in [(k + nu, k + ny) for k in range(order)]
    return K if is_lower else _like_gain("K0", K, (order + nu, order + ny))


def _like_gain(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = check.real_array(name, value)
    if array.ndim < 2 and 1 in shape and array.size == max(shape):
        return array.reshape(shape)
    if array.shape != shape:
        raise InputError(f"{name} must have the shape of K, {shape}, but has shape {array.shape}")
    return array

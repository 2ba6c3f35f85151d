"""How much memory a solve may plan on, and the refusal when it needs more."""

from __future__ import annotations

import contextlib
import math
import os
import time
from functools import lru_cache
from pathlib import Path

import numpy as np

from pennon._runtime.errors import InputError

# Reading the control groups takes as long as a small solve, so their limits stand for so long.
FRESH_SECONDS = 5.0

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def available_bytes(limit_in_megabytes: float | None = None) -> float:
    """The user's limit, or else the least of the machine's, the job's or container's, and the process's."""
    if limit_in_megabytes is not None:
        return limit_in_megabytes * 1e6
    limits = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    limits += _group_limits(_GROUPS, time.monotonic() // FRESH_SECONDS)
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


@lru_cache(maxsize=1)
def _group_limits(root: Path, period: float) -> list[int]:
    limits = []
    for path in _group_limit_files(root):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_bytes()))
    return limits


def _group_limit_files(root: Path) -> list[Path]:
    """Those of the process's control group and of all above it, in versions 1 and 2 of Linux's cgroups.

    A container may see its own group as the root, under which the other paths then do not exist.
    """
    own = {"": "/", "memory": "/"}
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own.update(dict.fromkeys(controllers.split(","), path))
    files = []
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = Path(own[controller].lstrip("/"))
        files += [root / controller / folder / name for folder in (group, *group.parents)]
    return files


def is_out_of_memory(error: Exception) -> bool:
    """PyTorch raises a RuntimeError: of a class of its own on a GPU, and a plain one on the CPU."""
    is_named_so = any(kind.__name__.endswith("MemoryError") for kind in type(error).__mro__)
    return is_named_so or "can't allocate memory" in str(error)


def reuse_freed_blocks() -> None:
    """Spare the page faults of temporary arrays, which can take a third of a solve.

    glibc returns a freed block to the system, and maps it anew next time, unless it has already seen a
    larger one freed. It learns sizes up to 32 MiB. The block here is never touched, so it costs nothing.
    """
    np.empty(31 << 20, np.uint8)


def require(needed: float, available: float, what: str, advice: str) -> None:
    """Refuse before allocating."""
    if needed > available:
        raise InputError(refusal(needed, available, what, advice))


def refusal(needed: float, available: float, what: str, advice: str) -> str:
    return f"{what} would need about {size(needed)}, but the limit is {size(available)}. {advice}"


def size(n_bytes: float) -> str:
    unit, name = (1e12, "TB") if n_bytes >= 1e12 else (1e9, "GB") if n_bytes >= 1e9 else (1e6, "MB")
    return f"{n_bytes / unit:.3g} {name}"

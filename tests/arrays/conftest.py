import functools
import os
import warnings

import array_api_compat
import numpy as np
import pytest

from pennon._linalg.arrays import to_numpy
from pennon._linalg.scalars import Scalars
from pennon._method import penalty


class Namespace:
    """One array library and device."""

    def __init__(self, xp, device, exits):
        self.xp, self.device = xp, device
        self.example = self(np.zeros(1))
        self.exits = [name for name in exits if hasattr(type(self.example), name)]

    def __call__(self, values):
        return self.xp.asarray(np.array(values, float), device=self.device)

    def adopted(self, problem):
        """The problem, made one of this namespace by an array without rows."""
        problem.add_linear(self(np.zeros((0, problem.n_variables))), lower=0)
        return problem

    def back(self, array):
        """As a NumPy array, provided that it is one of this namespace's, in float64 and on its device."""
        assert type(array) is type(self.example)
        assert (array_api_compat.device(array), array.dtype) == (self.device, self.xp.float64)
        return to_numpy(array)


# The other device refuses all that the default one does, and more. So few tests ask for plain "strict".
@pytest.fixture(params=["strict on another device", "torch"])
def space(request):
    xp = pytest.importorskip("torch" if request.param == "torch" else "array_api_strict")
    if request.param == "torch":
        name = os.environ.get("PENNON_TEST_DEVICE") or ("cuda" if xp.cuda.is_available() else "cpu")
        device = xp.zeros(0, device=name).device
    else:
        device = xp.Device("CPU_DEVICE" if request.param == "strict" else "device1")
    with warnings.catch_warnings(action="error"):
        yield Namespace(xp, device, ["__array__", "__buffer__", "__dlpack__", "numpy", "tolist", "to_device"])


@pytest.fixture
def conversions(space, monkeypatch):
    """The calls by which arrays left their namespace while the outer loop, and so the Newton loop, ran.

    Scalars may leave it.
    """
    calls, is_looping, rounds = [], False, 0

    def recording(name, method):
        @functools.wraps(method)
        def record(*arguments, **keywords):
            if is_looping:
                calls.append(name)
            return method(*arguments, **keywords)

        return record

    def watched(*arguments, outer_loop=penalty.outer_loop):
        nonlocal is_looping, rounds
        loop = outer_loop(*arguments)
        while True:
            is_looping, rounds = True, rounds + 1
            report = next(loop, None)
            is_looping = False
            if report is None:
                return
            yield report

    def read(*arguments, own=Scalars.read):
        before, values = len(calls), own(*arguments)
        del calls[before:]
        return values

    monkeypatch.setattr(Scalars, "read", read)
    for name in space.exits:
        monkeypatch.setattr(type(space.example), name, recording(name, getattr(type(space.example), name)))
    monkeypatch.setattr(penalty, "outer_loop", watched)
    yield calls
    assert rounds, "the loop that is watched never ran"

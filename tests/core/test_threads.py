"""The BLAS threads give way to other programs. The clock and the load are made up."""

import math
import sys

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

import pennon
from pennon._runtime import contention, threads
from pennon._runtime.contention import Contention, Load
from pennon.studies._families import generate
from pennon_backends.dense import Dense


class Machine:
    def __init__(self, cores):
        self.now, self.looks, self.state = 0.0, 0, Load(cores, 0.0, 0.0, 1)
        self.contention = Contention(lambda: self.now, self.load)

    def load(self):
        self.looks += 1
        return self.state

    def run(self, seconds, own, others, running=100):
        """With so many cores' worth of work by this process and by the others."""
        cores, busy, before, _ = self.state
        self.state = Load(cores, busy + seconds * (own + others), before + seconds * own, running)
        self.now += seconds


@pytest.mark.parametrize(
    ("cores", "own", "others", "free"),
    [
        (2, 2, 0, math.inf),
        (2, 1.7, 0.3, math.inf),
        (2, 1.5, 0.5, 1),
        (2, 0.2, 1.8, 1),
        (16, 12, 4, 12),
        (16, 1, 4.1, 12),
        (16, 1, 15, 1),
    ],
)
def test_the_cores_that_others_use_are_not_free(cores, own, others, free):
    machine = Machine(cores)
    machine.run(1, own, others)
    assert machine.contention.free_cores() == free


def test_work_that_has_ended_does_not_count():
    machine = Machine(2)
    machine.run(600, 0, 2, running=1)
    assert machine.contention.free_cores() == math.inf


def test_the_load_is_seldom_read():
    machine = Machine(2)
    for _ in range(1000):
        machine.run(0.001, 1, 1)
        machine.contention.free_cores()
    assert 9 <= machine.looks <= 11


def test_a_system_that_hides_its_load_is_taken_to_be_quiet(tmp_path, monkeypatch):
    monkeypatch.setattr(contention, "_STAT", tmp_path / "missing")
    assert Contention(iter([0.0, 1.0]).__next__).free_cores() == math.inf


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells its load")
def test_only_the_cores_of_this_process_count(tmp_path, monkeypatch):
    lines = ["cpu  9 9 9 9", "cpu0 500 0 0 0", "cpu1 100 20 30 7000", "cpu2 50 0 0 9000", "procs_running 3"]
    (tmp_path / "stat").write_text("\n".join(lines))
    monkeypatch.setattr(contention, "_STAT", tmp_path / "stat")
    monkeypatch.setattr(contention.os, "sched_getaffinity", lambda process: {1, 2})
    assert contention.load()._replace(own=0) == Load(cores=2, busy=2.0, own=0, running=3)


def most_threads():
    return max(pool.num_threads for pool in ThreadpoolController().select(user_api="blas").lib_controllers)


@pytest.mark.parametrize(
    ("setting", "expected"), [(None, [1, 2, 2, 1, 1]), ("OPENBLAS_NUM_THREADS", [2, 2, 2, 2, 2])]
)
def test_a_solve_follows_the_load_within_what_the_user_set(setting, expected, monkeypatch):
    machine, seen, loads = Machine(8), [], iter([0, 4, 7, 7, 7])
    monkeypatch.setattr(threads, "_contention", machine.contention)
    for name in threads._SETTINGS:
        monkeypatch.setenv(name, "2" if name == setting else "")

    class System(Dense):
        def prepare(self, hessian, shift):
            seen.append(most_threads())
            machine.run(1, 1, next(loads))
            if len(seen) == len(expected):
                raise KeyboardInterrupt
            return super().prepare(hessian, shift)

    machine.run(1, 1, 7)
    with threadpool_limits(2, user_api="blas"):
        if most_threads() != 2:
            pytest.skip("the threads of this BLAS cannot be set")
        before = ThreadpoolController().info()
        pennon.solve(generate("maxcut", 150).problem(), backend=System)
        assert seen == expected
        assert ThreadpoolController().info() == before

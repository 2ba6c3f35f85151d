"""The `dask` backend, on a real cluster of processes."""

import os
import sys
import threading
import time

import numpy as np
import pytest

import pennon
from backends import block_cases
from backends.hessian_cases import CASES
from pennon._runtime.meter import TimeIsUp
from pennon.testing import check_linear_system
from pennon.testing._samples import make_sample

distributed = pytest.importorskip("distributed")
cloudpickle = pytest.importorskip("cloudpickle")

from pennon_backends.cluster import Dask, factor, system, tiles, workers  # noqa: E402


@pytest.fixture(scope="module")
def cluster_client(tmp_path_factory):
    settings = {"host": "127.0.0.1", "dashboard_address": None}
    settings["local_directory"] = str(tmp_path_factory.mktemp("workers"))
    # Without a dashboard the scheduler still serves its health check, by default on a fixed port.
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cloudpickle.register_pickle_by_value(block_cases)  # the workers cannot import the tests
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
    cloudpickle.unregister_pickle_by_value(block_cases)


@pytest.fixture
def client(cluster_client, monkeypatch):
    """A matrix of order 40 is cut into four tiles, and every test must leave the cluster empty."""
    monkeypatch.setattr(factor, "NARROWEST", 10)
    monkeypatch.setattr(factor, "TILES_PER_WORKER", 2)
    cluster_client.wait_for_workers(2)
    with cluster_client.as_current():
        yield cluster_client
    eventually(lambda: "pennon-fetch" not in {thread.name for thread in threading.enumerate()})
    eventually(lambda: not cluster_client.cluster.scheduler.tasks and not any(held(cluster_client)))


def eventually(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def held(client):
    """The shapes of all that each worker holds."""
    shapes = client.run(lambda dask_worker: [getattr(v, "shape", ()) for v in dask_worker.data.values()])
    return [sorted(own) for own in shapes.values()]


def newton_system():
    sample = make_sample("one dense block")
    point = sample.point(np.random.default_rng(0))
    return sample.structure, sample.hessian(point), sample.matrix(point)


class Assembling:
    """A Hessian whose assembler does something else first."""

    def __init__(self, hessian, act):
        assembler, self.weights = hessian.portable()
        self.assembler = lambda *arguments: act() or assembler(*arguments)

    def portable(self):
        return self.assembler, self.weights


def test_without_a_client_the_error_says_how_to_start_one():
    with pytest.raises(pennon.InputError, match=r"needs a client.*Client\(\)"):
        pennon.solve(make_sample("one variable").problem, backend="dask")


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("pennon_backends.cluster")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(pennon.InputError, match=r"pip install .dask\[distributed\]"):
        pennon.solve(make_sample("one variable").problem, backend="dask")


def test_an_update_takes_a_tile_that_is_not_aligned():
    tile, earlier = (np.random.default_rng(0).standard_normal(shape) for shape in ((7, 3), (11, 4)))
    received = np.frombuffer(b"0" + earlier.tobytes(), offset=1).reshape(earlier.shape)
    expected = tile - earlier[4:] @ earlier[4:7].T
    assert tiles.update(tile, received) is tile
    np.testing.assert_allclose(np.tril(tile), np.tril(expected))


def test_it_conforms(client, monkeypatch):
    monkeypatch.setattr(factor, "NARROWEST", 16)  # the whole solves take half the tasks
    check_linear_system("dask")


@pytest.mark.parametrize("name", ["a_long_cone", "a_block_of_ones_own"])
def test_it_takes_the_steps_of_dense(client, name):
    problem = CASES[name](np.random.default_rng(0))
    found, expected = (pennon.solve(problem, backend=b, outer_iteration_limit=3) for b in ("dask", "dense"))
    assert (found.backend, found.newton_steps) == ("dask", expected.newton_steps)
    np.testing.assert_allclose(found.x, expected.x, atol=1e-8)


@pytest.mark.parametrize(("place", "value"), [(0, -1e9), (15, -1e9), (39, -1e9), (25, np.nan)])
def test_a_bad_pivot_in_any_tile_is_found(client, place, value):
    structure, hessian, _ = newton_system()
    backend = Dask(structure)
    assert not backend.prepare(hessian, np.where(np.arange(40) == place, value, 0.0))
    backend.close()


def test_each_worker_keeps_only_its_own_tiles_and_the_data_is_sent_once(client, monkeypatch):
    sent, pickled = [], system._pickled
    monkeypatch.setattr(system, "_pickled", lambda data: sent.append(data) or pickled(data))
    structure, hessian, _ = newton_system()
    backend = Dask(structure)
    assert backend.prepare(hessian, np.zeros(40)) and backend.prepare(hessian, np.ones(40))
    eventually(lambda: sorted(held(client)) == [[(), (10, 10), (40, 10)], [(), (20, 10), (30, 10)]])
    assert len(sent) == 1
    backend.close()


def test_a_worker_that_is_lost_between_factor_and_solve_costs_a_factorisation(client):
    structure, hessian, H = newton_system()
    backend, rhs = Dask(structure), np.arange(40.0)
    assert backend.prepare(hessian, np.zeros(40))
    client.restart_workers(list(client.nthreads())[:1])
    np.testing.assert_allclose(H @ backend.solve(rhs, 0.0), rhs, atol=1e-8)
    backend.close()


def test_a_worker_that_dies_in_a_task_costs_a_factorisation(client, tmp_path):
    def die_once():
        try:
            (tmp_path / "died").mkdir()
        except FileExistsError:
            return
        os._exit(1)

    structure, hessian, H = newton_system()
    backend, rhs = Dask(structure), np.arange(40.0)
    assert backend.prepare(Assembling(hessian, die_once), np.zeros(40))
    np.testing.assert_allclose(H @ backend.solve(rhs, 0.0), rhs, atol=1e-8)
    assert (tmp_path / "died").exists()
    backend.close()


def test_a_look_at_the_clock_does_not_disturb_a_fetch(client, monkeypatch):
    monkeypatch.setattr(workers, "POLL", 1e-4)
    structure, hessian, H = newton_system()
    backend = Dask(structure)
    assert backend.prepare(hessian, np.zeros(40))
    for rhs in np.eye(40)[:5]:
        np.testing.assert_allclose(H @ backend.solve(rhs, 0.0), rhs, atol=1e-8)
    backend.close()


def test_losses_without_end_are_reported(client, monkeypatch):
    def lose(*arguments):
        raise workers.WorkerLost

    monkeypatch.setattr(workers.Workers, "result", lose)
    with pytest.raises(pennon.InputError, match="lost a worker 5 times"):
        pennon.solve(make_sample("one variable").problem, backend="dask")


@pytest.mark.parametrize("stop", [TimeIsUp, KeyboardInterrupt])
def test_a_stop_cancels_the_tasks_that_have_not_begun(client, tmp_path, stop):
    gate = tmp_path / "gate"

    def wait_at_the_gate():
        (tmp_path / f"begun-{os.urandom(8).hex()}").touch()
        while not gate.exists():
            time.sleep(0.01)

    def checkpoint():
        if any(tmp_path.iterdir()):
            raise stop

    structure, hessian, _ = newton_system()
    structure.checkpoint = checkpoint
    try:
        with pytest.raises(stop):
            Dask(structure).prepare(Assembling(hessian, wait_at_the_gate), np.zeros(40))
        eventually(lambda: not any(held(client)))
    finally:
        gate.touch()
    eventually(lambda: not any(client.run(lambda dask_worker: len(dask_worker.state.tasks)).values()))
    assert len(list(tmp_path.glob("begun-*"))) <= 2  # of four


def test_an_error_on_a_worker_reaches_the_caller(client):
    structure, hessian, _ = newton_system()
    with pytest.raises(ZeroDivisionError):
        Dask(structure).prepare(Assembling(hessian, lambda: 1 / 0), np.zeros(40))


def test_a_block_that_cannot_be_pickled_is_refused(client):
    problem, block = pennon.Problem([2, 1, -2, 1], maximize=True), block_cases.Discs()
    block.lock = threading.Lock()
    problem.add_matrix_block(block)
    with pytest.raises(pennon.InputError, match="must pickle each matrix block"):
        pennon.solve(problem, backend="dask")


def test_another_array_library_is_refused(client):
    problem = make_sample("one variable", pytest.importorskip("array_api_strict").zeros(1)).problem
    with pytest.raises(pennon.InputError, match="computes in NumPy"):
        pennon.solve(problem, backend="dask")


def test_a_solve_inside_a_task_frees_its_workers_only_thread(client):
    def solve():
        distributed.get_client()
        problem = pennon.Problem([1.0, -1.0], np.eye(2), bounds=(-0.5, 0.5))
        return [pennon.solve(problem, backend="dask").status for _ in range(2)]

    first = min(client.nthreads())  # it gets the only tile
    assert client.submit(solve, workers=[first]).result(timeout=120) == ["optimal"] * 2

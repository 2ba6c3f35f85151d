"""Graphs whose tasks are each pinned to a worker, and the wait for their results."""

from __future__ import annotations

import concurrent.futures
import contextlib
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import dask
from dask.task_spec import Task, TaskRef
from distributed import Client, Future, KilledWorker, secede

from pennon._runtime.errors import InputError

# Seconds between two looks at the clock and at the list of workers.
POLL = 0.25
# Seconds to wait for a first worker. A batch system may take that long to replace one.
PATIENCE = 60.0


class WorkerLost(Exception):
    """Some of the work or the data has gone with a worker."""


class Graph:
    """Among the tasks that a worker could run, those that were added first go first."""

    def __init__(self) -> None:
        self.tasks: dict[Any, Task] = {}
        self.workers: dict[Any, str] = {}
        self._token = uuid.uuid4().hex

    def add(self, worker: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"pennon-{function.__name__}-{self._token}", len(self.tasks))
        self.tasks[key], self.workers[key] = Task(key, function, *arguments), worker
        return TaskRef(key)


class Workers:
    """Those that a client has now, and all that has been put on them."""

    def __init__(self, client: Client, checkpoint: Callable[[], None]) -> None:
        self._client, self._checkpoint = client, checkpoint
        self._held: list[Future] = []
        deadline = time.monotonic() + PATIENCE
        while not (threads := client.nthreads()):
            checkpoint()
            if time.monotonic() > deadline:
                raise InputError(f"the dask backend's cluster has had no worker for {PATIENCE:g} seconds")
            time.sleep(POLL)
        self.addresses, self.threads = sorted(threads), sum(threads.values())

    def have_changed(self) -> bool:
        return sorted(self._client.nthreads()) != self.addresses

    def send(self, value: Any) -> Future:
        """To one worker, from which the others fetch it."""
        try:
            (future,) = self._client.scatter([value], workers=self.addresses, hash=False)
        except Exception:
            self._check()
            raise
        self._held.append(future)
        return future

    def start(self, graph: Graph, wanted: Sequence[TaskRef]) -> list[Future]:
        priorities = {key: -number for number, key in enumerate(graph.tasks)}
        with dask.annotate(workers=graph.workers.get, priority=priorities.get, allow_other_workers=False):
            futures = self._client.get(graph.tasks, [task.key for task in wanted], sync=False)
        self._held += futures
        return futures

    def result(self, future: Future) -> Any:
        """A task that is pinned to a lost worker would wait for ever, so the list of workers is watched."""
        _give_up_thread()
        answer = _fetching(future)
        while not concurrent.futures.wait([answer], POLL).done:
            self._checkpoint()
            self._check()
        try:
            return answer.result()
        except (concurrent.futures.CancelledError, KilledWorker) as error:
            raise WorkerLost from error

    def release(self, kept: Sequence[Future] = ()) -> None:
        """Dask drops all but these, and cancels the tasks that have not begun."""
        keys = {future.key for future in kept}
        for future in self._held:
            if future.key not in keys:
                future.release()
        self._held = list(kept)

    def _check(self) -> None:
        if not set(self.addresses) <= set(self._client.nthreads()):
            raise WorkerLost


def _give_up_thread() -> None:
    """A solve inside a task would wait for ever for tasks that are pinned to the thread that it holds."""
    # It is on no worker, in no task of one, or has seceded before.
    with contextlib.suppress(ValueError, AttributeError, KeyError):
        secede()


def _fetching(future: Future) -> concurrent.futures.Future:
    """The result, from a thread that ends at the latest when the future is released.

    `Future.result(timeout)` would not do: a timeout in mid-fetch breaks the client's next fetch.
    """
    answer: concurrent.futures.Future = concurrent.futures.Future()

    def fetch() -> None:
        try:
            answer.set_result(future.result())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=fetch, name="pennon-fetch", daemon=True).start()
    return answer

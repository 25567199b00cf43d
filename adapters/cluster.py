"""Runs independent tasks side by side: on this machine's cores, or on a Dask cluster."""

import multiprocessing.util
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any, Protocol, TypeVar

from gridhelm.models.core.errors import InputError, PlanningError

TaskT = TypeVar("TaskT")
ResultT = TypeVar("ResultT")

_CONNECT_S = 10
_FIRST_WORKER_S = 60


class Map(Protocol):
    def __call__(self, function: Callable[[TaskT], ResultT], tasks: Iterable[TaskT], /) -> Iterator[ResultT]:
        """Each task's result, in the tasks' order. What a task raises is raised here, in its turn."""


@contextmanager
def parallel_map(address: str | None = None, *, processes: int | None = None) -> Iterator[Map]:
    """A `map` that runs on the Dask scheduler at `address`, or else on local processes: by default one a core.

    Function, tasks and results must pickle. The function must be pure, since a lost worker's tasks are run again.
    Leaving the context abandons whatever still runs.
    """
    if address is not None:
        with _connect(address) as client:
            yield lambda function, tasks: _map_on_cluster(client, function, list(tasks))
        return
    pool = _LocalPool(processes or core_count())
    try:
        yield pool.map
    finally:
        pool.close()


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _LocalPool:
    """Starts its processes when they are first needed. A lone task, or a lone core, needs none."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._running: tuple[ProcessPoolExecutor, Connection] | None = None

    def map(self, function: Callable[[TaskT], ResultT], tasks: Iterable[TaskT]) -> Iterator[ResultT]:
        waiting = list(tasks)
        if min(self._size, len(waiting)) <= 1:
            yield from map(function, waiting)
            return
        done = 0
        for _ in range(2):
            try:
                for result in self._executor().map(function, waiting[done:]):
                    done += 1
                    yield result
            except BrokenProcessPool:
                self.close()
            else:
                return
        raise PlanningError("a worker process died twice. The machine may have run out of memory.")

    def _executor(self) -> ProcessPoolExecutor:
        if self._running is None:
            context = multiprocessing.get_context("spawn")
            lifeline, held_end = context.Pipe(duplex=False)
            self._running = ProcessPoolExecutor(self._size, context, _start_worker, (lifeline,)), held_end
        return self._running[0]

    def close(self) -> None:
        if self._running is not None:
            (executor, held_end), self._running = self._running, None
            held_end.close()
            executor.shutdown(cancel_futures=True)


def _start_worker(lifeline: Connection) -> None:
    """Ctrl-C is the parent's to handle. A worker ends when the parent lets go of the lifeline, or dies."""

    def exit_when_cut() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        # Pyomo holds a named semaphore, which would otherwise be reported as leaked.
        multiprocessing.util._run_finalizers()  # type: ignore[attr-defined]
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_when_cut, daemon=True).start()


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--cluster needs Dask. Install gridhelm with its extra: pip install '.[cluster]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--cluster: the address is empty. Write it as tcp://HOST:8786.")
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--cluster: no Dask scheduler answers at '{address}' ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from None
    try:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise PlanningError(f"the cluster has no worker. Start one with: dask worker {address}") from None
        yield client
    finally:
        client.close()


def _map_on_cluster(client: Any, function: Callable[[TaskT], ResultT], tasks: list[TaskT]) -> Iterator[ResultT]:
    from distributed import KilledWorker

    # Sealed, because Dask would rebuild the tuples and dataclasses in a task, and read its strings as keys.
    futures = client.map(_Call.run, [_Call(function, task) for task in tasks], pure=False) if tasks else []
    try:
        for future in futures:
            yield future.result()
    except KilledWorker:
        raise PlanningError("one task ended several of the cluster's workers. They may lack memory.") from None
    except CancelledError:
        raise PlanningError("the connection to the cluster was lost.") from None


class _Call:
    def __init__(self, function: Callable[[Any], Any], task: Any) -> None:
        self._function, self._task = function, task

    def run(self) -> Any:
        return self._function(self._task)

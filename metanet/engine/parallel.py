"""Many tasks on threads, on any ``concurrent.futures`` executor or on a Dask cluster."""

import os
import pickle
import sys
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache, partial
from itertools import islice
from typing import Any, TypeAlias, TypeVar

from metanet._errors import InputError, MetanetError, warn
from metanet._options import whole
from metanet._progress import progress

Task = TypeVar("Task")
Result = TypeVar("Result")
_Submit: TypeAlias = Callable[[Any], Any]  # a task to its future

_AHEAD = 3  # tasks in flight for each worker
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def cores() -> int:
    """The processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def stop_if_abandoned() -> None:
    """A long task calls this now and then, because Ctrl-C reaches only the main thread."""
    if (event := _abandoned.get()) is not None and event.is_set():
        raise CancelledError


def run_tasks(
    function: Callable[[Any, Task], Result],
    tasks: Iterable[Task],
    *,
    shared: Any,
    executor: Any = None,
    threads: int | None = None,
    label: str = "Working",
) -> Iterator[Result]:
    """``function(shared, task)`` for each task, in order, with few results held at a time.

    Without an ``executor`` the work runs on ``threads`` threads, by default one for each processor. An error
    in a task, Ctrl-C, or closing the iterator cancels the rest. The executor stays open.
    """
    if threads is not None:
        whole(threads, "threads")
    if executor is not None and not isinstance(executor, Executor) and not _is_client(executor):
        raise InputError(
            "executor must be a concurrent.futures executor or a dask.distributed Client, "
            f"not {type(executor).__name__}. Leave it out to use this machine's threads."
        )
    return _results(function, list(tasks), shared, executor, threads or cores(), label)


def _is_client(executor: Any) -> bool:
    return "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client)


def _results(
    function: Callable[..., Any], tasks: list[Any], shared: Any, executor: Any, threads: int, label: str
) -> Iterator[Any]:
    with progress(len(tasks), label) as advance:
        if executor is None and min(threads, len(tasks)) <= 1:
            for task in tasks:
                stop_if_abandoned()
                result = function(shared, task)
                advance()
                yield result
            return
        with _backend(function, shared, executor, threads) as (submit, workers):
            waiting, flying = iter(tasks), deque[Any]()
            try:
                flying.extend(map(submit, islice(waiting, _AHEAD * workers)))
                while flying:
                    result = _wait(flying[0])
                    flying.popleft()
                    flying.extend(map(submit, islice(waiting, 1)))
                    advance()
                    yield result
            finally:
                for future in flying:
                    future.cancel()


def _wait(future: Any) -> Any:
    """In short waits, because Windows does not interrupt a long one."""
    while not future.done():
        stop_if_abandoned()
        with suppress(TimeoutError):
            future.exception(timeout=0.2)
    return future.result()


def _backend(
    function: Callable[..., Any], shared: Any, executor: Any, threads: int
) -> AbstractContextManager[tuple[_Submit, int]]:
    if executor is None or isinstance(executor, ThreadPoolExecutor):
        return _on_threads(partial(function, shared), executor, threads)
    packed = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
    return (_on_dask if _is_client(executor) else _on_processes)(function, packed, executor)


def _width(executor: Executor) -> int:
    return getattr(executor, "_max_workers", None) or 4 * cores()  # no executor publishes its size


@contextmanager
def _on_threads(
    work: Callable[[Any], Any], executor: Executor | None, threads: int
) -> Iterator[tuple[_Submit, int]]:
    pool, abandoned = executor or ThreadPoolExecutor(threads, "metanet"), threading.Event()

    def run(task: Any) -> Any:
        token = _abandoned.set(abandoned)
        try:
            return work(task)
        finally:
            _abandoned.reset(token)

    try:
        yield (lambda task: pool.submit(run, task)), _width(pool)
    finally:
        abandoned.set()
        if executor is None:
            pool.shutdown(wait=False, cancel_futures=True)


@lru_cache(maxsize=1)
def _unpack(packed: bytes) -> Any:
    """Once in each worker, so that whatever the shared value caches is kept between tasks."""
    return pickle.loads(packed)


def _call(function: Callable[..., Any], task: Any, packed: bytes) -> Any:
    return function(_unpack(packed), task)


@contextmanager
def _on_processes(
    function: Callable[..., Any], packed: bytes, executor: Executor
) -> Iterator[tuple[_Submit, int]]:
    try:
        yield (lambda task: executor.submit(_call, function, task, packed)), _width(executor)
    except BrokenExecutor as error:
        raise MetanetError(
            "A worker process ended before its work did. It may have run out of memory: use fewer workers. "
            'In a script, start the workers under `if __name__ == "__main__":`.'
        ) from error


@contextmanager
def _on_dask(function: Callable[..., Any], packed: bytes, client: Any) -> Iterator[tuple[_Submit, int]]:
    from distributed import KilledWorker

    if client.status != "running":
        raise InputError("The Dask client is not connected to a scheduler. Open a new one.")

    # Scattered data dies with its worker. The scheduler can run a task again, so the data goes as one.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        held = client.submit(bytes, packed, pure=False)

    def submit(task: Any) -> Any:
        # Inside a partial, Dask does not take a task's tuples and strings for its own keys.
        return client.submit(partial(_call, function, task), held, pure=False)

    try:
        yield submit, max(sum(client.nthreads().values()), 4 * cores())
    except KilledWorker as error:
        raise MetanetError(
            "One task ended every worker that tried it. Give the workers more memory, and the same version "
            "of metanet as this machine."
        ) from error
    except CancelledError as error:
        raise MetanetError(
            "The Dask scheduler stopped, or cancelled the work. Check it, and run again."
        ) from error
    finally:
        held.release()


@contextmanager
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Any]:
    """The executor for ``--workers`` (a Dask cluster on this machine) or ``--scheduler``; else ``None``."""
    if workers is None and scheduler is None:
        yield None
        return
    if workers is not None and scheduler is not None:
        raise InputError("--workers starts a cluster here and --scheduler joins another. Keep one of them.")
    if workers is not None:
        whole(workers, "--workers")
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError(
            '--workers and --scheduler need Dask. Install it with: pip install "dask[distributed]"'
        ) from None
    if scheduler is not None:
        with _join(scheduler) as client:
            if not client.nthreads():
                warn(f"The scheduler at {scheduler} has no workers. The work will wait until one joins it.")
            yield client
        return
    # Without a dashboard the scheduler still serves a few pages, by default on every interface.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=quiet,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _join(scheduler: str) -> Any:
    from distributed import Client

    try:
        return Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Could not join the Dask scheduler at {scheduler!r} ({error}). Give the address that "
            "`dask scheduler` prints, as tcp://HOST:PORT."
        ) from None

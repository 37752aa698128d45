"""Running a graph on whichever scheduler the user has: with progress, and with nothing left behind on Ctrl-C.

A call that is itself a task on a cluster runs its graphs in its own thread. Tasks that wait for other tasks can hold
every thread of the cluster, and if they gave their threads up, all of them would start at once.
"""

import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import dask
import dask.local
import dask.multiprocessing
import dask.threaded
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.system import CPU_COUNT

from xfpca.blocks import process, progress


@dataclass
class _Borrowed:
    """What the passes of one call share."""

    futures: list[weakref.ref[Any]] = field(default_factory=list)  # weak, so that spent blocks leave the cluster early
    processes: ProcessPoolExecutor | None = None


_borrowed: ContextVar[_Borrowed | None] = ContextVar("borrowed", default=None)


@contextmanager
def computing() -> Iterator[None]:
    """Around a public call: one BLAS thread, one pool of processes, and no blocks left on a cluster if it fails."""
    process.reuse_work_arrays()
    borrowed = _Borrowed()
    token = _borrowed.set(borrowed)
    try:
        with process.one_blas_thread:
            yield
    except BaseException:
        _release([future for reference in borrowed.futures if (future := reference()) is not None])
        raise
    finally:
        _borrowed.reset(token)
        if borrowed.processes:
            borrowed.processes.shutdown(cancel_futures=True)


def compute(wanted: Sequence[Delayed], counted: Sequence[Delayed] = ()) -> list[Any]:
    """Compute some parts. On a cluster, the bar also follows ``counted``: earlier steps that have small results."""
    client = client_of(wanted)
    if client is None:
        with _locally(wanted) as options:
            return list(dask.compute(*wanted, **options))
    if process.is_in_worker():
        return list(dask.compute(*wanted, scheduler=client))  # which gives up the task's thread while it waits
    futures = client.compute([*wanted, *(counted if progress.is_shown() else ())])
    try:
        _wait(client, futures)
        return list(client.gather(futures[: len(wanted)]))
    finally:
        _release(futures)


def compute_within(wanted: Sequence[Delayed]) -> list[Any]:
    """Compute from inside a task, in its own thread, unless the parts need data that a cluster keeps."""
    if client_of(wanted) is not None and _rest_on_cluster(wanted):
        return compute(wanted)
    return list(dask.compute(*wanted, scheduler=dask.local.get_sync, callbacks=[]))


def persist(wanted: Sequence[Delayed]) -> list[Delayed]:
    """Compute some parts, and leave the results where they were computed."""
    client = client_of(wanted)
    if client is None:
        with _locally(wanted) as options:
            return list(dask.persist(*wanted, **options))
    from distributed import futures_of

    kept = client.persist(list(wanted))
    futures = futures_of(kept)
    if borrowed := _borrowed.get():
        borrowed.futures += map(weakref.ref, futures)
    if process.is_in_worker():
        return list(kept)  # the next pass waits for them
    try:
        _wait(client, futures)
    except BaseException:
        _release(futures)
        raise
    return list(kept)


def here(calls: Sequence[Callable[[], Any]]) -> Sequence[Any]:
    """The results of ``calls``, made in this process whatever the scheduler."""
    graph = {("call", place): (_limited, call) for place, call in enumerate(calls)}
    progress.advance()
    if len(calls) == 1 or _scheduler() is dask.local.get_sync:
        return dask.local.get_sync(graph, list(graph))
    with _pool() as pool:
        return dask.threaded.get(graph, list(graph), pool=pool)


def _limited(call: Callable[[], Any]) -> Any:
    with process.one_blas_thread:
        return call()


def _scheduler(collections: Sequence[Delayed] = ()) -> Any:
    if process.is_in_worker() and not _rest_on_cluster(collections):
        return dask.local.get_sync
    return get_scheduler(collections=collections)


def _rest_on_cluster(collections: Sequence[Delayed]) -> bool:
    """Whether they need data that were persisted there, which no other scheduler can reach."""
    from distributed import Future

    layers = {name: layer for part in collections for name, layer in part.dask.layers.items()}
    graph = {key: task for layer in layers.values() for key, task in layer.items()}
    # dask may have dropped the futures themselves, and left only the need for their keys.
    needed = (key for task in graph.values() for key in getattr(task, "dependencies", ()))
    return any(isinstance(task, Future) for task in graph.values()) or any(key not in graph for key in needed)


def _pool() -> ThreadPoolExecutor:
    """A pool of threads that is joined on leaving. dask's own would go on with its tasks after an interrupt."""
    return ThreadPoolExecutor(_workers())


def _workers() -> int:
    return dask.config.get("num_workers", None) or CPU_COUNT


def _processes(borrowed: _Borrowed) -> ProcessPoolExecutor:
    """One pool of processes for the call. dask would start one for each pass, and spend seconds on its imports."""
    if borrowed.processes is None:
        initializer = dask.config.get("multiprocessing.initializer", None)
        borrowed.processes = ProcessPoolExecutor(_workers(), dask.multiprocessing.get_context(), initializer)
    return borrowed.processes


def client_of(collections: Sequence[Delayed]) -> Any:
    """The distributed client that is the scheduler, if one is."""
    owner = getattr(_scheduler(collections), "__self__", None)
    return owner if type(owner).__module__.startswith("distributed.") else None


@contextmanager
def _locally(collections: Sequence[Delayed]) -> Iterator[dict[str, Any]]:
    scheduler = _scheduler(collections)
    options: dict[str, Any] = {"scheduler": scheduler}
    if progress.is_shown() and scheduler in (dask.threaded.get, dask.multiprocessing.get, dask.local.get_sync):
        # Registering ours would count other threads' graphs too, and passing it alone would silence the user's.
        options["callbacks"] = [*Callback.active, (None, _count_tasks, None, _count_finished, None)]
    with ExitStack() as stack:
        if dask.config.get("pool", None) is None:
            if scheduler is dask.threaded.get:
                options["pool"] = stack.enter_context(_pool())
            elif scheduler is dask.multiprocessing.get and (borrowed := _borrowed.get()):
                options["pool"] = _processes(borrowed)
        yield options


def _count_tasks(graph: Any, state: dict[str, Any]) -> None:
    done = len(state["finished"])
    progress.advance(done, done + sum(len(state[kind]) for kind in ("ready", "waiting", "running")))


def _count_finished(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
    _count_tasks(graph, state)


def _wait(client: Any, futures: Sequence[Any]) -> None:
    from distributed import as_completed

    progress.advance(0, len(futures))
    for done, future in enumerate(as_completed(futures, loop=client.loop), start=1):
        if future.status in ("error", "cancelled"):
            future.result()
        progress.advance(done, len(futures))


def _release(futures: Sequence[Any]) -> None:
    """Let go of futures that a traceback would keep alive, with their tasks.

    Cancelling them instead would also stop any other call that wants the same keys.
    """
    for future in futures:
        future.release()

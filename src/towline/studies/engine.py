"""Independent tasks on Dask distributed: a cluster on this computer, or one that is already running."""

import itertools
import logging
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import ExitStack
from typing import Any, TypeVar

from streaming.cores import usable_cores
from streaming.errors import BadInput, Failure

Key = TypeVar("Key", bound=Hashable)
IN_FLIGHT = 2000  # tasks that the scheduler holds at once
CONNECT_S = 10
SETTINGS = {
    "distributed.scheduler.allowed-failures": 10,  # a task is blamed only after it has outlived this many workers
    # Dask would have the allocator hand every array back to the system, which costs a quarter of a trial's time.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "10 minutes",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def share_out(
    work: Callable[..., Any], tasks: Mapping[Key, tuple[Any, ...]], workers: int | None, scheduler: str | None
) -> Iterator[tuple[Key, Any]]:
    """Each task's key and result, as they finish. The task of a worker that dies is done again by another."""
    if not tasks:
        return
    try:
        import dask
        from distributed import KilledWorker, as_completed
    except ImportError:
        raise Failure(
            'This needs Dask. Install towline with its extra: pip install ".[study]" in its folder.'
        ) from None
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(SETTINGS))
        client = _connect(stack, min(workers or usable_cores(), len(tasks)), scheduler)
        waiting, running, done = iter(tasks.items()), {}, as_completed()

        def submit(count: int) -> None:
            for key, arguments in itertools.islice(waiting, count):
                future = client.submit(_call, work, _Opaque(arguments), pure=False)
                running[future] = key
                done.add(future)

        submit(IN_FLIGHT)
        for future in done:
            key = running.pop(future)
            try:
                result = future.result()
            except KilledWorker:
                raise Failure(
                    f"Task {key} killed every worker that tried it. Is memory short? Try fewer --workers."
                ) from None
            except Exception as error:
                if future.status == "error":
                    raise
                raise Failure(f"The cluster was lost ({error}). Run the same command again to go on.") from None
            yield key, result
            submit(1)


class _Opaque:
    """Keeps Dask from reading the arguments as a graph."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments


def _call(work: Callable[..., Any], given: _Opaque) -> Any:
    return work(*given.arguments)


def _connect(stack: ExitStack, workers: int, scheduler: str | None) -> Any:
    from distributed import Client, LocalCluster

    if scheduler is None:
        # Each worker has one thread, for BLAS too, so that no result depends on how many there are.
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        return stack.enter_context(Client(stack.enter_context(cluster)))
    try:
        client = stack.enter_context(Client(scheduler, timeout=CONNECT_S))
    except (OSError, ValueError) as error:
        raise BadInput(f"--scheduler {scheduler}: cannot be reached ({error}). Give it as tcp://HOST:PORT.") from None
    if not client.nthreads():
        print(f"{scheduler} has no workers yet; waiting for some.", flush=True)
    return client

"""Runs independent tasks in order, here or on a Dask cluster."""

import contextlib
import logging
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from receiver.errors import InputError, require_extra

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_IN_FLIGHT = 64  # Bounds the memory that waiting tasks and outcomes take.
_WORKER_WAIT_S = 60
_LOST_WORKERS_S = 20  # Time enough for Dask to restart a worker that has died


def ordered_map(
    function: Callable[[Shared, Task], Outcome],
    shared: Shared,
    tasks: Iterable[Task],
    scheduler: str | None,
) -> Iterator[Outcome]:
    """`function(shared, task)` for each task. It must be pure: a dead worker's tasks run again."""
    if scheduler is None:
        return (function(shared, task) for task in tasks)
    require_extra("distributed", "dask")
    return _on_cluster(function, shared, tasks, scheduler)


def _on_cluster(
    function: Callable[[Shared, Task], Outcome], shared: Shared, tasks: Iterable[Task], address: str
) -> Iterator[Outcome]:
    import distributed

    dask: Any = distributed  # Its functions have no type annotations.
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = dask.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answered at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_WAIT_S)
            # A task rather than scattered data, so that the scheduler can make it again.
            common = client.submit(_opened, _Sealed(shared), pure=False)
            running: deque[Any] = deque()
            for task in tasks:
                running.append(client.submit(_call, function, common, _Sealed(task), pure=False))
                if len(running) >= _IN_FLIGHT:
                    yield _outcome(client, running.popleft(), address)
            while running:
                yield _outcome(client, running.popleft(), address)
        except InputError:
            raise
        except Exception as error:  # Dask reports lost workers and schedulers in many types.
            raise InputError(
                f"the Dask cluster at {address} failed: {error!r}; it needs workers that have "
                "this release of onebit-receiver installed"
            ) from None


def _outcome(client: Any, future: Any, address: str) -> Any:
    """Dask itself would wait for ever for a worker to come."""
    seconds_without_workers = 0
    while seconds_without_workers < _LOST_WORKERS_S:
        with contextlib.suppress(TimeoutError):
            future.exception(timeout=1)
        if future.done():
            return future.result()
        seconds_without_workers = 0 if client.nthreads() else seconds_without_workers + 1
    raise InputError(f"the Dask cluster at {address} has had no worker for {_LOST_WORKERS_S} s")


class _Sealed:
    """Keeps Dask from searching an argument's lists and tuples for tasks of its own."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _opened(sealed: _Sealed) -> Any:
    return sealed.value


def _call(function: Callable[[Any, Any], Outcome], shared: Any, task: _Sealed) -> Outcome:
    return function(shared, task.value)

"""Tasks on a Dask cluster."""

import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import lru_cache
from itertools import islice
from typing import Any

from bilby.core.utils import logger

from .. import __version__
from ..core.remote import INSTALL, prepare_worker
from .tasks import AHEAD, Attempt, Item, Outcome, Task

_RECOUNT = 2.0  # s between looks at how many workers a cluster has


def connect(scheduler: Any, stack: ExitStack) -> Any:
    """A Dask client. `stack` closes it if it was opened here."""
    try:
        import distributed
    except ImportError:
        raise ValueError("A scheduler needs Dask. Run: pip install distributed") from None
    if isinstance(scheduler, distributed.Client):
        return scheduler
    try:
        return stack.enter_context(distributed.Client(scheduler, set_as_default=False))
    except OSError as error:
        raise OSError(f"No Dask scheduler answers at {scheduler}. Check its address. ({error})") from None


def on_dask(
    job: Callable[[Item], Outcome], client: Any, tasks: Iterator[Task[Item]]
) -> Attempt[Outcome, Item]:
    """Yield each task's row and outcome until a worker dies, and return the tasks that may have killed it.

    Dask repeats a dead worker's tasks a few times, and then blames all of them, even those in waiting.

    Parameters
    ----------
    job : callable
    client : distributed.Client
    tasks : iterator of (row, item)
    """
    import distributed

    run = uuid.uuid4().hex
    # Unlike scattered data, a task's result can be made again when the worker that held it is lost.
    # It stays as bytes, so that no worker waits for another's imports.
    shared = client.submit(bytes, pickle.dumps(job), key=f"job-{run}")
    running: dict[Any, Task[Item]] = {}
    lost: list[Task[Item]] = []
    threads = -1
    counted = -_RECOUNT
    try:
        while True:
            if time.monotonic() > counted + _RECOUNT:
                had = threads
                threads = sum(client.nthreads().values())
                counted = time.monotonic()
                if had and not threads:
                    logger.warning("Waiting for Dask workers to connect.")
            for row, item in islice(tasks, 0 if lost else max(AHEAD * max(threads, 1) - len(running), 0)):
                future = client.submit(
                    _work_on_dask, __version__, shared, pickle.dumps(item), key=f"row-{run}-{row}"
                )
                running[future] = row, item
            if not running:
                return lost
            try:
                with client.as_current():
                    finished = distributed.wait(list(running), _RECOUNT, "FIRST_COMPLETED").done
            except TimeoutError:
                continue
            for future in finished:
                try:
                    yield running[future][0], future.result()
                except distributed.KilledWorker:
                    lost.append(running[future])
                except ImportError as error:
                    raise ValueError(f"{INSTALL}: {error}") from None
                del running[future]
                future.release()
    finally:
        for future in (shared, *running):
            future.release()


def _work_on_dask(version: str, job: bytes, item: bytes) -> Any:
    prepare_worker(version)
    return _unpickled_job(job)(pickle.loads(item))


@lru_cache(maxsize=1)
def _unpickled_job(job: bytes) -> Callable[[Any], Any]:
    return pickle.loads(job)

"""Three ways to work through many tasks: in this process, on local processes, and on Dask.

Each takes `(row, item)` lazily, keeps little in flight, and yields `(row, job(item))` in the order of
finishing. The outcome is None if the item took its worker down.
"""

import operator
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

from ..core.local_pool import LocalPool
from ..core.options import as_integer
from .cluster import connect, on_dask
from .tasks import AHEAD, Attempt, Item, Outcome, Outcomes, Task


@dataclass(frozen=True)
class Workers:
    """Where the work is done: on a Dask `client`, on `npool` local processes, or else in this one."""

    npool: int | None = None
    client: Any = None

    def map(self, job: Callable[[Item], Outcome], tasks: Iterator[Task[Item]]) -> Outcomes[Outcome]:
        """Apply `job`, which must pickle. After a crash, each suspect is tried again by itself."""
        attempt: Callable[[Iterator[Task[Item]]], Attempt[Outcome, Item]]
        if self.client is not None:
            attempt = alone = partial(on_dask, job, self.client)
        elif self.npool:
            attempt = partial(_on_processes, job, self.npool)
            alone = partial(_on_processes, job, 1)
        else:
            yield from ((row, job(item)) for row, item in tasks)
            return
        while suspects := (yield from attempt(tasks)):
            for task in suspects:
                if (yield from alone(iter([task]))):
                    yield task[0], None


@contextmanager
def open_workers(npool: int | None, scheduler: Any) -> Iterator[Workers]:
    """The workers that a user asked for. `scheduler` is Dask's address, cluster or client."""
    npool = None if npool is None else as_integer("npool", npool, 1)
    if npool and scheduler is not None:
        raise ValueError("Give npool or a scheduler, not both.")
    with ExitStack() as stack:
        yield Workers(npool, None if scheduler is None else connect(scheduler, stack))


def _on_processes(
    job: Callable[[Item], Outcome], count: int, tasks: Iterator[Task[Item]]
) -> Attempt[Outcome, Item]:
    running: dict[Future[Outcome], Task[Item]] = {}
    lost: list[Task[Item]] = []
    with closing(LocalPool(job, count)) as pool:
        while True:
            for task in islice(tasks, 0 if lost else AHEAD * count - len(running)):
                try:
                    running[pool.submit(operator.call, task[1])] = task
                except BrokenProcessPool:
                    lost.append(task)
            if not running:
                return lost
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                task = running.pop(future)
                if isinstance(future.exception(), BrokenProcessPool):
                    lost.append(task)
                else:
                    yield task[0], future.result()

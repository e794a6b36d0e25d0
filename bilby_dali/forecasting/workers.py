"""Three ways to work through the sources: in this process, on local processes, and on Dask.

Each takes `(row, parameters)` lazily, keeps little in flight, and yields `(row, outcome)` in the order of
finishing. The outcome is None if the source took its worker down.
"""

import multiprocessing
import os
import pickle
import signal
import threading
import time
import uuid
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from itertools import islice
from typing import Any, TypeAlias

from bilby.core.utils import logger

from .settings import Settings
from .source import Outcome, forecast_source

Task: TypeAlias = tuple[int, Mapping[str, float]]
Outcomes: TypeAlias = Generator[tuple[int, Outcome | None], None, None]

#: Sources in flight for each worker: one at work, and enough waiting that it never idles.
_AHEAD = 3
_RECOUNT = 2.0  # s between looks at how many workers a cluster has
_settings: Settings


def in_this_process(settings: Settings, tasks: Iterator[Task]) -> Outcomes:
    """One source after another."""
    for row, parameters in tasks:
        yield row, forecast_source(settings, parameters)


def on_processes(settings: Settings, tasks: Iterator[Task], count: int) -> Outcomes:
    """On `count` local processes. If one dies, each source that was in flight is tried again by itself."""
    while suspects := (yield from _until_a_crash(settings, tasks, count)):
        for task in suspects:
            if (yield from _until_a_crash(settings, iter([task]), 1)):
                yield task[0], None


def _until_a_crash(
    settings: Settings, tasks: Iterator[Task], count: int
) -> Generator[tuple[int, Outcome | None], None, list[Task]]:
    """Returns the tasks that a crash left unfinished."""
    running: dict[Future[Outcome], Task] = {}
    lost: list[Task] = []
    before = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count, initializer=_start_worker, initargs=(settings,)) as pool:
        try:
            while True:
                for task in islice(tasks, 0 if lost else _AHEAD * count - len(running)):
                    try:
                        running[pool.submit(_work, task[1])] = task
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
        finally:
            if running:  # Interrupted: leaving the block would wait for them all.
                for process in set(multiprocessing.active_children()) - before:
                    process.terminate()


def _start_worker(settings: Settings) -> None:
    global _settings
    _settings = settings
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _work(parameters: Mapping[str, float]) -> Outcome:
    return forecast_source(_settings, parameters)


def connect(scheduler: Any, stack: ExitStack) -> Any:
    """A Dask client from an address, a cluster or a client. `stack` closes it if it was opened here."""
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


def on_dask(settings: Settings, tasks: Iterator[Task], client: Any) -> Outcomes:
    """On a client's workers, as they come and go. Dask itself repeats the work of one that dies."""
    import distributed

    run = uuid.uuid4().hex
    # Unlike scattered data, a task's result can be made again when the worker that held it is lost.
    shared = client.submit(pickle.loads, pickle.dumps(settings), key=f"settings-{run}")
    running: dict[Any, int] = {}
    threads, counted = -1, -_RECOUNT
    try:
        while True:
            if time.monotonic() > counted + _RECOUNT:
                had, threads, counted = threads, sum(client.nthreads().values()), time.monotonic()
                if had and not threads:
                    logger.warning("Waiting for Dask workers to connect.")
            for row, parameters in islice(tasks, max(_AHEAD * max(threads, 1) - len(running), 0)):
                running[client.submit(forecast_source, shared, parameters, key=f"forecast-{run}-{row}")] = row
            if not running:
                return
            try:
                with client.as_current():
                    finished = distributed.wait(list(running), _RECOUNT, "FIRST_COMPLETED").done
            except TimeoutError:
                continue
            for future in finished:
                try:
                    outcome = future.result()
                except distributed.KilledWorker:
                    outcome = None
                except ImportError as error:
                    raise ValueError(f"Install this version of bilby_dali on every worker: {error}") from None
                row = running.pop(future)
                future.release()
                yield row, outcome
    finally:
        for future in (shared, *running):
            future.release()

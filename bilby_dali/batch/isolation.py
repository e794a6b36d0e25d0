"""One job on a worker: by itself, quietly, and with any error turned into a status."""

import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr
from functools import cache

from threadpoolctl import ThreadpoolController

from ..core.memory import keeping_freed_memory, rare_collections

# Warning filters, LAL's verbosity and the thread limits belong to the process, and a Dask worker has threads.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def isolated() -> Iterator[list[warnings.WarningMessage]]:
    """Have the process alone, on one thread, with no progress bar. Yields the warnings let through."""
    with (
        _ONE_AT_A_TIME,
        rare_collections(is_last_work=False),
        keeping_freed_memory(),
        _thread_pools().limit(limits=1),
        warnings.catch_warnings(record=True) as caught,
        redirect_stderr(io.StringIO()),
    ):
        warnings.simplefilter("ignore")
        yield caught


def explain(error: Exception) -> str:
    """An error as one line for the table."""
    message = " ".join(str(error).split())
    if message.startswith("Internal function call failed"):
        return f"the waveform model fails for this source ({message})"
    is_worded = type(error) in (ValueError, NotImplementedError, OSError, RuntimeError) and message
    return message if is_worded else f"{type(error).__name__}: {message}"


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()

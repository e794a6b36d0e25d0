"""The one way this package compiles a function."""

import fcntl
import inspect
import logging
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from numbers import Number
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted

from . import vectors
from .own_copies import WithOwnCopies

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = dict(
    nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"}, no_cfunc_wrapper=True
)
# In s. The longest function compiles in a tenth of it, so a process that takes longer has stalled.
_PATIENCE = 120.0
_held_locks: set[Path] = set()


def compiled(function: Callable[..., Any]) -> Any:
    """Compile with numba on first use, and cache the result if any folder can be written."""
    _name_by_contents(function)
    try:
        dispatcher: Any = numba.njit(cache=True, pipeline_class=WithOwnCopies, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(pipeline_class=WithOwnCopies, **_OPTIONS)(function)
    if hasattr(dispatcher, "compile"):  # NUMBA_DISABLE_JIT leaves a plain function.
        compile_or_load = dispatcher.compile
        folder = Path(dispatcher.stats.cache_path)

        def in_turn(signature: Any) -> Any:
            with global_compiler_lock, _turn_in(folder), event.install_listener("numba:compile", _Notice()):
                return compile_or_load(signature)

        dispatcher.compile = in_turn
    return dispatcher


def awaits_caching(dispatcher: Any) -> bool:
    """Whether a `compiled` function has a cache, which holds nothing as new as the function's file."""
    folder = getattr(getattr(dispatcher, "stats", None), "cache_path", None)
    if not folder:
        return False
    function = dispatcher.py_func
    written = Path(function.__code__.co_filename).stat().st_mtime
    return not any(
        index.stat().st_mtime >= written for index in Path(folder).glob(f"*.{function.__qualname__}-*.nbi")
    )


def compiled_inner(function: Callable[..., Any], **further: Any) -> Any:
    """Compile a function that only compiled functions call. Calling it from Python crashes.

    It is cached inside its callers. Sparing it an entrance from Python saves much of the time to compile.
    """
    _name_by_contents(function)
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True} | further
    return numba.njit(**options)(function)


def compiled_leaf(function: Callable[..., Any]) -> Any:
    """`compiled_inner` for a function that neither makes nor returns an array.

    It does not count references to its arguments, which for a tuple of arrays can cost more than its work.
    """
    return compiled_inner(function, _nrt=False)


def compiled_part(function: Callable[..., Any]) -> Any:
    """`compiled_inner` for a function with one caller, into which it is copied.

    Numba optimises all that a function calls once more with it, so each level of calls adds to the first run.
    """
    return compiled_inner(function, inline="always")


def _name_by_contents(function: Callable[..., Any]) -> None:
    # Numba drops cached code when the function's own file changes, but not when something that the file
    # imports does. That therefore goes into the name under which it is cached.
    function.__qualname__ += f"_{_fingerprint(function.__globals__, function.__code__.co_filename):08x}"


@contextmanager
def _turn_in(folder: Path) -> Iterator[None]:
    """Wait while another process compiles into `folder`, so that this one finds its result there."""
    with ExitStack() as stack:
        # One lock at a time cannot deadlock. Where there are no locks, each process compiles for itself.
        with suppress(OSError):
            if not _held_locks:
                file = stack.enter_context((folder / "compiling.lock").open("a"))
                began = time.monotonic()
                while time.monotonic() < began + _PATIENCE:
                    with suppress(BlockingIOError):
                        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                        break
                    time.sleep(0.02)
                _held_locks.add(folder)
                stack.callback(_held_locks.discard, folder)
        yield


class _Notice(event.Listener):
    """Numba calls this only when the cache has nothing to offer."""

    def on_start(self, event: event.Event) -> None:
        _say_once()

    def on_end(self, event: event.Event) -> None:
        pass


@cache
def _say_once() -> None:
    logging.getLogger("bilby").warning("Compiling bilby_dali for this machine. Later runs skip this.")


def _fingerprint(namespace: Mapping[str, Any], own_file: str) -> int:
    """A checksum of what numba freezes into machine code: constants, tuples' fields and other functions."""
    parts = []
    for name, item in sorted(namespace.items()):
        if is_jitted(item):
            file = Path(item.py_func.__code__.co_filename)
            if str(file) != own_file and file.is_file():
                # Its name ends in its own fingerprint, so a change is followed to any depth.
                parts += [item.py_func.__qualname__.encode(), file.read_bytes()]
        elif inspect.isfunction(item) and item.__module__ == vectors.__name__:
            parts.append(Path(item.__code__.co_filename).read_bytes())
        elif isinstance(item, np.ndarray):
            parts += [name.encode(), item.tobytes()]
        elif _is_constant(item) or (isinstance(item, type) and issubclass(item, tuple)):
            parts.append(f"{name}={getattr(item, '_fields', item)!r}".encode())
    return zlib.crc32(b"".join(parts))


def _is_constant(item: object) -> bool:
    return isinstance(item, Number) or (isinstance(item, tuple) and all(map(_is_constant, item)))

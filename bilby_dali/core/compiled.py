"""The one way this package compiles a function."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import is_jitted

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = dict(
    nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nsz"}
)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile with numba on first use, and cache the result if any folder can be written."""
    # Numba drops cached code when the function's own file changes, but not when a file that it calls
    # into does. Those files therefore go into the name under which it is cached.
    imported = {
        item.py_func.__code__.co_filename for item in function.__globals__.values() if is_jitted(item)
    }
    files = [Path(name) for name in sorted(imported - {function.__code__.co_filename})]
    if sources := b"".join(file.read_bytes() for file in files if file.is_file()):
        function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)

"""Keeping the garbage collector and the allocator from costing short work a tenth of its time each."""

import ctypes
import gc
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

# Importing the scientific libraries makes about a million lasting objects, and by default the collector
# looks them over after every 700. This trades a few tens of MB for that time.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000
# From glibc's mallopt(3): two options, and the usual and greatest size, in bytes, of a block on its heap.
_TRIM_OPTION = -1
_MAPPING_OPTION = -3
_USUAL_MAPPING_LIMIT = 2**17
_LARGEST_MAPPING_LIMIT = 2**25


@contextmanager
def rare_collections(is_last_work: bool) -> Iterator[None]:
    """Collect seldom. If the process ends after this, spare it the collections at its exit too."""
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        if is_last_work:
            gc.freeze()


@contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """Dask has glibc hand back each freed array at once. Faulting its pages in again is slow."""
    threshold = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not threshold.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    library = ctypes.CDLL(None)
    library.mallopt(_TRIM_OPTION, 2 * _LARGEST_MAPPING_LIMIT)
    library.mallopt(_MAPPING_OPTION, _LARGEST_MAPPING_LIMIT)
    try:
        yield
    finally:
        library.mallopt(_TRIM_OPTION, int(threshold))
        library.mallopt(_MAPPING_OPTION, _USUAL_MAPPING_LIMIT)
        library.malloc_trim(0)

"""Compiles, on a second core, what a first run will need after it has read its data and built its likelihood.

The run compiles the likelihood's own code meanwhile, and finds the rest in numba's cache.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


def _ahead() -> list[tuple[Any, tuple[Any, ...]]]:
    """Compiled functions whose modules need no bilby, each with its arguments' types, in the order of need.

    The sky map comes before the sampler: the run needs another function from the sampler's folder early on,
    and only one process at a time compiles into a folder.
    """
    import numba
    import numpy as np

    from ..core import trigonometry
    from ..gw.detectors import relative_binning
    from ..gw.parameters import binary
    from ..sampling import clustering, mixture
    from ..skymap import arcs, distance
    from ..skymap.extra import has_extra

    real = numba.float64
    vector = real[::1]
    matrix = real[:, ::1]
    stack = real[:, :, ::1]
    complex_matrix = numba.complex128[:, ::1]
    fitted = numba.typeof(arcs.Arcs(np.zeros(1), np.zeros((1, 3, 3)), np.zeros((1, 1)), np.zeros((1, 2))))
    early = [
        (binary.features, (matrix,)),
        (relative_binning._gather, (complex_matrix, vector, vector, numba.int64[::1], complex_matrix)),
        (trigonometry._fill_phasors, (vector, numba.complex128[::1])),
    ]
    sky_map = [
        (arcs._first_shares, (matrix, vector, vector)),
        (arcs._moments, (matrix, vector, matrix)),
        (arcs.shares_of, (fitted, matrix)),
        (arcs.density_of, (fitted, matrix, real)),
        (distance._trends, (fitted, matrix, vector, vector, real, real)),
        (distance._blend, (fitted, matrix, matrix, real)),
    ]
    sampler = [
        (clustering._fit, (matrix, matrix, vector, vector, matrix, stack, matrix)),
        (mixture._place, (matrix, vector, vector, vector, matrix, stack)),
        (mixture._add_components, (matrix, vector, matrix, stack, vector)),
    ]
    return [*early, *(sky_map if has_extra() else ()), *sampler]


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Run this module in another process during the block, if there is a core for it and work to do."""
    from ..core.compiled import awaits_caching

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores < 2 or not awaits_caching(_ahead()[-1][0]):
        yield
        return
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    nowhere = subprocess.DEVNULL
    # It only fills the cache, so if it fails or is stopped, the run compiles for itself.
    helper = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__], env=environment, stdin=nowhere, stdout=nowhere, stderr=nowhere
    )
    try:
        yield
    finally:
        helper.terminate()
        helper.wait()


if __name__ == "__main__":
    for function, signature in _ahead():
        function.compile(signature)

"""Sines and cosines that the compiler can vectorise. The C library's take ten times as long."""

from math import factorial

import numpy as np

from .arrays import Array
from .compiled import compiled, compiled_inner

# Taylor coefficients, the highest first. Within a quarter turn the next term is below 3e-16.
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(9, -1, -1))
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(10, -1, -1))


@compiled_inner
def cos_sin(angle: float) -> tuple[float, float]:
    """The cosine and sine, to about the rounding of `angle` itself."""
    turns = angle / (2 * np.pi)
    half = np.pi * (turns - np.rint(turns))
    square = half * half
    sine = 0.0
    cosine = _COSINE[0]
    for k in range(len(_SINE)):
        sine = sine * square + _SINE[k]
        cosine = cosine * square + _COSINE[k + 1]
    sine *= half
    return 1 - 2 * sine * sine, 2 * sine * cosine


def phasor(angles: Array) -> Array:
    """``exp(1j * angles)``."""
    angles = np.asarray(angles, dtype=float)
    result = np.empty(angles.shape, dtype=complex)
    _fill_phasors(np.require(angles, requirements=["C", "W"]).reshape(-1), result.reshape(-1))
    return result


@compiled
def _fill_phasors(angles: Array, result: Array) -> None:
    for i in range(len(angles)):
        cosine, sine = cos_sin(angles[i])
        result[i] = complex(cosine, sine)

"""Split a time-domain model's modes by the modes of the co-precessing frame that they come from.

That frame's z axis is the principal axis of the matrix <L_a L_b> of the l = 2 modes. Projecting each degree
on the eigenvectors of the angular momentum about it needs no third Euler angle, so nothing is integrated.
If the co-precessing modes are symmetric about the orbital plane, the parts give the waveform at any orbital
phase exactly. An antisymmetric part follows that phase only to leading order.
"""

from functools import cache

import numpy as np

from ....core.arrays import Array
from ....core.compiled import compiled
from .rotations import wigner_terms

# Each sample starts from the last one's axis, and an iteration shrinks the error more than tenfold.
_ITERATIONS = 4


@cache
def _angular_momentum_products() -> Array:
    """The symmetric part of L_a L_b for l = 2. Shape (3, 3, 5, 5)."""
    m = np.arange(-2, 2)
    raising = np.diag(np.sqrt(6.0 - m * (m + 1)), -1)
    operators = np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(np.arange(-2, 3))])
    products = np.einsum("aij,bjk->abik", operators, operators)
    return np.ascontiguousarray(products + products.transpose(1, 0, 2, 3)) / 2


def orbital_axis(quadrupole: Array) -> Array:
    """The rotation from z to the orbit's axis, from the l = 2 modes of shape (5, samples).

    Returns
    -------
    ndarray of complex, shape (2, samples)
        The first column (p, r) of its SU(2) matrix.
    """
    return _follow_axis(quadrupole, _angular_momentum_products())


@compiled
def _follow_axis(quadrupole: Array, products: Array) -> Array:
    samples = quadrupole.shape[1]
    rotation = np.empty((2, samples), dtype=np.complex128)
    matrix = np.empty((3, 3))
    axis = np.array([0.0, 0.0, 1.0])
    moved = np.empty(3)
    for n in range(samples):
        matrix[:] = 0.0
        power = 1e-300
        for i in range(5):
            power += quadrupole[i, n].real ** 2 + quadrupole[i, n].imag ** 2
            for j in range(max(i - 2, 0), min(i + 3, 5)):
                pair = np.conj(quadrupole[i, n]) * quadrupole[j, n]
                for a in range(3):
                    for b in range(3):
                        matrix[a, b] += (products[a, b, i, j] * pair).real
        for _ in range(_ITERATIONS if n else 10 * _ITERATIONS):
            # The eigenvalues of a pure (2, 2) mode are 4, 1 and 1, so taking 1 off leaves only the axis.
            for a in range(3):
                moved[a] = (matrix[a, 0] * axis[0] + matrix[a, 1] * axis[1] + matrix[a, 2] * axis[2]) / power
                moved[a] -= axis[a] * (power > 1e-200)
            size = np.sqrt(moved[0] ** 2 + moved[1] ** 2 + moved[2] ** 2)
            if size > 1e-6:
                for a in range(3):
                    axis[a] = moved[a] / size
        # Any turn about the axis itself will do, so take the form that is regular on this side of the sphere.
        across = complex(axis[0], axis[1])
        larger = np.sqrt((1 + abs(axis[2])) / 2)
        rotation[0, n] = larger if axis[2] >= 0 else np.conj(across) / (2 * larger)
        rotation[1, n] = across / (2 * larger) if axis[2] >= 0 else larger
    return rotation


@cache
def _column_terms(degree: int, k: int) -> tuple[Array, Array]:
    """The terms of Wigner's D[l, m, k]: each one's factor, and its row and four powers."""
    terms = [(m + degree, *term) for m in range(-degree, degree + 1) for term in wigner_terms(degree, m, k)]
    factors = np.array([term[1] * (-1) ** term[4] for term in terms])
    return factors, np.array([(term[0], *term[2:]) for term in terms], dtype=np.int64)


@compiled
def _project(modes: Array, k: int, rotation: Array, factors: Array, terms: Array) -> Array:
    size, samples = modes.shape
    powers = np.ones((2, size, samples), dtype=np.complex128)
    for side in range(2):
        for power in range(1, size):
            for n in range(samples):
                powers[side, power, n] = powers[side, power - 1, n] * rotation[side, n]
    column = np.zeros((size, samples), dtype=np.complex128)
    for t in range(len(factors)):
        row, a, b, c, d = terms[t]
        for n in range(samples):
            mirrored = np.conj(powers[1, c, n] * powers[0, d, n])
            column[row, n] += factors[t] * powers[0, a, n] * powers[1, b, n] * mirrored
    # The mode of order -|k|, averaged with the mirror image of that of order |k|.
    amplitude = np.zeros(samples, dtype=np.complex128)
    for row in range(size):
        sign = (-1.0 if (row + k) % 2 else 1.0) * np.sign(k)
        for n in range(samples):
            both = modes[row, n] + sign * np.conj(modes[size - 1 - row, n])
            amplitude[n] += np.conj(column[row, n]) * both / 2
    for row in range(size):
        for n in range(samples):
            column[row, n] *= amplitude[n]
    return column


def coprecessing_part(modes: Array, k: int, rotation: Array) -> Array:
    """The part of one degree's inertial modes that has positive frequency and comes from one `Mode`.

    Parameters
    ----------
    modes : ndarray of complex, shape (2 l + 1, samples)
    k : int
        It is negative for the antisymmetric part.
    rotation : ndarray
        From `orbital_axis`.

    Returns
    -------
    ndarray of complex, shape (2 l + 1, samples)
    """
    return _project(modes, k, rotation, *_column_terms(len(modes) // 2, -abs(k)))


@cache
def _tilt_eigensystem(degree: int) -> tuple[Array, Array]:
    m = np.arange(-degree, degree)
    raising = np.diag(np.sqrt(degree * (degree + 1.0) - m * (m + 1)), -1)
    return np.linalg.eigh((raising - raising.T) / 2j)


def tilted_frame(degree: int, angle: float) -> Array:
    """The matrix that takes one degree's modes to a frame whose z axis leans toward x by `angle` rad."""
    values, vectors = _tilt_eigensystem(degree)
    return ((vectors * np.exp(1j * angle * values)) @ vectors.conj().T).real

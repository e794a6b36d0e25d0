"""The harmonics of a precessing waveform, from the polarisations of each of its modes, seen edge-on.

The ratio of a mode's two circular polarisations is the fourth power of z = r / p, up to a real factor (see
`rotations`). So one line of sight gives the co-precessing frame's rotation at every frequency, and with it
the mode's own g(f). That line is at right angles to both J and the orbital axis. The axis therefore stays
clear of it, and z is never 0 or infinite.
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.compiled import compiled, compiled_inner, compiled_leaf
from .rotations import MAX_DEGREE, HarmonicSet, wigner_terms


class TwistTerms(NamedTuple):
    """`wigner_terms` as arrays. A precessing mode has k = l or l - 1, and so two terms at most.

    Attributes
    ----------
    factors : ndarray, shape (harmonics + 2 modes, 2)
        One row for each harmonic, and then for each mode those of R and of L.
    powers : ndarray of int, shape (harmonics + 2 modes, 2, 3)
        Those of p and of r, and then which other factor there is: none, -conj(r) or conj(p).
    """

    factors: Array
    powers: Array

    @classmethod
    def of(cls, harmonics: HarmonicSet) -> "TwistTerms":
        """The terms of a set of harmonics."""
        modes = np.repeat(harmonics.modes, np.diff(harmonics.mode_edges), axis=0).tolist()
        rows = [(degree, m, k, 1) for (degree, k), m in zip(modes, harmonics.azimuthal.tolist(), strict=True)]
        for degree, k in harmonics.modes.tolist():
            rows += [(degree, 2, k, 1), (degree, -2, k, (-1) ** (degree + k))]
        factors = np.zeros((len(rows), 2))
        powers = np.zeros((len(rows), 2, 3), dtype=np.int64)
        for row, (degree, m, k, sign) in enumerate(rows):
            for term, (factor, a, b, c, d) in enumerate(wigner_terms(degree, m, k)):
                factors[row, term] = sign * factor
                powers[row, term] = (a, b, c + 2 * d)
        return cls(factors, powers)


def anchors(harmonics: HarmonicSet, frequencies: Array, reference_frequency: float) -> Array:
    """For each mode, a node, and the node at which (2, 2) has the same rotation. Shape (modes, 2).

    Mode k is twisted by the angles at 2 f / k. At the reference frequency the rotation is known.
    """
    orders = harmonics.modes[:, 1]
    logs = np.log(frequencies)
    own = np.abs(logs - np.log(reference_frequency * orders / 2)[:, None]).argmin(axis=1)
    return np.column_stack(
        [own, np.abs(logs - np.log(frequencies[own] * 2 / orders)[:, None]).argmin(axis=1)]
    )


@compiled
def untwist(
    polarisations: Array,
    opening_angles: Array,
    harmonics: HarmonicSet,
    terms: TwistTerms,
    anchors: Array,
    first: int,
) -> Array:
    """The harmonics of each intrinsic point.

    Parameters
    ----------
    polarisations : ndarray of complex, shape (points, modes, 2, nodes)
        Plus and cross of the first few modes, edge-on, with the total in-plane spin along x.
    opening_angles : ndarray, shape (points,)
        At the reference frequency, in rad.
    harmonics : HarmonicSet
    terms : TwistTerms
    anchors : ndarray of int, shape (modes, 2)
        From the function `anchors`.
    first : int
        The nodes before this one only lead the branch of z from the reference frequency into the band.

    Returns
    -------
    ndarray of complex, shape (points, harmonics of those modes, nodes - first)
    """
    count, modes, _, nodes = polarisations.shape
    out = np.empty((count, harmonics.mode_edges[modes], nodes - first), dtype=np.complex128)
    roots = np.empty((modes, nodes), dtype=np.complex128)
    tables = np.ones((2, 3, 2 * MAX_DEGREE + 1, nodes - first), dtype=np.complex128)
    own = np.empty((3, nodes - first), dtype=np.complex128)
    for i in range(count):
        for j in range(modes):
            degree, k = harmonics.modes[j]
            # A mode with zeros of its own, such as (3, 2), takes the rotation of the one before it.
            if not j or k != harmonics.modes[j - 1, 1]:
                start = roots[0, anchors[j, 1]] if j else -1.0 + 0j
                _follow_root(polarisations[i, j], k == 1, anchors[j, 0], start, roots[j])
                borrowed = j + 1 < modes and k == harmonics.modes[j + 1, 1]
                _fill_powers(roots[j, first:], opening_angles[i], degree + borrowed + k, tables)
            row = len(harmonics.azimuthal) + 2 * j
            _wigner(terms, row, tables[0], own[0])
            _wigner(terms, row + 1, tables[0], own[1])
            for n in range(nodes - first):
                plus = polarisations[i, j, 0, first + n]
                cross = 1j * polarisations[i, j, 1, first + n]
                right = own[0, n]
                left = own[1, n]
                size = right.real**2 + right.imag**2 + left.real**2 + left.imag**2 + 1e-12
                own[2, n] = (np.conj(right) * (plus + cross) + np.conj(left) * (plus - cross)) * (1 / size)
            for h in range(harmonics.mode_edges[j], harmonics.mode_edges[j + 1]):
                _wigner(terms, h, tables[1], out[i, h])
                for n in range(nodes - first):
                    out[i, h, n] *= own[2, n]
    return out


@compiled_leaf
def _follow_root(
    polarisations: Array, is_first_order: bool, anchor: int, start: complex, roots: Array
) -> None:
    """Fill `roots` with z, outward from the `anchor`, on the branch that is nearest to the last one."""
    for step in (1, -1):
        last = start
        for n in range(anchor, len(roots) if step > 0 else -1, step):
            right = polarisations[0, n] + 1j * polarisations[1, n]
            left = polarisations[0, n] - 1j * polarisations[1, n]
            right_power = right.real**2 + right.imag**2
            left_power = left.real**2 + left.imag**2
            if right_power > 1e-120 and left_power > 1e-120:
                ratio = np.sqrt(left_power / right_power)
                unit = left * np.conj(right) * (1 / (right_power * ratio))
                size = np.sqrt(ratio) if is_first_order else np.sqrt(np.sqrt(ratio))
                root = _half_angle(_half_angle(unit)) * size
                miss = last * np.conj(root)
                if abs(miss.imag) > abs(miss.real):
                    last = root * (1j if miss.imag > 0 else -1j)
                else:
                    last = root if miss.real > 0 else -root
            roots[n] = last


@compiled_inner
def _half_angle(unit: complex) -> complex:
    """One of the square roots of a number of size 1."""
    root = unit + 1 if unit.real > 0 else 1j * (1 - unit)
    return root * (1 / np.sqrt(root.real**2 + root.imag**2))


@compiled_leaf
def _fill_powers(roots: Array, opening_angle: float, highest: int, tables: Array) -> None:
    """For the rotation as seen and then about J: powers of p, powers of r, and the three other factors."""
    c = np.cos(opening_angle / 2) / np.sqrt(2)
    s = -1j * np.sin(opening_angle / 2) / np.sqrt(2)
    for n in range(len(roots)):
        p = 1 / np.sqrt(1 + roots[n].real ** 2 + roots[n].imag ** 2)
        r = roots[n] * p
        tables[0, 0, 1, n] = p
        tables[0, 1, 1, n] = r
        tables[1, 0, 1, n] = c * (p - r) + s * (p + r)
        tables[1, 1, 1, n] = c * (p + r) + s * (p - r)
    for frame in range(2):
        for n in range(len(roots)):
            tables[frame, 2, 1, n] = -np.conj(tables[frame, 1, 1, n])
            tables[frame, 2, 2, n] = np.conj(tables[frame, 0, 1, n])
        for part in range(2):
            for power in range(2, highest + 1):
                for n in range(len(roots)):
                    tables[frame, part, power, n] = (
                        tables[frame, part, power - 1, n] * tables[frame, part, 1, n]
                    )


@compiled_leaf
def _wigner(terms: TwistTerms, row: int, table: Array, out: Array) -> None:
    """Write one row of the `terms` at every node into `out`, from a `table` of `_fill_powers`."""
    a, b, other = terms.powers[row, 0]
    factor = terms.factors[row, 0]
    for n in range(len(out)):
        out[n] = factor * table[0, a, n] * table[1, b, n] * table[2, other, n]
    a, b, other = terms.powers[row, 1]
    factor = terms.factors[row, 1]
    for n in range(len(out) if factor else 0):
        out[n] += factor * table[0, a, n] * table[1, b, n] * table[2, other, n]

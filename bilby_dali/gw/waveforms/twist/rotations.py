"""The amplitudes of a precessing waveform's harmonics, as closed forms of the viewing angles.

Write ``R = plus + i cross`` and ``L = plus - i cross``. In a twisted-up model, the mode (l, k) of the
co-precessing frame, g(f), contributes

    R = g(f) D[l, 2, k](T)        L = (-1)^(l + k) g(f) D[l, -2, k](T)        T = U S(f) P

where D is Wigner's matrix. S(f) turns the co-precessing frame into that of the total angular momentum J, P is
the orbital phase, and U turns J to the line of sight. Since D(U S) = D(U) D(S), the waveform is a sum of the
*harmonics* ``g D[l, m, k](S)``, which depend on neither U nor P (Fairhurst et al. 2020, arXiv:1908.05707).

A rotation is held as the first column (p, r) of its SU(2) matrix. A turn by an angle a about the z axis is
``p = exp(i a / 2)``, and an inclination i is ``(cos(i / 2), -sin(i / 2))``.
"""

from collections.abc import Sequence
from functools import cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from ....core.arrays import Array
from ....core.compiled import compiled, compiled_inner
from ....core.trigonometry import cos_sin
from ...parameters.parameter_map import COS_IOTA, DISTANCE, PHASE, PSI
from .intrinsic import AZIMUTH

#: (l, k) of the co-precessing frame. A negative k means the part of (l, -k) that is antisymmetric about the
#: orbital plane.
Mode = tuple[int, int]
MAX_DEGREE = 5


class HarmonicSet(NamedTuple):
    """Which harmonics a waveform has. They are grouped in blocks of one k, and those of (2, 2) come first.

    Attributes
    ----------
    modes : ndarray of int, shape (modes, 2)
        Each (l, k) of the co-precessing frame.
    mode_edges, block_edges : ndarray of int
        Where the harmonics of each mode, and of each block, start and end.
    orders : ndarray of int, shape (blocks,)
        Each block's multiple of the orbital phase: its k, or one less for an antisymmetric part.
    azimuthal : ndarray of int, shape (harmonics,)
        Each harmonic's m.
    angular : ndarray, shape (harmonics, 2, coefficients)
        Its amplitude in plus and in cross, as polynomials in cos(theta_jn), after a sine if m is odd.
    view_bound : ndarray of int
        The harmonics whose amplitude also turns by the `view_phase`. Most models have none.
    """

    modes: Array
    mode_edges: Array
    block_edges: Array
    orders: Array
    azimuthal: Array
    angular: Array
    view_bound: Array

    @classmethod
    def of(cls, modes: Sequence[Mode], precesses: bool, is_view_bound: bool = False) -> "HarmonicSet":
        """The harmonics of `modes`. Without precession, each has only the one with m = k.

        If the model `is_view_bound`, its antisymmetric parts follow the line of sight instead of the spins.
        """

        def order(k: int) -> int:
            return abs(k) if is_view_bound else orbital_order(k)

        modes = sorted(modes, key=lambda mode: (order(mode[1]) != 2, order(mode[1]), mode[1] < 0, mode[0]))
        groups = [range(degree, -degree - 1, -1) if precesses else [k] for degree, k in modes]
        harmonics = [(*mode, m) for mode, group in zip(modes, groups, strict=True) for m in group]
        orders = [order(k) for _, k, _ in harmonics]
        blocks = list(dict.fromkeys(orders))
        return cls(
            np.array(modes, dtype=np.int64),
            np.cumsum([0, *map(len, groups)], dtype=np.int64),
            np.array([*map(orders.index, blocks), len(orders)], dtype=np.int64),
            np.array(blocks, dtype=np.int64),
            np.array([m for _, _, m in harmonics], dtype=np.int64),
            np.array([angular_polynomials(*harmonic) for harmonic in harmonics]),
            np.flatnonzero([is_view_bound and k < 0 for _, k, _ in harmonics]),
        )


def orbital_order(k: int) -> int:
    """The multiple of the orbital phase by which a mode turns, if the spins stay as they are.

    An antisymmetric part is proportional to the in-plane spin, which takes up one of its k turns.
    """
    return k if k > 0 else -k - 1


def wigner_terms(degree: int, m: int, k: int) -> list[tuple[float, int, int, int, int]]:
    """D[l, m, k] as a sum: each term's factor, and its powers of p, r, -conj(r) and conj(p)."""
    scale = (
        factorial(degree + m) * factorial(degree - m) / factorial(degree + k) / factorial(degree - k)
    ) ** 0.5
    return [
        (
            scale * comb(degree + k, i) * comb(degree - k, degree + m - i),
            i,
            degree + k - i,
            degree + m - i,
            i - m - k,
        )
        for i in range(max(0, m + k), min(degree + k, degree + m) + 1)
    ]


@cache
def angular_polynomials(degree: int, k: int, m: int) -> Array:
    """One harmonic's entry of `HarmonicSet.angular`."""
    angles = np.linspace(0.2, 2.9, 2 * MAX_DEGREE)
    p = np.cos(angles / 2)
    r = -np.sin(angles / 2)
    right, left = (
        sum(factor * p ** (a + d) * r**b * (-r) ** c for factor, a, b, c, d in wigner_terms(degree, row, m))
        for row in (2, -2)
    )
    parity = (-1) ** (degree + abs(k)) * np.sign(k)
    values = (right + np.outer([1, -1], parity * left)) / 2
    return polynomial.polyfit(np.cos(angles), (values / np.sin(angles) ** (m % 2)).T, MAX_DEGREE).T


@compiled_inner
def node_angles(cosine: float, azimuth: float, opening_angle: float) -> tuple[float, float]:
    """What bilby's psi and phase add to the polarisation about J and to the orbital phase P, in rad.

    bilby measures both from the line of nodes, where the orbit at the reference frequency cuts the sky.

    Parameters
    ----------
    cosine : float
        Of theta_jn.
    azimuth : float
        Of the line of sight about J, in rad.
    opening_angle : float
        In rad.
    """
    turn = complex(*cos_sin(azimuth / 2))
    upright, leaning = cos_sin(opening_angle / 2)
    along = upright * turn
    across = -1j * leaning * np.conj(turn)
    c = np.sqrt((1 + cosine) / 2) + 1e-150
    s = np.sqrt((1 - cosine) / 2) + 1e-150
    p = c * along + s * across
    minus_r = s * along - c * across
    first = np.arctan2(p.imag, p.real)
    second = np.arctan2(minus_r.imag, minus_r.real)
    return first - second, first + second


@compiled_inner
def view_phase(cosine: float, azimuth: float, opening_angle: float, own_angle: float) -> float:
    """What lalsuite 7 adds to an antisymmetric part's phase, beyond that of the edge-on view, in rad.

    It is the polarisation about the model's own J, less the azimuth about that. This J is at `own_angle`
    from the orbit's axis, which a calibrated model puts a little off bilby's. See also `node_angles`.
    """
    turn, _ = node_angles(cosine, azimuth, opening_angle)
    own_turn, own_azimuth = node_angles(cosine, azimuth, opening_angle - own_angle)
    return turn - own_turn - own_azimuth + own_angle


@compiled
def amplitudes(
    harmonics: HarmonicSet, count: int, cosines: Array, azimuths: Array, response: Array, openings: Array
) -> Array:
    """The amplitudes of the harmonics in each detector, at zero orbital phase.

    Parameters
    ----------
    harmonics : HarmonicSet
    count : int
        Only the first so many harmonics are computed.
    cosines, azimuths : ndarray, shape (samples,)
        The cosine of theta_jn, and the azimuth of the line of sight about J in rad.
    response : ndarray, shape (2 or more, detectors, samples)
        The plus and cross antenna patterns, at the polarisation about J.
    openings : ndarray, shape (samples or 1, 2)
        The opening angle in rad, as bilby and as the model take it. Only `view_phase` needs them.

    Returns
    -------
    ndarray, shape (detectors, count, 2, samples)
        Real and imaginary parts. The samples come last so that loops over them vectorise.
    """
    detectors, n_samples = response.shape[1:]
    phasors = np.empty((harmonics.azimuthal[:count].max() + 1, 2, n_samples))
    sines = np.empty(n_samples)
    for v in range(n_samples):
        phasors[0, 0, v] = 1.0
        phasors[0, 1, v] = 0.0
        phasors[1, 0, v], phasors[1, 1, v] = cos_sin(azimuths[v])
        sines[v] = np.sqrt(1 - cosines[v] ** 2)
    for m in range(2, len(phasors)):
        for v in range(n_samples):
            phasors[m, 0, v] = (
                phasors[m - 1, 0, v] * phasors[1, 0, v] - phasors[m - 1, 1, v] * phasors[1, 1, v]
            )
            phasors[m, 1, v] = (
                phasors[m - 1, 0, v] * phasors[1, 1, v] + phasors[m - 1, 1, v] * phasors[1, 0, v]
            )
    out = np.empty((detectors, count, 2, n_samples))
    angular = np.empty((2, n_samples))
    polynomials = harmonics.angular
    for h in range(count):
        m = abs(harmonics.azimuthal[h])
        sign = np.sign(harmonics.azimuthal[h])
        for polarisation in range(2):
            for v in range(n_samples):
                x = cosines[v]
                value = 0.0
                for degree in range(MAX_DEGREE + 1):
                    value = value * x + polynomials[h, polarisation, MAX_DEGREE - degree]
                angular[polarisation, v] = value * sines[v] if m % 2 else value
        for d in range(detectors):
            for v in range(n_samples):
                real = response[0, d, v] * angular[0, v]
                imaginary = -response[1, d, v] * angular[1, v]
                out[d, h, 0, v] = real * phasors[m, 0, v] - imaginary * sign * phasors[m, 1, v]
                out[d, h, 1, v] = real * sign * phasors[m, 1, v] + imaginary * phasors[m, 0, v]
    if len(harmonics.view_bound) and harmonics.view_bound[0] < count:
        _turn_with_view(out, harmonics.view_bound, cosines, azimuths, openings)
    return out


@compiled_inner
def _turn_with_view(out: Array, bound: Array, cosines: Array, azimuths: Array, openings: Array) -> None:
    for v in range(out.shape[3]):
        row = v % len(openings)
        phasor = complex(*cos_sin(view_phase(cosines[v], azimuths[v], openings[row, 0], openings[row, 1])))
        for d in range(len(out)):
            for h in bound:
                turned = complex(out[d, h, 0, v], out[d, h, 1, v]) * phasor
                out[d, h, 0, v] = turned.real
                out[d, h, 1, v] = turned.imag


@compiled
def about_j(extrinsic: Array, opening_angles: Array) -> Array:
    """A copy of `extrinsic`, shape (EXTRINSIC_ROWS, n), with psi, phase and phi_jl measured about J."""
    turned = extrinsic.copy()
    for v in range(len(opening_angles)):
        turned[AZIMUTH, v] -= np.pi
        turn, offset = node_angles(extrinsic[COS_IOTA, v], turned[AZIMUTH, v], opening_angles[v])
        turned[PSI, v] -= turn
        turned[PHASE, v] -= offset
    return turned


def polarisation_factors(
    harmonics: HarmonicSet, extrinsic: Array, opening_angles: Array, own_angles: Array | None = None
) -> Array:
    """What each harmonic adds to plus and to cross, as a waveform generator gives them.

    Parameters
    ----------
    harmonics : HarmonicSet
    extrinsic : ndarray, shape (EXTRINSIC_ROWS, n)
        In bilby's angles. The sky position, psi and the time are not read.
    opening_angles : ndarray, shape (n,)
        In rad.
    own_angles : ndarray, shape (n,), optional
        The same as the model takes them. A set with `view_bound` harmonics needs them.

    Returns
    -------
    ndarray of complex, shape (n, 2, harmonics)
    """
    extrinsic = extrinsic.copy()
    extrinsic[PSI] = 0
    extrinsic = about_j(extrinsic, np.ascontiguousarray(opening_angles))
    orders = np.repeat(harmonics.orders, np.diff(harmonics.block_edges))
    cosine = np.cos(2 * extrinsic[PSI])
    sine = np.sin(2 * extrinsic[PSI])
    patterns = np.array([[cosine, sine], [-sine, cosine]])  # Those that give plus, and cross.
    openings = np.column_stack([opening_angles, opening_angles if own_angles is None else own_angles])
    parts = amplitudes(harmonics, len(orders), extrinsic[COS_IOTA], extrinsic[AZIMUTH], patterns, openings)
    turns = np.exp(1j * np.outer(orders, extrinsic[PHASE])) / extrinsic[DISTANCE]
    return ((parts[:, :, 0] + 1j * parts[:, :, 1]) * turns).transpose(2, 0, 1)

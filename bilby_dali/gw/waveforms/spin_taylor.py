"""Every mode of IMRPhenomXPHM with SpinTaylor angles, from one integration of the precession equations.

Each call of LAL integrates them anew, which takes a hundred times as long as a mode itself. But mode k at
frequency f is twisted by the same rotation as (2, 2) at 2 f / k. So one call of (2, 2), over a wider band,
gives the rotation for all (see `twist.untwist`), and it is applied here to LAL's co-precessing modes.
"""

from collections.abc import Sequence

import lal
import lalsimulation
import numpy as np

from ...core.arrays import Array
from .lal_sequences import MEGAPARSEC, LalSequences, Selection, as_sequence, lal_binaries
from .source import quiet_lal
from .twist.intrinsic import Intrinsic
from .twist.rotations import Mode, wigner_terms

_MODES = ((2, 2), (3, 2), (2, 1), (3, 3), (4, 4))
# The total mass times the minimum frequency, in solar masses Hz, above which the integration starts exactly
# where the generator's does. It then begins up to half a hertz too late for (4, 4), so the rotation is
# extrapolated. Lighter binaries precess too quickly for that, and do not depend on the start.
_HEAVY = 2000.0
_EXTRAPOLATION_STEP = 0.01  # As a share of the frequency.
# Co-precessing modes, with closed-form angles that they do not use.
_CO_PRECESSING = dict(PhenomXPHMPrecModes=1, PhenomXPrecVersion=102)
# Some options make the co-precessing modes depend on the integration: LAL's default final spin does. So this
# route is first tried on binaries with strong precession, and must match LAL's whole waveform to this share.
_AGREEMENT = 1e-3
_TRIAL_RATIOS = (0.3, 2.0)
_TRIAL_BAND = (0.006, 0.12)  # In units of the inverse total mass: from the inspiral into the ringdown.


class SpinTaylorModes:
    """The edge-on view of each mode, as `EdgeOn` defines it. Get one from `if_accurate`."""

    def __init__(self, calls: LalSequences) -> None:
        self._calls = calls

    @classmethod
    def if_accurate(cls, calls: LalSequences) -> "SpinTaylorModes | None":
        """One for the model, if that has SpinTaylor angles and is reproduced at a few trials."""
        if not calls.integrates_angles:
            return None
        modes = cls(calls)
        with quiet_lal():
            return modes if modes._matches_lal() else None

    def _matches_lal(self) -> bool:
        calls = self._calls
        lowest = calls.minimum_frequency
        frequencies = lowest * np.geomspace(1, _TRIAL_BAND[1] / _TRIAL_BAND[0], 100)
        total_mass = _TRIAL_BAND[0] / (lowest * lal.MTSUN_SI)
        ratios = np.array(_TRIAL_RATIOS)
        aligned = np.zeros((len(ratios), 6))
        aligned[:, 0] = total_mass * (ratios / (1 + ratios) ** 2) ** 0.6
        aligned[:, 1] = ratios
        aligned[:, 2:4] = [0.3, -0.2]
        # The total in-plane spin must lie along x.
        in_plane = np.array([0.6 + 0.0j, 0.5j]) * np.ones((len(ratios), 1))
        in_plane *= np.exp(-1j * np.angle(in_plane[:, :1] + ratios[:, None] ** 2 * in_plane[:, 1:]))
        binaries = Intrinsic(aligned, in_plane, np.zeros(len(ratios)))
        ours = self(binaries, [_MODES], frequencies)[:, 0] * frequencies
        theirs = np.empty_like(ours)
        try:
            for out, binary in zip(theirs, lal_binaries(binaries), strict=True):
                calls.fill(out, binary, calls.options(_MODES), as_sequence(frequencies))
        except RuntimeError:
            return False
        theirs *= frequencies
        errors = np.linalg.norm(ours - theirs, axis=(1, 2))
        return bool(np.all(errors < _AGREEMENT * np.linalg.norm(theirs, axis=(1, 2))))

    @staticmethod
    def serves(selections: Sequence[Selection]) -> bool:
        """Whether each selection names its modes, and only those that the model has."""
        return all(selection and set(selection) <= set(_MODES) for selection in selections)

    def __call__(self, binaries: Intrinsic, selections: Sequence[Selection], frequencies: Array) -> Array:
        """Shape (binaries, selections, 2, frequencies). Zero for a binary at which LAL fails."""
        calls = self._calls
        modes = sorted({mode for selection in selections for mode in selection or ()})
        needed = np.outer([2 / k for _, k in modes], frequencies)
        matched = calls.first_frequency(_MODES[:1])
        lowest = min(matched, calls.reference_frequency, max(needed.min(), calls.minimum_frequency / 2))
        ends = np.outer([lowest, matched], [1, 1 + _EXTRAPOLATION_STEP])
        wide = np.unique([*ends.flat, calls.reference_frequency, *needed.flat])
        is_heavy = binaries.masses.sum(axis=1) * calls.minimum_frequency > _HEAVY
        firsts = np.searchsorted(wide, np.where(is_heavy, matched, lowest))
        twisted, dominant, co_precessing = self._from_lal(binaries, modes, frequencies, wide, firsts)
        _extrapolate(twisted, dominant, wide, firsts)
        anchor = int(np.searchsorted(wide, calls.reference_frequency))
        p, r, turn = _rotations(twisted, dominant, anchor)
        seen = {}
        for index, (degree, k) in enumerate(modes):
            at = np.searchsorted(wide, 2 / k * frequencies)
            own = co_precessing[:, index] * np.exp(1j * k * turn[:, at])
            seen[degree, k] = _twist((degree, k), own, p[:, at], r[:, at])
        found = np.stack([sum(seen[mode] for mode in selection or ()) for selection in selections], axis=1)
        found[~(np.abs(twisted[:, 0, anchor]) + np.abs(twisted[:, 1, anchor]) > 0)] = 0
        return found

    def _from_lal(
        self, binaries: Intrinsic, modes: Sequence[Mode], frequencies: Array, wide: Array, firsts: Array
    ) -> tuple[Array, Array, Array]:
        """The twisted and the co-precessing (2, 2) at the `wide` frequencies, and each co-precessing mode.

        The twisted one comes as ``plus + i cross`` and ``plus - i cross``, from each of the `firsts` on.
        """
        calls = self._calls
        twisted = np.zeros((len(binaries), 2, len(wide)), dtype=complex)
        dominant = np.zeros((len(binaries), len(wide)), dtype=complex)
        co_precessing = np.zeros((len(binaries), len(modes), len(frequencies)), dtype=complex)
        wide_sequence = as_sequence(wide)
        sequence = as_sequence(frequencies)
        view = (
            MEGAPARSEC,
            np.pi / 2,
            0.0,
            calls.reference_frequency,
            calls.options(_MODES, **_CO_PRECESSING),
        )
        one_mode = lalsimulation.SimIMRPhenomXPHMFrequencySequenceOneMode
        rows = lal_binaries(binaries)
        for i in binaries.physical.tolist():
            try:
                dominant[i] = one_mode(wide_sequence, 2, -2, *rows[i], *view)[0].data.data
                for j, (degree, k) in enumerate(modes):
                    co_precessing[i, j] = one_mode(sequence, degree, -k, *rows[i], *view)[0].data.data
                first = firsts[i]
                calls.fill(
                    twisted[i, :, first:], rows[i], calls.options(_MODES[:1]), as_sequence(wide[first:])
                )
            except RuntimeError:
                continue
        return np.array([[1, 1j], [1, -1j]]) @ twisted, dominant, co_precessing


def _extrapolate(twisted: Array, co_precessing: Array, frequencies: Array, firsts: Array) -> None:
    """Fill `twisted` below each of the `firsts`, with a ratio to `co_precessing` that runs on evenly."""
    for first in np.unique(firsts[firsts > 0]):
        second = np.searchsorted(frequencies, frequencies[first] * (1 + _EXTRAPOLATION_STEP))
        rows = np.flatnonzero((firsts == first) & twisted[..., [first, second]].all(axis=(1, 2)))
        ratios = twisted[rows][..., [first, second]] / co_precessing[rows, None][..., [first, second]]
        steps = (frequencies[:first] / frequencies[first] - 1) / _EXTRAPOLATION_STEP
        continued = ratios[..., :1] * (ratios[..., 1:] / ratios[..., :1]) ** steps
        twisted[rows, :, :first] = continued * co_precessing[rows, None, :first]


def _rotations(twisted: Array, co_precessing: Array, anchor: int) -> tuple[Array, Array, Array]:
    """The rotation that twists (2, 2), followed outward from the reference frequency at `anchor`.

    Returns p, which is real, r, and the further turn about the orbital axis in rad (see `twist.rotations`).
    Each has shape (binaries, frequencies). Where the mode has ended, the last rotation is kept.
    """
    right = twisted[:, 0]
    left = twisted[:, 1]
    is_there = (right != 0) & (left != 0) & (co_precessing != 0)
    last = np.maximum.accumulate(is_there * np.arange(is_there.shape[1]), axis=1)
    right, left, co_precessing = (
        np.take_along_axis(np.where(is_there, part, 1.0), last, axis=1)
        for part in (right, left, co_precessing)
    )
    # Right and left are the co-precessing mode times -exp(2 i turn), times the fourth powers of p and of r.
    angles = np.unwrap(np.angle([left / right, -right / co_precessing]), axis=2)
    angles -= 2 * np.pi * np.rint(angles[..., anchor, None] / (2 * np.pi))  # Both are about zero there.
    size = np.abs(left / right) ** 0.25
    p = 1 / np.sqrt(1 + size**2)
    return p, -p * size * np.exp(0.25j * angles[0]), angles[1] / 2


def _twist(mode: Mode, own: Array, p: Array, r: Array) -> Array:
    """Plus and cross, shape (binaries, 2, frequencies), of a co-precessing mode that is rotated by (p, r)."""
    degree, k = mode
    right, left = (
        sum(f * p ** (a + d) * r**b * (-r.conj()) ** c for f, a, b, c, d in wigner_terms(degree, m, k))
        for m in (2, -2)
    )
    left = left * (-1) ** (degree + k)
    # The norm of a spherical harmonic, and the phase between LAL's convention and ours.
    own = own * (np.sqrt((2 * degree + 1) / (4 * np.pi)) * (-1) ** degree * (-1j) ** k)
    return np.stack([own * (right + left) / 2, own * (right - left) / 2j], axis=1)

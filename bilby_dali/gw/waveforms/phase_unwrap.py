"""Whole turns of phase between the points of a training set.

A waveform gives its phase only up to whole turns, but a polynomial needs it continuous. Most approximants
fix the phase at the reference frequency, which settles the matter. For the others, the phase there is
followed outward from the middle of the training set.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.circle import wrap
from ...core.monomials import Monomials
from ..parameters.binary import inspiral_phase
from .shapes import whiten
from .training_set import TrainingSet, Waveforms

# The steps are shares of the way out to the training set, each near enough to predict the next.
_LADDER = (0.003, 0.03, 0.15, 0.4)
_SMOOTH = 1.5  # rad; phases that all lie this near a curve, under half a turn, have not wrapped by chance


def make_continuous(training_set: TrainingSet, waveforms: Waveforms) -> TrainingSet:
    """The same training set, with whole turns added to each point's phase to make it smooth across points."""
    anchor = np.clip(waveforms.reference_frequency, waveforms.nodes[0], waveforms.nodes[-1])
    node = int(np.argmin(np.abs(waveforms.nodes - anchor)))
    frequency = np.array([waveforms.reference_frequency or anchor], dtype=float)

    def candidates(part: TrainingSet) -> Array:
        """The phase under each convention: fixed at the reference frequency, or at coalescence."""
        remainder = part.remainder[:, node]
        return np.array([remainder + inspiral_phase(part.features, frequency)[:, 0], remainder])

    phases = candidates(training_set)[0]
    smooth = wrap(phases - phases[0], -np.pi, 2 * np.pi)
    if np.abs(smooth).max() > _SMOOTH:
        centre, whitening, x = whiten(training_set.features)
        middle = int(np.argmin(np.linalg.norm(x, axis=1)))
        terms = Monomials.up_to(x.shape[1], 2)
        group = len(terms) + 8
        outward = np.argsort(np.linalg.norm(x - x[middle], axis=1))
        # The training set's own points are often close enough to follow, and then no waveform is needed.
        regressors = terms(x[outward] - x[middle])
        followed = _follow((phases - phases[middle])[outward], regressors, group)
        misses = followed - regressors @ np.linalg.lstsq(regressors, followed, rcond=1e-9)[0]
        smooth[outward] = followed
        if len(x) < 4 * group or np.abs(misses).max() > _SMOOTH:
            offsets = training_set.points[:group] - training_set.points[middle]
            on_the_way = [
                waveforms.training_set(training_set.points[middle] + scale * offsets) for scale in _LADDER
            ]
            path = TrainingSet.join([*on_the_way, training_set[outward]])
            changes = candidates(path) - candidates(training_set[middle : middle + 1])
            convention = np.argmin(
                np.abs(wrap(changes[:, : len(on_the_way[0])], -np.pi, 2 * np.pi)).sum(axis=1)
            )
            regressors = terms((path.features[:, -len(centre) :] - centre) @ whitening.T - x[middle])
            smooth[outward] = _follow(changes[convention], regressors, len(offsets))[-len(training_set) :]
            phases = candidates(training_set)[convention]
    turns = np.rint((smooth - smooth[0] - phases + phases[0]) / (2 * np.pi))
    return replace(training_set, remainder=training_set.remainder + 2 * np.pi * turns[:, None])


def _follow(phases: Array, regressors: Array, group: int) -> Array:
    """Unwrap one group at a time, each onto the branch that a fit to the earlier ones predicts."""
    smooth = wrap(phases, -np.pi, 2 * np.pi)
    for known in range(group, len(phases), group):
        coefficients = np.linalg.lstsq(regressors[:known], smooth[:known], rcond=1e-9)[0]
        part = slice(known, known + group)
        predicted = regressors[part] @ coefficients
        smooth[part] = predicted + wrap(phases[part] - predicted, -np.pi, 2 * np.pi)
    return smooth

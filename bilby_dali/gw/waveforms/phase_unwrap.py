"""Whole turns of phase between the points of a training set.

A waveform gives its phase only up to whole turns, but a polynomial needs it continuous. Most approximants
fix the phase at the reference frequency, which settles the matter. Time-domain ones fix it at the moment when
the signal passes that frequency. For the others, it is followed outward from the middle of the training set.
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
_SPARE_POINTS = 8  # In each group that is followed, beyond the number of terms.
_LEAST_GROUPS = 4  # With fewer points than so many groups, a curve could pass near them by chance.
# The share of the frequency over which the phase's slope is measured. Less would follow a taper's ripples.
_SLOPE_SPAN = 0.15
# A rough model's first steps show mostly its roughness, which a bare fit would magnify on the way out. This
# ridge is about that roughness, 0.03 rad, over the phase's change across a patch.
_RIDGE = 1e-3


def make_continuous(training_set: TrainingSet, waveforms: Waveforms) -> TrainingSet:
    """The same training set, with whole turns added to each point's phase to make it smooth across points."""
    phases = _conventions(training_set, waveforms)[0]
    smooth = wrap(phases - phases[0], -np.pi, 2 * np.pi)
    if np.abs(smooth).max() > _SMOOTH:
        phases, smooth = _Outward(training_set, waveforms).unwrapped()
    turns = np.rint((smooth - smooth[0] - phases + phases[0]) / (2 * np.pi))
    return replace(training_set, remainder=training_set.remainder + 2 * np.pi * turns[:, None])


def _anchor(waveforms: Waveforms) -> tuple[int, float]:
    """The node that is nearest to the reference frequency, and that frequency in Hz."""
    nearest = np.clip(waveforms.reference_frequency, waveforms.nodes[0], waveforms.nodes[-1])
    return int(np.argmin(np.abs(waveforms.nodes - nearest))), float(waveforms.reference_frequency or nearest)


def _conventions(training_set: TrainingSet, waveforms: Waveforms) -> Array:
    """The phase that a model may have fixed: at the reference frequency, or at coalescence. Shape (2, n)."""
    node, frequency = _anchor(waveforms)
    remainder = training_set.remainder[:, node]
    inspiral = inspiral_phase(training_set.features, np.array([frequency]))[:, 0]
    return np.array([remainder + inspiral, remainder])


def _time_domain_phase(training_set: TrainingSet, waveforms: Waveforms) -> Array:
    """The Fourier phase at the reference frequency, if the phase in time is zero there.

    In the stationary-phase approximation, that is the frequency times the Fourier phase's slope.
    """
    node, frequency = _anchor(waveforms)
    nodes = waveforms.nodes
    near = np.abs(nodes / nodes[node] - 1) <= _SLOPE_SPAN
    near[max(node - 1, 0) : node + 2] = True
    slope = np.polyfit(nodes[near] - frequency, training_set.remainder[:, near].T, 1)[0]
    step = 1e-6 * frequency
    slope += np.diff(inspiral_phase(training_set.features, frequency + np.array([0, step])))[:, 0] / step
    return frequency * slope


class _Outward:
    """The points of a training set, in the order of their distance from its middle."""

    def __init__(self, training_set: TrainingSet, waveforms: Waveforms) -> None:
        self._training_set = training_set
        self._waveforms = waveforms
        self._centre, self._whitening, x = whiten(training_set.features)
        self._middle = int(np.argmin(np.linalg.norm(x, axis=1)))
        self._origin = x[self._middle]
        self._order = np.argsort(np.linalg.norm(x - self._origin, axis=1))
        self._terms = Monomials.up_to(x.shape[1], 2)
        self._group = len(self._terms) + _SPARE_POINTS
        self._regressors = self._terms(x[self._order] - self._origin)

    def unwrapped(self) -> tuple[Array, Array]:
        """Each point's phase under some convention, and its change from the middle with all whole turns."""
        phases = _conventions(self._training_set, self._waveforms)[0]
        changes = (phases - phases[self._middle])[self._order]
        # Two ways need no further waveform: the points may be close enough to follow, or be predicted.
        smooth = _follow(changes, self._regressors, self._group)
        if not self._is_smooth(smooth):
            predicted = _time_domain_phase(self._training_set, self._waveforms)[self._order]
            predicted += np.angle(np.mean(np.exp(1j * (changes - predicted))))
            smooth = predicted + wrap(changes - predicted, -np.pi, 2 * np.pi)
        if len(smooth) < _LEAST_GROUPS * self._group or not self._is_smooth(smooth):
            phases, smooth = self._by_ladder()
        return phases, smooth[np.argsort(self._order)]

    def _by_ladder(self) -> tuple[Array, Array]:
        """As `unwrapped`, but in outward order, from new waveforms on the way out from the middle."""
        training_set = self._training_set
        waveforms = self._waveforms
        middle = training_set[self._middle : self._middle + 1]
        offsets = training_set.points[: self._group] - middle.points
        on_the_way = [waveforms.training_set(middle.points + scale * offsets) for scale in _LADDER]
        path = TrainingSet.join([*on_the_way, training_set[self._order]])
        changes = _conventions(path, waveforms) - _conventions(middle, waveforms)
        first_steps = wrap(changes[:, : len(on_the_way[0])], -np.pi, 2 * np.pi)
        convention = np.argmin(np.abs(first_steps).sum(axis=1))
        x = (path.features[:, -len(self._centre) :] - self._centre) @ self._whitening.T
        regressors = self._terms(x - self._origin)
        choices = [
            _follow(changes[convention], regressors, len(offsets), ridge)[-len(training_set) :]
            for ridge in (0.0, _RIDGE)
        ]
        return _conventions(training_set, waveforms)[convention], min(choices, key=self._largest_miss)

    def _is_smooth(self, phases: Array) -> bool:
        return self._largest_miss(phases) <= _SMOOTH

    def _largest_miss(self, phases: Array) -> float:
        """Of `phases` in outward order, from a quadratic. In rad."""
        return float(np.abs(phases - self._regressors @ _fit(self._regressors, phases)).max())


def _fit(regressors: Array, phases: Array, ridge: float = 0.0) -> Array:
    count = regressors.shape[1]
    stacked = np.vstack([regressors, ridge * np.eye(count)])
    return np.linalg.lstsq(stacked, np.append(phases, np.zeros(count)), rcond=1e-9)[0]


def _follow(phases: Array, regressors: Array, group: int, ridge: float = 0.0) -> Array:
    """Unwrap one group at a time, each onto the branch that a fit to the earlier ones predicts."""
    smooth = wrap(phases, -np.pi, 2 * np.pi)
    for known in range(group, len(phases), group):
        part = slice(known, known + group)
        predicted = regressors[part] @ _fit(regressors[:known], smooth[:known], ridge)
        smooth[part] = predicted + wrap(phases[part] - predicted, -np.pi, 2 * np.pi)
    return smooth

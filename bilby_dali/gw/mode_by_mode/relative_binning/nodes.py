"""The frequency nodes at which waveforms are computed, and the polynomials that interpolate between them.

How smooth the heterodyned harmonics are depends on the masses and spins. So the nodes are placed by measuring
the error of interpolation on trial waveforms, and refining where it is large.
"""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter1d

from ....core.arrays import Array
from ...detectors.interpolation import interpolation
from ...detectors.relative_binning import TAPS

# Steps in ln f. The first resolves most heavy binaries, so that they need only one round of trials.
_FIRST_STEP = 0.06
_LONGEST_STEP = 0.15
# The SNR of the interpolation error that the harder trials may have, which is also the error in their ln L.
# Halving it takes 12% more nodes.
_ERROR = 0.05
# How far the orbital axis may move from node to node, in rad. `untwist` loses its branch at pi / 4.
_LARGEST_TURN = 0.5
# Bounds on the cost, for a model with kinks that no number of nodes resolves.
_MOST_NODES = 2500
_MOST_ROUNDS = 9


def place_nodes(
    trials: Callable[[Array], Array],
    dominant: int,
    frequencies: Array,
    weights: Array,
    snr: float,
    spacing: float,
) -> Array:
    """Nodes over the band, in Hz, that interpolate the trial waveforms well enough at this `snr`.

    Parameters
    ----------
    trials : callable
        From frequencies to heterodyned harmonics, shape (trials, harmonics, frequencies). Each is scaled by
        its root-mean-square amplitude over viewing angles.
    dominant : int
        How many of the harmonics belong to the (2, 2) mode.
    frequencies : ndarray
        The data's frequencies, in Hz.
    weights : ndarray
        The network's noise weight at each, times f^(-7/3).
    snr : float
    spacing : float
        Nodes must be multiples of this, in Hz, unless it is zero.
    """
    ends = np.log(frequencies[[0, -1]])
    cumulative = np.cumsum(weights)
    counts = np.array([max(np.ptp(ends) / _FIRST_STEP, 2 * TAPS)])
    logs = ends
    last_error = np.inf
    for round_ in range(_MOST_ROUNDS):
        nodes = _subdivide(logs, counts, spacing)
        nodes[[0, -1]] = frequencies[[0, -1]]
        logs = np.log(nodes)
        middles = _snap(np.sqrt(nodes[1:] * nodes[:-1]), spacing)
        both, places = np.unique(np.append(nodes, middles), return_inverse=True)
        at_nodes, at_middles = np.split(trials(both)[:, :, places], [len(nodes)], axis=2)
        misses = at_middles - at_nodes @ interpolation(logs, np.log(middles)).toarray().T
        shares = np.diff(np.interp(nodes, frequencies, cumulative))
        powers = np.sum(np.abs(at_middles) ** 2, axis=1) @ shares
        # The squared error is half as large on average as at the middle of a step.
        errors = snr**2 / 2 * np.sum(np.abs(misses) ** 2, axis=1) * shares / (powers[:, None] + 1e-300)
        errors = _hardest(errors, errors.sum(axis=1))
        turns = _axis_motion(at_nodes[:, :dominant])
        # A kink in the model itself sets a floor that more nodes only creep toward.
        stalled = round_ and last_error / 2 < errors.sum() < (10 * _ERROR) ** 2
        counts = np.maximum(
            _subdivisions(errors), np.maximum(turns / _LARGEST_TURN, np.diff(logs) / _LONGEST_STEP)
        )
        if errors.sum() < _ERROR**2 and turns.max() < 1.3 * _LARGEST_TURN:
            return _shrunk(nodes, counts, spacing)
        if stalled or len(nodes) >= _MOST_NODES:
            break
        counts = counts * min(_MOST_NODES / counts.sum(), 1)
        last_error = errors.sum()
    return nodes


def _shrunk(nodes: Array, counts: Array, spacing: float) -> Array:
    """Nodes respaced by `counts`, if that saves a tenth of them."""
    fewer = _subdivide(np.log(nodes), counts, spacing)
    fewer[[0, -1]] = nodes[[0, -1]]
    return fewer if len(fewer) < 0.9 * len(nodes) else nodes


def _hardest(values: Array, difficulty: Array) -> Array:
    """The mean row of the harder trials. The very hardest are where the model jumps, and are left out."""
    ranked = np.argsort(difficulty)
    return values[ranked[int(0.6 * len(ranked)) : int(np.ceil(0.9 * len(ranked)))]].mean(axis=0)


def _axis_motion(harmonics: Array) -> Array:
    """About how far the orbit's axis moves in each step, in rad, from the harmonics of (2, 2)."""
    sizes = np.linalg.norm(harmonics, axis=1)
    products = sizes[:, 1:] * sizes[:, :-1]
    alike = np.abs(np.sum(harmonics[..., 1:] * harmonics[..., :-1].conj(), axis=1)) / (products + 1e-300)
    turns = np.sqrt(2 * np.maximum(1 - alike, 0)) * (products > 1e-6 * products.max(axis=1, keepdims=True))
    return _hardest(turns, turns.max(axis=1))


def _subdivisions(errors: Array) -> Array:
    """Into how many steps to cut each one. A step's squared error goes as its length to the twelfth power."""
    shape = np.exp(uniform_filter1d(np.log(errors + 1e-12 * _ERROR**2), 3) / (2 * TAPS + 1))
    scale = (np.sum(errors / shape ** (2 * TAPS)) / (_ERROR**2 / 2)) ** (1 / (2 * TAPS))
    return np.clip(scale * shape, 0.6, 2.5)


def _subdivide(logs: Array, counts: Array, spacing: float) -> Array:
    """Nodes in Hz that cut each step between the log frequencies `logs` into about `counts` steps."""
    marks = np.append(0, np.cumsum(counts))
    wanted = np.linspace(0, marks[-1], max(int(np.ceil(marks[-1])), 2 * TAPS) + 1)
    return np.unique(_snap(np.exp(np.interp(wanted, marks, logs)), spacing))


def _snap(frequencies: Array, spacing: float) -> Array:
    return np.rint(frequencies / spacing) * spacing if spacing else frequencies

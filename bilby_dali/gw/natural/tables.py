"""A patch's summary data: the strain and the noise, multiplied once by its basis waveforms."""

from itertools import combinations_with_replacement

import numpy as np

from ...core.arrays import Array
from ...core.splines import spline
from ..detectors.relative_binning import TAPS, Grid, coarse_spacing, table_rate
from ..parameters.binary import inspiral_phase
from ..search.matched_filter import MatchedFilter
from ..waveforms.training_set import TrainingSet
from .fit import Fit
from .patch import Patch

_HIGHER_MODE_RATE = 1.5  # The (3, 3) harmonic has 3/2 of the dominant one's frequency.
_MARGIN = 0.004  # s; bilby's sum over time reaches a step beyond the prior


def tabulate(fit: Fit, matched: MatchedFilter, best: TrainingSet, snr: float) -> Patch:
    """Complete a patch with its summary data.

    Parameters
    ----------
    fit : Fit
    matched : MatchedFilter
        It holds the data.
    best : TrainingSet
        The best template, from whose merger all patches count time.
    snr : float
        A louder signal needs finer grids in time and frequency.
    """
    waveforms = matched.waveforms
    split = fit.split
    fine = waveforms.observation.frequencies
    nodes = waveforms.nodes
    offsets = nodes - split.carrier
    rate = table_rate(offsets, split.spectrum, snr) * (_HIGHER_MODE_RATE if len(fit.basis) > 1 else 1.0)
    padding = np.ptp(split.time) / 2 + TAPS / rate + _MARGIN
    start = -matched.half_window + split.time.min() - padding
    end = matched.half_window + split.time.max() + padding
    grid = Grid.covering(fine, min(coarse_spacing(max(-start, end), snr), fine[0] / 30))

    phases = [waveforms.phase(fit.features, fit.remainder, fine, m) for m in waveforms.modes[:, 1].tolist()]
    bases = [spline(nodes, basis)(grid.frequencies) for basis in fit.basis]
    columns = []
    for phase, basis in zip(phases, bases, strict=True):
        data = grid.gather(matched.data, phase)
        times, series = grid.time_series(data[:, None, :] * basis, start, end, rate)
        columns.append(series * np.exp(-2j * np.pi * (grid.frequencies[0] - split.carrier) * times))
    table = np.ascontiguousarray(np.concatenate(columns, axis=1).transpose(0, 2, 1), dtype=np.complex64)

    edges = np.cumsum([0, *map(len, bases)], dtype=np.int64)
    from_best = inspiral_phase(fit.features - best.features[0], nodes) + fit.remainder - best.remainder[0]
    alignment = -from_best @ (split.spectrum * offsets) / (2 * np.pi * split.bandwidth**2)
    return Patch(
        fit.centre,
        fit.whitening,
        fit.map_terms.recipe,
        fit.map_coefficients,
        fit.series_terms.recipe,
        fit.series_coefficients,
        edges,
        _gram_factors(grid, matched.noise, phases, bases, edges),
        table,
        float(times[0]),
        float((len(times) - 1) / (times[-1] - times[0])),
        split.carrier,
        float(alignment),
    )


def _gram_factors(grid: Grid, noise: Array, phases: list[Array], bases: list[Array], edges: Array) -> Array:
    gram = np.zeros((len(noise), edges[-1], edges[-1]), dtype=complex)
    for i, j in combinations_with_replacement(range(len(bases)), 2):
        weights = grid.gather(noise, phases[j] - phases[i])
        block = (bases[i].conj() * weights[:, None, :]) @ bases[j].T
        gram[:, edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = block
    powers, vectors = np.linalg.eigh(gram, UPLO="U")
    return np.ascontiguousarray(vectors.conj() * np.sqrt(np.maximum(powers, 0))[:, None, :])

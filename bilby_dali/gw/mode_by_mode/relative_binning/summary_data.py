"""Summary data: the strain and the noise, multiplied once by each node's basis waveform.

A node's basis waveform is its interpolating polynomial times the reference waveform. Both inner products are
then exactly those of the interpolated waveform. So the likelihood is a true likelihood wherever it is
evaluated, and an error of interpolation enters only as noise would.
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....core.arrays import Array
from ....core.vectors import WIDTH
from ...detectors.fourier_sums import fourier_sums
from ...detectors.interpolation import interpolation
from ...detectors.observation import Observation
from ...detectors.relative_binning import TAPS, coarse_spacing, table_rate

#: How many nodes to each side share a polynomial's support.
REACH = TAPS - 1
_CHUNK = 2**19  # The most entries of the table that are summed at once.


class SummaryData(NamedTuple):
    """All that the likelihood needs of the data.

    The detectors' nodes lie side by side along the last axis, each detector over its own band only. `WIDTH`
    zeros follow them, for the last vector to read. A block is the harmonics of one co-precessing order k.

    Attributes
    ----------
    spans : ndarray of int, shape (detectors, 3)
        Each detector's first node, its number of nodes, and where they start on that axis.
    table : ndarray, shape (blocks, times, 2, all detectors' nodes)
        (d|basis waveform) against arrival time, as real and imaginary parts.
    gram : ndarray, shape (blocks, blocks, 2 REACH + 1, 2, all detectors' nodes)
        (basis waveform|a neighbour's basis waveform), for a first block that is not after the second.
    start, rate : float
        The table's first time in s from the reference time, and its sampling rate in Hz.
    central_frequency : float
        In Hz. Its oscillation is taken out of the table, which can then be sampled more slowly.
    """

    spans: Array
    table: Array
    gram: Array
    start: float
    rate: float
    central_frequency: float


def summarise(
    observation: Observation,
    reference_time: float,
    nodes: Array,
    reference: Array,
    spectrum: Array,
    window: Array,
    snr: float,
) -> SummaryData:
    """Compute the summary data.

    Parameters
    ----------
    observation : Observation
    reference_time : float
        The GPS time from which the table's times are counted.
    nodes : ndarray
        In Hz.
    reference : ndarray of complex, shape (blocks, frequencies of the data)
        The reference waveform.
    spectrum : ndarray
        The share of a typical signal's squared SNR at each node.
    window : ndarray, shape (2,)
        The first and last time of the table, in s.
    snr : float
        A louder signal needs a more finely sampled table.
    """
    frequencies = observation.frequencies
    basis = interpolation(np.log(nodes), np.log(observation.frequencies))
    central_frequency = float(spectrum @ nodes)
    rate = table_rate(nodes - central_frequency, spectrum, snr)
    times = window[0] + np.arange(-TAPS, np.ceil(np.ptp(window) * rate) + TAPS) / rate
    middle = float(np.mean(window))
    # The time shift is smooth in frequency too, so a long signal's data are first gathered onto a coarse
    # grid.
    count = int(np.ptp(frequencies) / coarse_spacing(np.ptp(times) / 2, snr)) + TAPS
    grid = (
        np.linspace(frequencies[0], frequencies[-1], count) if 2 * count < len(frequencies) else frequencies
    )
    to_grid = (
        sparse.identity(len(frequencies), format="csr")
        if grid is frequencies
        else interpolation(grid, frequencies)
    )
    origin = np.exp(-2j * np.pi * frequencies * (reference_time - observation.start_time + middle))

    spans: list[tuple[int, int, int]] = []
    rows = []
    grams = []
    for weights, strain in zip(observation.weights, observation.strain, strict=True):
        used = basis[np.flatnonzero(weights)].indices
        first = used.min() if len(used) else 0
        last = used.max() if len(used) else 0
        spans.append((first, last + 1 - first, sum(span[1] for span in spans)))
        own = basis[:, first : last + 1].T.tocsr()
        data = weights * strain.conj() * origin
        rows.append([own.multiply(data * wave).tocsr() @ to_grid for wave in reference])
        grams.append(_gram(own, weights, reference))
    stacked = sparse.vstack([sparse.vstack(block) for block in zip(*rows, strict=True)], format="csr")
    table = np.zeros((len(reference), len(times), 2, stacked.shape[0] // len(reference) + WIDTH))
    size = max(_CHUNK // stacked.shape[0], 1)
    for begin in range(0, len(times), size):
        part = times[begin : begin + size]
        series = fourier_sums(stacked, grid, part - middle) * np.exp(2j * np.pi * central_frequency * part)
        series = series.reshape(len(reference), -1, len(part)).transpose(0, 2, 1)
        table[:, begin : begin + size, 0, :-WIDTH] = series.real
        table[:, begin : begin + size, 1, :-WIDTH] = series.imag
    gram = np.concatenate([*grams, np.zeros((*grams[0].shape[:-1], WIDTH))], axis=-1)
    return SummaryData(np.array(spans, dtype=np.int64), table, gram, float(times[0]), rate, central_frequency)


def _gram(basis: sparse.csr_array, weights: Array, reference: Array) -> Array:
    """One detector's part of `SummaryData.gram`."""
    count = basis.shape[0]
    gram = np.zeros((len(reference), len(reference), 2 * REACH + 1, 2, count))
    for a, b in combinations_with_replacement(range(len(reference)), 2):
        products = (basis.multiply(weights * reference[a].conj() * reference[b]).tocsr() @ basis.T).tocoo()
        band = products.col - products.row + REACH
        gram[a, b, band, 0, products.row] = products.data.real
        gram[a, b, band, 1, products.row] = products.data.imag
    return gram

"""Compiled loops for the inner products of one intrinsic point's harmonics.

A *block* is the harmonics of one co-precessing order k, which share a reference waveform. Complex arrays hold
their real and imaginary parts apart, on the axis before the last, so that loops vectorise. "Padded nodes" are
the nodes with `REACH` zeros at each end. The loops' indices are ``d`` for a detector, ``h`` and ``g`` for
harmonics, ``a`` and ``b`` for blocks, ``n`` for a node and ``v`` for an extrinsic sample. The costliest loops
take `WIDTH` nodes or samples at a time.
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.compiled import compiled, compiled_inner, compiled_leaf
from ....core.trigonometry import cos_sin
from ....core.vectors import WIDTH, add_product, conjugate, load, repeated, store, total, zeros
from ...detectors.relative_binning import TAPS, lagrange_weights
from ...waveforms.twist.rotations import HarmonicSet
from .summary_data import REACH, SummaryData

_MARGIN = WIDTH  # Zeros at each end of `band_rows`. They must not be fewer than `REACH`.


class Heterodyne(NamedTuple):
    """What is divided out of the harmonics to leave them smooth in frequency.

    Attributes
    ----------
    frequencies : ndarray, shape (nodes,)
        In Hz.
    spectrum : ndarray, shape (nodes,)
        The share of a typical signal's squared SNR at each node.
    inverse_reference : ndarray of complex, shape (blocks, nodes)
        One over the reference waveform.
    lag_weights : ndarray, shape (nodes - 1,)
        Their product with the steps of a phase from node to node is its least-squares time shift, in s.
    longest_lag : float
        The largest time shift that is taken out, in s. Any more stays in the waveform.
    """

    frequencies: Array
    spectrum: Array
    inverse_reference: Array
    lag_weights: Array
    longest_lag: float

    @classmethod
    def of(cls, frequencies: Array, spectrum: Array, reference: Array, longest_lag: float) -> "Heterodyne":
        """Make it from the `reference` waveform at the nodes, shape (blocks, nodes)."""
        offsets = frequencies - spectrum @ frequencies
        above = np.cumsum((spectrum * offsets)[::-1])[-2::-1]
        weights = -above / (2 * np.pi * spectrum @ offsets**2)
        return cls(frequencies, spectrum, np.ascontiguousarray(1 / reference), weights, longest_lag)


@compiled
def heterodyne_harmonics(
    raw: Array, harmonics: HarmonicSet, heterodyne: Heterodyne
) -> tuple[Array, Array, Array]:
    """Divide harmonics by the reference waveform, and take out their time shift from it.

    Parameters
    ----------
    raw : ndarray of complex, shape (points, harmonics, nodes)
        It may hold only the harmonics of (2, 2).
    harmonics : HarmonicSet
    heterodyne : Heterodyne

    Returns
    -------
    ratios : ndarray, shape (points, harmonics, 2, padded nodes)
    lags : ndarray, shape (points,)
        The time shift that was taken out, in s.
    azimuths : ndarray, shape (points,)
        How far the orbit has precessed since the reference frequency, on average over the band, in rad.
    """
    count, size, nodes = raw.shape
    ratios = np.zeros((count, size, 2, nodes + 2 * REACH))
    lags = np.zeros(count)
    azimuths = np.zeros(count)
    inverse = heterodyne.inverse_reference
    phasors = np.empty(nodes, dtype=np.complex128)
    for i in range(count):
        lag = 0.0
        beat = 0j
        for n in range(nodes - 1):
            step = 0j
            neighbours = 0j
            for h in range(harmonics.mode_edges[1]):
                step += raw[i, h, n + 1] * np.conj(raw[i, h, n])
                if h:
                    neighbours += raw[i, h, n] * np.conj(raw[i, h - 1, n])
            step *= inverse[0, n + 1] * np.conj(inverse[0, n])
            lag += heterodyne.lag_weights[n] * np.arctan2(step.imag, step.real)
            beat += neighbours * (
                heterodyne.spectrum[n] * (inverse[0, n].real ** 2 + inverse[0, n].imag ** 2)
            )
        lags[i] = min(max(lag, -heterodyne.longest_lag), heterodyne.longest_lag)
        azimuths[i] = np.arctan2(beat.imag, beat.real)
        for n in range(nodes):
            phasors[n] = complex(*cos_sin(2 * np.pi * heterodyne.frequencies[n] * lags[i]))
        for block in range(len(harmonics.orders)):
            factors = phasors * inverse[block]
            for h in range(harmonics.block_edges[block], min(harmonics.block_edges[block + 1], size)):
                for n in range(nodes):
                    value = raw[i, h, n] * factors[n]
                    ratios[i, h, 0, REACH + n] = value.real
                    ratios[i, h, 1, REACH + n] = value.imag
    return ratios, lags, azimuths


@compiled_inner
def band_rows(count: int, summary: SummaryData) -> Array:
    """Zeros for `count` rows at each detector's nodes. Shape (detectors, count, 2, nodes between margins).

    Each row's first node is at `_MARGIN`. Vectors from there on lie within one line of the processor's cache.
    """
    length = (summary.spans[:, 1].max() + WIDTH - 1) // WIDTH * WIDTH + 2 * _MARGIN
    size = len(summary.spans) * count * 2 * length
    flat = np.zeros(size + WIDTH)
    start = -np.int64(flat.ctypes.data // flat.itemsize) % WIDTH
    return flat[start : start + size].reshape(len(summary.spans), count, 2, length)


@compiled_leaf
def fill_band(ratios: Array, span: Array, own: Array) -> None:
    """Copy the rows of `ratios`, at the nodes of one detector's `span`, into its `band_rows`."""
    first = np.uint64(span[0] + REACH)
    for h in range(len(ratios)):
        for part in range(2):
            for n in range(np.uint64(span[1])):
                own[h, part, n + np.uint64(_MARGIN)] = ratios[h, part, first + n]


@compiled_leaf
def _apply_gram(band: Array, span: Array, own: Array, out: Array) -> None:
    """Write a banded Gram matrix of `SummaryData`, times each row of `own`, into `out`."""
    _, count, offset = span
    for n in range(0, count, WIDTH):
        for j in range(2 * REACH + 1):
            diagonal = load(band, j, offset + n)
            for g in range(len(own)):
                so_far = load(out, g, n) if j else zeros()
                store(out, g, n, add_product(so_far, diagonal, load(own, g, _MARGIN - REACH + n + j)))


@compiled_leaf
def fill_gram(
    own: Array, harmonics: HarmonicSet, summary: SummaryData, detector: int, weighted: Array, gram: Array
) -> None:
    """Write the inner products between one point's harmonics in one detector into `gram`.

    Parameters
    ----------
    own : ndarray
        The harmonics, or those of (2, 2), from `fill_band`.
    harmonics : HarmonicSet
    summary : SummaryData
    detector : int
    weighted : ndarray
        Scratch, like `own`.
    gram : ndarray of complex, shape (harmonics, harmonics)
        Only its upper triangle is filled. The diagonal is halved, so that twice the triangle is the whole.
    """
    edges = harmonics.block_edges
    span = summary.spans[detector]
    for b in range(len(edges) - 1):
        end = min(edges[b + 1], len(own))
        for a in range(b + 1):
            _apply_gram(summary.gram[a, b], span, own[edges[b] : end], weighted)
            for g in range(edges[b], end):
                for h in range(edges[a], min(edges[a + 1], g + 1)):
                    product = zeros()
                    for n in range(0, span[1], WIDTH):
                        left = conjugate(load(own, h, _MARGIN + n))
                        product = add_product(product, left, load(weighted, g - edges[b], n))
                    gram[np.uint64(h), np.uint64(g)] = total(product) * (0.5 if h == g else 1.0)


@compiled_leaf
def add_power_series(gram: Array, amplitudes: Array, harmonics: HarmonicSet, terms: Array) -> None:
    """Add one detector's (h|h) at 1 Mpc to `terms`, a Fourier series in the orbital phase for each sample.

    Parameters
    ----------
    gram : ndarray of complex, shape (harmonics, harmonics)
        From `fill_gram`.
    amplitudes : ndarray, shape (harmonics, 2, samples)
        It may hold only the harmonics of (2, 2). The samples must fill whole vectors.
    harmonics : HarmonicSet
    terms : ndarray, shape (MAX_DEGREE + 1, 2, samples)
        (h|h) is twice the real part of the sum of term j times exp(i j phase).
    """
    count, _, n_extrinsic = amplitudes.shape
    edges = harmonics.block_edges
    orders = harmonics.orders
    blocks = len(orders) if count > edges[1] else 1
    for v in range(0, n_extrinsic, WIDTH):
        for a in range(blocks):
            for b in range(a, blocks):
                both = zeros()
                for h in range(edges[a], min(edges[a + 1], count)):
                    row = zeros()
                    for g in range(max(edges[b], h), min(edges[b + 1], count)):
                        entry = repeated(gram[np.uint64(h), np.uint64(g)])
                        row = add_product(row, entry, load(amplitudes, g, v))
                    both = add_product(both, conjugate(load(amplitudes, h, v)), row)
                j = abs(orders[b] - orders[a])
                both = both if orders[b] >= orders[a] else conjugate(both)
                store(terms, j, v, add_product(load(terms, j, v), both, repeated(1.0)))


@compiled_leaf
def add_overlap_series(
    own: Array,
    amplitudes: Array,
    times: Array,
    harmonics: HarmonicSet,
    summary: SummaryData,
    detector: int,
    rows: Array,
    filled: Array,
    terms: Array,
) -> None:
    """Add one detector's (d|h) at 1 Mpc to `terms`, a Fourier series in the orbital phase for each sample.

    Parameters
    ----------
    own : ndarray
        One intrinsic point's harmonics, from `fill_band`.
    amplitudes : ndarray, shape (harmonics, 2, samples or more)
    times : ndarray, shape (samples,)
        Arrival times, in s from the reference time. Beyond the summary data, the overlap is zero.
    harmonics : HarmonicSet
    summary : SummaryData
    detector : int
    rows : ndarray of complex, shape (times, harmonics)
        A cache of each harmonic's overlap at the times of the summary data. Most times are never needed, so
        they are filled in here, on first use.
    filled : ndarray of int, shape (times,)
        How many harmonics the cache holds at each time.
    terms : ndarray, shape (MAX_DEGREE + 1, 2, samples or more)
        (d|h) is the sum of term k times exp(i k phase).
    """
    count = len(amplitudes)
    edges = harmonics.block_edges
    blocks = len(edges) - 1 if count > edges[1] else 1
    _, size, offset = summary.spans[detector]
    for v in range(len(times)):
        position = (times[v] - summary.start) * summary.rate
        if not 2 <= position < len(rows) - 3:
            continue
        first = int(position) - 2
        for row in range(first, first + TAPS):
            if filled[row] >= count:
                continue
            for block in range(blocks):
                table = summary.table[block]
                for h in range(max(edges[block], filled[row]), min(edges[block + 1], count)):
                    product = zeros()
                    for n in range(0, size, WIDTH):
                        product = add_product(
                            product, load(table, row, offset + n), load(own, h, _MARGIN + n)
                        )
                    rows[row, h] = total(product)
            filled[row] = count
        taps = lagrange_weights(position - first)
        phasor = complex(*cos_sin(-2 * np.pi * summary.central_frequency * times[v]))
        for block in range(blocks):
            overlap = 0j
            # Unsigned indices spare each access a test for a negative one.
            for h in range(np.uint64(edges[block]), np.uint64(min(edges[block + 1], count))):
                real = imaginary = 0.0
                for tap in range(TAPS):
                    entry = rows[np.uint64(first + tap), h]
                    real += taps[tap] * entry.real
                    imaginary += taps[tap] * entry.imag
                overlap += complex(real, imaginary) * complex(amplitudes[h, 0, v], amplitudes[h, 1, v])
            overlap *= phasor
            terms[harmonics.orders[block], 0, v] += overlap.real
            terms[harmonics.orders[block], 1, v] += overlap.imag


@compiled_inner
def combine(
    ratios: Array, amplitudes: Array, sample: int, phase: float, distance: float, harmonics: HarmonicSet
) -> Array:
    """Add up the harmonics into each detector's heterodyned strain, for one extrinsic sample.

    Parameters
    ----------
    ratios : ndarray, shape (harmonics, 2, padded nodes)
    amplitudes : ndarray, shape (detectors, harmonics, 2, samples)
    sample : int
        Which of the samples to take.
    phase, distance : float
        The orbital phase in rad, and the luminosity distance in Mpc.
    harmonics : HarmonicSet

    Returns
    -------
    ndarray, shape (detectors, blocks, 2, padded nodes)
    """
    edges = harmonics.block_edges
    strains = np.zeros((len(amplitudes), len(edges) - 1, 2, ratios.shape[2]))
    for block in range(len(edges) - 1):
        phasor = np.exp(1j * harmonics.orders[block] * phase) / distance
        for d in range(len(amplitudes)):
            for h in range(edges[block], edges[block + 1]):
                factor = phasor * complex(amplitudes[d, h, 0, sample], amplitudes[d, h, 1, sample])
                for n in range(ratios.shape[2]):
                    strains[d, block, 0, n] += factor.real * ratios[h, 0, n] - factor.imag * ratios[h, 1, n]
                    strains[d, block, 1, n] += factor.real * ratios[h, 1, n] + factor.imag * ratios[h, 0, n]
    return strains


@compiled_leaf
def calibrate(strain: Array, detector: int, summary: SummaryData, factors: Array) -> None:
    """Multiply one detector's `strain` from `combine` by its calibration `factors`, one for each node."""
    first, count, offset = summary.spans[detector]
    for block in range(len(strain)):
        real = strain[block, 0, first + REACH :]
        imaginary = strain[block, 1, first + REACH :]
        for n in range(count):
            value = complex(real[n], imaginary[n]) * factors[offset + n]
            real[n] = value.real
            imaginary[n] = value.imag


@compiled_inner
def add_power(strain: Array, detector: int, summary: SummaryData, out: Array) -> None:
    """Add each node's part of (h|h) to `out`, for one detector's `strain` from `combine`."""
    span = summary.spans[detector]
    own = band_rows(len(strain), summary)[0]
    fill_band(strain, span, own)
    weighted = band_rows(1, summary)[0]
    parts = out[span[2] : span[2] + span[1]]
    for b in range(len(strain)):
        for a in range(b + 1):
            _apply_gram(summary.gram[a, b], span, own[b : b + 1], weighted)
            copies = 1.0 if a == b else 2.0
            for part in range(2):
                for n in range(len(parts)):
                    parts[n] += copies * own[a, part, _MARGIN + n] * weighted[0, part, n]


@compiled_leaf
def add_overlap(strain: Array, detector: int, time: float, summary: SummaryData, out: Array) -> bool:
    """Add each node's part of (d|h) to `out`. Returns whether the summary data hold this `time`, in s."""
    node, count, offset = summary.spans[detector]
    position = (time - summary.start) * summary.rate
    if not 2 <= position < summary.table.shape[1] - 3:
        return False
    first = int(position) - 2
    taps = lagrange_weights(position - first)
    turn = np.exp(-2j * np.pi * summary.central_frequency * time)
    for block in range(len(strain)):
        table = summary.table[block, first : first + TAPS]
        for n in range(count):
            real = imaginary = 0.0
            for tap in range(TAPS):
                real += taps[tap] * table[tap, 0, offset + n]
                imaginary += taps[tap] * table[tap, 1, offset + n]
            value = complex(strain[block, 0, node + REACH + n], strain[block, 1, node + REACH + n])
            out[offset + n] += complex(real, imaginary) * value * turn
    return True


@compiled_leaf
def squared_error(strain: Array, detector: int, summary: SummaryData, stencils: Array) -> float:
    """Estimate the squared SNR of the error in interpolating one detector's `strain` between the nodes."""
    node, count, offset = summary.spans[detector]
    total = 0.0
    for n in range(count):
        run = min(max(node + n - 2, 0), len(stencils) - 1)
        for block in range(len(strain)):
            for part in range(2):
                miss = 0.0
                for j in range(stencils.shape[1]):
                    miss += stencils[run, j] * strain[block, part, REACH + run + j]
                total += miss**2 / 2 * summary.gram[0, 0, REACH, 0, offset + n]
    return total

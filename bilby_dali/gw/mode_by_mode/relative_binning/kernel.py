"""The compiled inner products of one binary's harmonics, for one view or for many.

Complex arrays hold their real and imaginary parts apart, on the axis before the last, so that loops
vectorise.
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Array
from ....core.compiled import compiled, compiled_inner, compiled_leaf
from ....core.trigonometry import cos_sin
from ...detectors.relative_binning import TAPS, lagrange_weights
from ...waveforms.twist.rotations import MAX_DEGREE, HarmonicSet
from .summary_data import REACH, SummaryData


class Heterodyne(NamedTuple):
    """What takes harmonics to their smooth part.

    Attributes
    ----------
    frequencies, spectrum : ndarray, shape (nodes,)
        In Hz, and the share of a typical signal's squared SNR at each.
    inverse_carriers : ndarray of complex, shape (blocks, nodes)
    lag_weights : ndarray, shape (nodes - 1,)
        Take the steps of a phase from node to node to the time shift that fits it best, in s.
    longest_lag : float
        In s. A larger shift stays in the waveform.
    """

    frequencies: Array
    spectrum: Array
    inverse_reference: Array
    lag_weights: Array
    longest_lag: float

    @classmethod
    def of(cls, frequencies: Array, spectrum: Array, reference: Array, longest_lag: float) -> "Heterodyne":
        """From the carriers at the nodes."""
        offsets = frequencies - spectrum @ frequencies
        above = np.cumsum((spectrum * offsets)[::-1])[-2::-1]
        weights = -above / (2 * np.pi * spectrum @ offsets**2)
        return cls(frequencies, spectrum, np.ascontiguousarray(1 / reference), weights, longest_lag)


@compiled
def heterodyne_harmonics(
    raw: Array, harmonics: HarmonicSet, baseband: Heterodyne
) -> tuple[Array, Array, Array]:
    """Harmonics, shape (binaries, harmonics, nodes), over their carriers and without their time shift.

    Returns
    -------
    ratios : ndarray, shape (binaries, harmonics, 2, nodes + 2 REACH)
        With zeros at both ends.
    lags : ndarray
        The time shift that was taken out, in s.
    azimuths : ndarray
        How far the orbit has precessed, on average over the band, in rad.
    """
    count, size, nodes = raw.shape
    ratios = np.zeros((count, size, 2, nodes + 2 * REACH))
    lags = np.zeros(count)
    azimuths = np.zeros(count)
    inverse = baseband.inverse_reference
    turns = np.empty(nodes, dtype=np.complex128)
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
            lag += baseband.lag_weights[n] * np.arctan2(step.imag, step.real)
            beat += neighbours * (baseband.spectrum[n] * (inverse[0, n].real ** 2 + inverse[0, n].imag ** 2))
        lags[i] = min(max(lag, -baseband.longest_lag), baseband.longest_lag)
        azimuths[i] = np.arctan2(beat.imag, beat.real)
        for n in range(nodes):
            turns[n] = complex(*cos_sin(2 * np.pi * baseband.frequencies[n] * lags[i]))
        for block in range(len(harmonics.orders)):
            factors = turns * inverse[block]
            for h in range(harmonics.block_edges[block], harmonics.block_edges[block + 1]):
                for n in range(nodes):
                    value = raw[i, h, n] * factors[n]
                    ratios[i, h, 0, REACH + n] = value.real
                    ratios[i, h, 1, REACH + n] = value.imag
    return ratios, lags, azimuths


@compiled_inner
def _weigh(summary: SummaryData, a: int, b: int, detector: int, waves: Array, low: int, high: int) -> Array:
    """One detector's banded Gram matrix of blocks `a` and `b`, times the padded `waves` from `low` to `high`.

    Each result comes twice, the second time multiplied by -i. Shape (waves, 2, 2, nodes + 2 REACH).
    """
    first, count, offset = summary.spans[detector].astype(np.uint64)
    band = summary.gram[a, b]
    out = np.zeros((high - low, 2, 2, waves.shape[2]))
    for g in range(high - low):
        for n in range(count):
            real = imaginary = 0.0
            for j in range(2 * REACH + 1):
                x = band[j, 0, offset + n]
                y = band[j, 1, offset + n]
                place = first + n + np.uint64(j)
                real += x * waves[low + g, 0, place] - y * waves[low + g, 1, place]
                imaginary += x * waves[low + g, 1, place] + y * waves[low + g, 0, place]
            place = first + n + np.uint64(REACH)
            out[g, 0, 0, place] = real
            out[g, 0, 1, place] = imaginary
        for n in range(out.shape[3]):
            out[g, 1, 0, n], out[g, 1, 1, n] = out[g, 0, 1, n], -out[g, 0, 0, n]
    return out


@compiled_inner
def fill_gram(ratios: Array, harmonics: HarmonicSet, summary: SummaryData, gram: Array) -> None:
    """Fill the upper triangle of `gram`, shape (detectors, harmonics, harmonics), and halve its diagonal."""
    edges = harmonics.block_edges
    flat = ratios.reshape(len(ratios), -1)
    for d in range(len(summary.spans)):
        for b in range(len(edges) - 1):
            for a in range(b + 1):
                weighted = _weigh(summary, a, b, d, ratios, edges[b], edges[b + 1]).reshape(-1, flat.shape[1])
                block = np.dot(flat[edges[a] : edges[a + 1]], weighted.T)
                for h in range(len(block)):
                    for g in range(edges[b + 1] - edges[b]):
                        gram[d, edges[a] + h, edges[b] + g] = complex(block[h, 2 * g], block[h, 2 * g + 1])
        for h in range(len(ratios)):
            gram[d, h, h] /= 2


@compiled_inner
def powers(gram: Array, amplitudes: Array, harmonics: HarmonicSet) -> Array:
    """(h|h) of each view as a series in the orbital phase. Shape (MAX_DEGREE, 2, views).

    It is twice the real part of the sum of term j times exp(i j phase).
    """
    detectors, count, _, n_extrinsic = amplitudes.shape
    edges = harmonics.block_edges
    orders = harmonics.orders
    terms = np.zeros((MAX_DEGREE, 2, n_extrinsic))
    real = np.zeros(n_extrinsic)
    imaginary = np.zeros(n_extrinsic)
    for d in range(detectors):
        for a in range(len(orders)):
            for h in range(edges[a], min(edges[a + 1], count)):
                for b in range(a, len(orders) if count > edges[1] else 1):
                    for g in range(max(edges[b], h), min(edges[b + 1], count)):
                        x = gram[d, h, g].real
                        y = gram[d, h, g].imag
                        for v in range(n_extrinsic):
                            real[v] += x * amplitudes[d, g, 0, v] - y * amplitudes[d, g, 1, v]
                            imaginary[v] += x * amplitudes[d, g, 1, v] + y * amplitudes[d, g, 0, v]
                    j = abs(orders[b] - orders[a])
                    sign = 1.0 if orders[b] >= orders[a] else -1.0
                    for v in range(n_extrinsic):
                        c = amplitudes[d, h, 0, v]
                        s = amplitudes[d, h, 1, v]
                        terms[j, 0, v] += c * real[v] + s * imaginary[v]
                        terms[j, 1, v] += sign * (c * imaginary[v] - s * real[v])
                        real[v] = imaginary[v] = 0.0
    return terms


@compiled_inner
def overlaps(
    ratios: Array,
    amplitudes: Array,
    times: Array,
    harmonics: HarmonicSet,
    summary: SummaryData,
    rows: Array,
    filled: Array,
) -> Array:
    """(d|h) of each view as a series in the orbital phase: the sum of term k exp(i k phase).

    Parameters
    ----------
    ratios : ndarray
        One binary's, from `heterodyne_harmonics`.
    amplitudes : ndarray, shape (detectors, harmonics, 2, views)
    times : ndarray, shape (detectors, views)
        In s. Beyond the table, the overlap is zero.
    harmonics : HarmonicSet
    summary : SummaryData
    rows, filled : ndarray
        Each harmonic's overlap at the table's times, shape (detectors, times, harmonics), and for how many
        harmonics it is known. Most times are never needed, so they are filled in here, on first use.

    Returns
    -------
    ndarray of complex, shape (views, MAX_DEGREE + 1)
    """
    detectors, count, _, n_extrinsic = amplitudes.shape
    edges = harmonics.block_edges
    orders = harmonics.orders
    table = summary.table
    terms = np.zeros((n_extrinsic, MAX_DEGREE + 1), dtype=np.complex128)
    for d in range(detectors):
        # Unsigned indices spare each access a test for a negative one, so that the loops vectorise.
        node, size, offset = summary.spans[d].astype(np.uint64)
        node += np.uint64(REACH)
        for v in range(n_extrinsic):
            position = (times[d, v] - summary.start) * summary.rate
            if not 2 <= position < rows.shape[1] - 3:
                continue
            first = int(position) - 2
            for row in range(first, first + TAPS):
                if filled[d, row] < count:
                    for block in range(len(edges) - 1):
                        for h in range(max(edges[block], filled[d, row]), min(edges[block + 1], count)):
                            real = imaginary = 0.0
                            for n in range(size):
                                x = table[block, row, 0, offset + n]
                                y = table[block, row, 1, offset + n]
                                real += x * ratios[h, 0, node + n] - y * ratios[h, 1, node + n]
                                imaginary += x * ratios[h, 1, node + n] + y * ratios[h, 0, node + n]
                            rows[d, row, h] = complex(real, imaginary)
                    filled[d, row] = count
            taps = lagrange_weights(position - first)
            turn = complex(*cos_sin(-2 * np.pi * summary.carrier * times[d, v]))
            for block in range(len(edges) - 1 if count > edges[1] else 1):
                total = 0j
                for h in range(np.uint64(edges[block]), np.uint64(min(edges[block + 1], count))):
                    real = imaginary = 0.0
                    for tap in range(TAPS):
                        entry = rows[np.uint64(d), np.uint64(first + tap), h]
                        real += taps[tap] * entry.real
                        imaginary += taps[tap] * entry.imag
                    total += complex(real, imaginary) * complex(
                        amplitudes[d, h, 0, v], amplitudes[d, h, 1, v]
                    )
                terms[v, orders[block]] += total * turn
    return terms


@compiled_inner
def combine(
    ratios: Array, amplitudes: Array, view: int, phase: float, distance: float, harmonics: HarmonicSet
) -> Array:
    """One `view`'s signal at an orbital `phase`, by block. Shape (detectors, blocks, 2, nodes + 2 REACH)."""
    edges = harmonics.block_edges
    signals = np.zeros((len(amplitudes), len(edges) - 1, 2, ratios.shape[2]))
    for block in range(len(edges) - 1):
        turn = np.exp(1j * harmonics.orders[block] * phase) / distance
        for d in range(len(amplitudes)):
            for h in range(edges[block], edges[block + 1]):
                factor = turn * complex(amplitudes[d, h, 0, view], amplitudes[d, h, 1, view])
                for n in range(ratios.shape[2]):
                    signals[d, block, 0, n] += factor.real * ratios[h, 0, n] - factor.imag * ratios[h, 1, n]
                    signals[d, block, 1, n] += factor.real * ratios[h, 1, n] + factor.imag * ratios[h, 0, n]
    return signals


@compiled_leaf
def calibrate(signal: Array, detector: int, summary: SummaryData, factors: Array) -> None:
    """Multiply one detector's `signal` from `combine` by its part of the `factors`."""
    first, count, offset = summary.spans[detector]
    for block in range(len(signal)):
        real = signal[block, 0, first + REACH :]
        imaginary = signal[block, 1, first + REACH :]
        for n in range(count):
            value = complex(real[n], imaginary[n]) * factors[offset + n]
            real[n] = value.real
            imaginary[n] = value.imag


@compiled_inner
def add_power(signal: Array, detector: int, summary: SummaryData, out: Array) -> None:
    """Add each node's part of (h|h) to `out`, for one detector's `signal` from `combine`."""
    first, count, offset = summary.spans[detector]
    for b in range(len(signal)):
        for a in range(b + 1):
            weighted = _weigh(summary, a, b, detector, signal, b, b + 1)
            copies = 1.0 if a == b else 2.0
            for part in range(2):
                for n in range(first + REACH, first + REACH + count):
                    out[offset + n - first - REACH] += copies * signal[a, part, n] * weighted[0, 0, part, n]


@compiled_leaf
def add_overlap(signal: Array, detector: int, time: float, summary: SummaryData, out: Array) -> bool:
    """Add each node's part of (d|h) to `out`, likewise. Returns whether the table holds this `time`."""
    node, count, offset = summary.spans[detector]
    position = (time - summary.start) * summary.rate
    if not 2 <= position < summary.table.shape[1] - 3:
        return False
    first = int(position) - 2
    taps = lagrange_weights(position - first)
    turn = np.exp(-2j * np.pi * summary.carrier * time)
    for block in range(len(signal)):
        table = summary.table[block, first : first + TAPS]
        for n in range(count):
            real = imaginary = 0.0
            for tap in range(TAPS):
                real += taps[tap] * table[tap, 0, offset + n]
                imaginary += taps[tap] * table[tap, 1, offset + n]
            value = complex(signal[block, 0, node + REACH + n], signal[block, 1, node + REACH + n])
            out[offset + n] += complex(real, imaginary) * value * turn
    return True


@compiled_leaf
def squared_error(signal: Array, detector: int, summary: SummaryData, stencils: Array) -> float:
    """An estimate of the squared SNR of the error in interpolating one detector's `signal`."""
    node, count, offset = summary.spans[detector]
    total = 0.0
    for n in range(count):
        run = min(max(node + n - 2, 0), len(stencils) - 1)
        for block in range(len(signal)):
            for part in range(2):
                miss = 0.0
                for j in range(stencils.shape[1]):
                    miss += stencils[run, j] * signal[block, part, REACH + run + j]
                total += miss**2 / 2 * summary.gram[0, 0, REACH, 0, offset + n]
    return total

"""Each detector's (d|h) at many arrival times, for bilby's marginalisation over time."""

import numpy as np

from ....core.arrays import Array
from ....core.compiled import compiled, compiled_leaf
from ....core.trigonometry import cos_sin
from ...detectors.network import Network
from ...detectors.relative_binning import TAPS, lagrange_weights
from ...detectors.response import respond
from ...parameters.parameter_map import COS_IOTA, DISTANCE, PHASE, TIME
from ...waveforms.twist.intrinsic import AZIMUTH
from ...waveforms.twist.rotations import HarmonicSet, about_j, amplitudes
from .kernel import calibrate, combine
from .products import Heterodyned, RelativeBinning
from .summary_data import REACH, SummaryData


def time_series(
    binning: RelativeBinning,
    waveforms: Heterodyned,
    extrinsic: Array,
    factors: Array | None,
    steps: int,
    step: float,
) -> Array:
    """(d|h) at `steps` times, `step` s apart, from each sample's own. Shape (samples, detectors, steps).

    There is one of the `waveforms` for each sample. The other arguments are those of
    `RelativeBinning.products`. A time that the summary data do not reach gives NaN.
    """
    factors = np.empty((0, 0), dtype=complex) if factors is None else np.ascontiguousarray(factors)
    model = (binning.harmonics, binning.summary, binning.setup.network)
    return _series(waveforms.ratios, waveforms.shifts, extrinsic, factors, steps, step, *model)


@compiled
def _series(
    ratios: Array,
    shifts: Array,
    extrinsic: Array,
    factors: Array,
    steps: int,
    step: float,
    harmonics: HarmonicSet,
    summary: SummaryData,
    network: Network,
) -> Array:
    count = len(ratios)
    series = np.empty((count, len(summary.spans), steps), dtype=np.complex128)
    tabulated = np.empty(summary.table.shape[1], dtype=np.complex128)
    extrinsic = about_j(extrinsic, shifts[:, 2].copy())
    antenna = respond(network, extrinsic, count)
    openings = shifts[:, 2:].copy()
    seen = amplitudes(harmonics, ratios.shape[1], extrinsic[COS_IOTA], extrinsic[AZIMUTH], antenna, openings)
    for v in range(count):
        strains = combine(ratios[v], seen, v, extrinsic[PHASE, v], extrinsic[DISTANCE, v], harmonics)
        for d in range(len(strains)):
            if len(factors):
                calibrate(strains[d], d, summary, factors[v])
            arrival = extrinsic[TIME, v] + antenna[2, d, v] + shifts[v, 0]
            _fill_series(strains[d], d, arrival, step, summary, tabulated, series[v, d])
    return series


@compiled_leaf
def _fill_series(
    strain: Array,
    detector: int,
    arrival: float,
    step: float,
    summary: SummaryData,
    tabulated: Array,
    out: Array,
) -> None:
    """Sum over the nodes once at each time of the summary data, into `tabulated`, and interpolate that."""
    filled = 0
    for moment in range(len(out)):
        time = arrival + moment * step
        position = (time - summary.start) * summary.rate
        if not 2 <= position < len(tabulated) - 3:
            out[moment] = np.nan
            continue
        first = int(position) - 2
        for row in range(max(first, filled), first + TAPS):
            tabulated[row] = _overlap_at(strain, detector, row, summary)
        filled = first + TAPS
        taps = lagrange_weights(position - first)
        real = imaginary = 0.0
        for tap in range(TAPS):
            real += taps[tap] * tabulated[first + tap].real
            imaginary += taps[tap] * tabulated[first + tap].imag
        out[moment] = complex(real, imaginary) * complex(
            *cos_sin(-2 * np.pi * summary.central_frequency * time)
        )


@compiled_leaf
def _overlap_at(strain: Array, detector: int, row: int, summary: SummaryData) -> complex:
    # Unsigned indices spare each access a test for a negative one, so that the loop vectorises.
    node = np.uint64(summary.spans[detector, 0] + REACH)
    offset = np.uint64(summary.spans[detector, 2])
    table = summary.table
    real = imaginary = 0.0
    for block in range(len(strain)):
        for n in range(np.uint64(summary.spans[detector, 1])):
            x = table[block, np.uint64(row), 0, offset + n]
            y = table[block, np.uint64(row), 1, offset + n]
            real += x * strain[block, 0, node + n] - y * strain[block, 1, node + n]
            imaginary += x * strain[block, 1, node + n] + y * strain[block, 0, node + n]
    return complex(real, imaginary)

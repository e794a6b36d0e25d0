"""How many frequencies `Binned` needs for some samples."""

import copy
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Parameters, Samples
from ..waveforms.generators import unconverted
from ..waveforms.source import Source
from .antennas import Antennas
from .binned import Binned, source_arguments
from .marginalisation import Marginalisation
from .protocol import as_rows, take

# Each is tried in turn. Fewer than the first would save little, since LAL's set-up then costs more than its
# frequencies. A trial that fails costs a pass over the data, so harder signals start further along.
_NODE_COUNTS = (101, 201, 401, 801, 3201)
_LEAST_IF_LONG = 201
_LEAST_IF_PRECESSING = 401
_LONG = 8192  # Frequencies of the data.
_LEAST_SAVING = 4  # Frequencies of the data for each node, below which bilby's own call is nearly as quick.
# The data are summed at arrival times this far apart, in s. The rest of a time shift stays in the waveform.
_TIME_STEP = 0.001
_MOST_TIMES = 1000
_TIME_MARGIN = 0.05  # s; the Earth's radius, and the time by which one sample's waveform may lag another's


def binned_sources(
    sums: Marginalisation, antennas: Antennas, samples: Samples, skipped: int = 0
) -> Iterator[Binned]:
    """Sources with more and more nodes, for as long as binning saves time.

    Parameters
    ----------
    sums : Marginalisation
    antennas : Antennas
    samples : dict of ndarray
        Those that the sources are made for.
    skipped : int
        How many of the first sources to leave out.
    """
    setup = sums.setup
    # bilby_pipe hands a gwsignal generator a source model that it never calls, and it may have no spins.
    if not Source(setup.generator, []).is_sparse or "a_1" not in setup.generator.source_parameter_keys:
        return
    central = _central(source_arguments(setup, samples))
    precesses = any(abs(central[f"a_{body}"] * np.sin(central[f"tilt_{body}"])) > 1e-9 for body in "12")
    size = len(setup.observation.frequencies)
    least = _LEAST_IF_PRECESSING if precesses else _LEAST_IF_LONG if size > _LONG else 0
    counts = [count for count in _NODE_COUNTS if least <= count <= size / _LEAST_SAVING][skipped:]
    if not counts:
        return
    generator = copy.copy(setup.generator)
    generator.parameter_conversion = unconverted
    source = Source(generator, [central])
    reference = _face_on(central)
    waveform = generator.frequency_domain_strain(dict(reference)) if source.is_sparse else None
    if waveform is None:
        return
    if sums.covers("time"):
        span = sums.times({}).grid[0, [0, -1]]
        step = sums.time_step
    else:
        times = samples[f"{setup.time_reference}_time"] - setup.observation.start_time
        span = np.array([times.min(), times.max()])
        step = max(_TIME_STEP, np.ptp(span) / _MOST_TIMES)
    arrivals = np.arange(span[0] - _TIME_MARGIN, span[1] + _TIME_MARGIN + step, step)
    for count in counts:
        yield Binned(setup, antennas, source, reference, waveform["plus"], count, arrivals)


def _central(samples: Samples) -> dict[str, float]:
    table = np.column_stack(list(samples.values()))
    offsets = (table - np.median(table, axis=0)) ** 2 / (table.var(axis=0) + 1e-100)
    return as_rows(take(samples, [np.argmin(offsets.sum(axis=1))]))[0]


def _face_on(source: Parameters) -> dict[str, float]:
    """The same binary without precession and seen along its axis, where its phase has no beats."""
    aligned = dict(source) | {"theta_jn": 0.0, "phi_12": 0.0, "phi_jl": 0.0}
    for body in "12":
        spin = source[f"a_{body}"] * np.cos(source[f"tilt_{body}"])
        aligned[f"a_{body}"] = abs(spin)
        aligned[f"tilt_{body}"] = np.pi if spin < 0 else 0.0
    return aligned

"""Calibration uncertainty from the LVK's envelope files, set up as bilby_pipe does."""

import os
import tempfile
from pathlib import Path

import numpy as np
from bilby.core.prior import Prior
from bilby.gw.detector import Interferometer
from bilby.gw.detector.calibration import CubicSpline
from bilby.gw.prior import CalibrationPriorDict

from ..core.arrays import Array
from ..data.table import read_table

#: Of the splines of amplitude and of phase in each detector, as in bilby_pipe.
NODES = 10
_COLUMNS = "frequency, then magnitude and phase at the median, at -1 sigma and at +1 sigma"
# Published envelopes err by a tenth or so, while percentages and degrees give more than this.
_LARGEST_FACTOR = 2.0
_LARGEST_PHASE = 1.0


def usual_correction_type(detector: str) -> str:
    """bilby_pipe's convention: Virgo's envelopes correct the template, and the others' the data."""
    return "template" if detector == "V1" else "data"


def read_envelope(source: str | os.PathLike[str]) -> Array:
    """The seven columns of an envelope file, by rising frequency."""
    path = Path(source).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"The calibration envelope {source} does not exist.")
    table = read_table(path)
    if len(table.rows[0]) != 7:
        raise ValueError(f"{path} has {len(table.rows[0])} columns, but an envelope has seven: {_COLUMNS}.")
    rows = np.column_stack([table.numbers(column) for column in range(7)])
    for row in np.flatnonzero(~np.isfinite(rows).all(axis=1) | (rows[:, 0] < 0)):
        raise ValueError(
            f"{path}, line {table.lines[row]}: a value is missing, or the frequency is negative."
        )
    rows = np.unique(rows[rows[:, 0] > 0], axis=0)
    if len(rows) < 4 or not np.all(np.diff(rows[:, 0]) > 0):
        raise ValueError(f"{path} must give each of four or more frequencies once.")
    return rows


def calibrate(
    interferometer: Interferometer, envelope: Array, source: str, correction_type: str
) -> dict[str, Prior]:
    """Give the interferometer a spline model over its band, and return the priors of the nodes.

    Parameters
    ----------
    interferometer : bilby.gw.detector.Interferometer
    envelope : ndarray
        The rows of a calibration envelope's file.
    source : str
        Its name in an error.
    correction_type : str
        As bilby's `CalibrationPriorDict.from_envelope_file` takes it.
    """
    name = interferometer.name
    low = interferometer.minimum_frequency
    high = interferometer.maximum_frequency
    _check(envelope, f"The calibration envelope {source}", low, high)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(plain := Path(folder, "envelope.txt"), envelope)  # bilby reads only plain text.
        priors = CalibrationPriorDict.from_envelope_file(
            str(plain), low, high, NODES, name, correction_type=correction_type
        )
    interferometer.calibration_model = CubicSpline(f"recalib_{name}_", low, high, NODES)
    return dict(priors)


def _check(envelope: Array, subject: str, low: float, high: float) -> None:
    frequencies = envelope[:, 0]
    if frequencies[0] > low or frequencies[-1] < high:
        flag = "--minimum-frequency" if frequencies[0] > low else "--maximum-frequency"
        raise ValueError(
            f"{subject} covers {frequencies[0]:g} to {frequencies[-1]:g} Hz and misses part of the band "
            f"{low:g} to {high:g} Hz. Set {flag}."
        )
    used = envelope[np.searchsorted(frequencies, low, "right") - 1 : np.searchsorted(frequencies, high) + 1]
    magnitudes = used[:, 1::2]
    phases = used[:, 2::2]
    if not np.all((magnitudes > 1 / _LARGEST_FACTOR) & (magnitudes < _LARGEST_FACTOR)):
        raise ValueError(f"{subject} must give magnitudes as factors near 1. Its columns are {_COLUMNS}.")
    if np.abs(phases).max() > _LARGEST_PHASE:
        raise ValueError(f"{subject} has phases of {np.abs(phases).max():.2g}. Give them in radians.")
    for median, first, second in (magnitudes.T, phases.T):
        if np.any(((first - median) * (second - median) > 0) | (first == second)):
            raise ValueError(
                f"{subject} has bounds that do not enclose its median. Its columns are {_COLUMNS}."
            )

"""What every source of the detectors' inner products offers."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ...core.arrays import Array, Samples
from ...core.rows import Rows

#: bilby's name for the number of a calibration curve. If samples have it, that curve is applied.
CURVE = "recalib_index"


@dataclass(frozen=True)
class Times:
    """Evenly spaced times at the geocentre: `steps` of them, `step` s apart.

    `first` has one value for each sample, in s after the start of the data.
    """

    first: Array
    steps: int
    step: float

    @property
    def grid(self) -> Array:
        """In s after the start of the data. Shape (samples, steps)."""
        return self.first[:, None] + self.step * np.arange(self.steps)


@dataclass(frozen=True)
class DetectorProducts(Rows):
    """Inner products in each detector. They are NaN for a sample at which their source is not accurate.

    Attributes
    ----------
    overlaps : ndarray of complex, shape (samples, detectors, terms)
        (d|h), in which the data are conjugated. The terms are times, or calibration curves, or just one.
    powers : ndarray, shape (samples, detectors, terms or 1)
        (h|h).
    """

    overlaps: Array
    powers: Array

    @property
    def snrs(self) -> tuple[Array, Array]:
        """The complex matched-filter SNR and the optimal SNR, as in bilby. Shape (samples, detectors)."""
        with np.errstate(invalid="ignore", divide="ignore"):
            optimal = np.sqrt(self.powers[..., 0])
            return self.overlaps[..., 0].conj() / optimal, optimal

    def network(self) -> "DetectorProducts":
        """The sum over detectors, as if it were one detector."""
        return DetectorProducts(
            self.overlaps.sum(axis=1, keepdims=True), self.powers.sum(axis=1, keepdims=True)
        )


class ProductSource(Protocol):
    """Makes waveforms once, and gives their inner products at any arrival time."""

    #: What it is, for the log.
    description: str

    @property
    def rows_at_once(self) -> int:
        """How many samples' waveforms may be held in memory."""

    def waveforms(self, samples: Samples) -> Any:
        """What `products` needs of each sample. Indexing it with an array selects samples."""

    def products(
        self, waveforms: Any, samples: Samples, times: Times | None = None, each_curve: bool = False
    ) -> DetectorProducts:
        """The inner products of `samples`, which since `waveforms` may have changed their time or curve.

        Parameters
        ----------
        waveforms
        samples : dict of ndarray
            Every parameter of the likelihood, the fixed ones too.
        times : Times, optional
            Move the signal to each of these, but leave the Earth as it stands at the start of the data. That
            is how bilby marginalises time.
        each_curve : bool
            Apply each calibration curve in turn. There may then be only one time.
        """


def take(samples: Samples, rows: Any) -> Samples:
    """Some rows of every column."""
    return {key: column[rows] for key, column in samples.items()}


def sky_columns(samples: Samples, time_reference: str) -> Samples:
    """The columns that bilby's `get_sky_frame_parameters` reads."""
    keys = ("ra", "dec", "azimuth", "zenith", f"{time_reference}_time")
    return {key: samples[key] for key in keys if key in samples}


def as_rows(samples: Samples) -> list[dict[str, Any]]:
    """Each sample as the dictionary that bilby takes."""
    columns = [column.tolist() for column in samples.values()]
    return [dict(zip(samples, row, strict=True)) for row in zip(*columns, strict=True)]


def distinct_rows(table: Array) -> tuple[Array, Array]:
    """Where each distinct row of a 2-d array first occurs, and which of those each row is."""
    packed = np.ascontiguousarray(table)
    rows = packed.view(np.dtype((np.void, packed.itemsize * packed.shape[1]))).ravel()
    _, firsts, inverse = np.unique(rows, return_index=True, return_inverse=True)
    return firsts, inverse

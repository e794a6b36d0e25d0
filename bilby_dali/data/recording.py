"""One detector's strain, joined across files."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from .strain import Flag, StrainFile, stretches

_SHORTEST_ZEROED_GAP = 2.0  # s; searches' gates, which are also zeros, seldom last so long


@dataclass(frozen=True)
class Stretch:
    """Evenly sampled strain from the GPS time `start`, NaN where there is none."""

    start: float
    rate: float
    values: Array

    def gaps(self) -> list[Flag]:
        """Where the values are missing, not finite or filled in with zeros."""
        missing = stretches(~np.isfinite(self.values))
        zeroed = [(a, b) for a, b in stretches(self.values == 0) if b - a >= _SHORTEST_ZEROED_GAP * self.rate]
        return [
            Flag(problem, self.start + first / self.rate, self.start + last / self.rate)
            for problem, spans in (("has a gap (NaNs or no data)", missing), ("is all zeros", zeroed))
            for first, last in spans
        ]


class Recording:
    """The strain files of one detector, which may follow one another or overlap.

    Attributes
    ----------
    start, end : float
        The GPS times that the files span, in s.
    rate : float
        Samples per second.
    """

    def __init__(self, detector: str, files: Sequence[StrainFile]) -> None:
        self.detector = detector
        self.files = sorted(files, key=lambda file: file.start)
        self.start = self.files[0].start
        self.rate = self.files[0].rate
        self.end = max(file.end for file in files)
        for file in self.files:
            offset = (file.start - self.start) * self.rate
            if file.rate != self.rate or abs(offset - round(offset)) > 0.05:
                raise ValueError(
                    f"{file.path} and {self.files[0].path} cannot be joined: "
                    "their sampling rates, or the times of their samples, differ."
                )

    def cut(self, start: float, duration: float) -> Stretch:
        """`duration` seconds from the sample nearest to the GPS time `start`."""
        first = round((start - self.start) * self.rate)
        values = np.full(round(duration * self.rate), np.nan)
        for file in self.files:
            shift = round((file.start - self.start) * self.rate) - first
            low = max(shift, 0)
            high = min(shift + len(file.samples), len(values))
            if low < high:
                values[low:high] = file.samples[low - shift : high - shift]
        return Stretch(self.start + first / self.rate, self.rate, values)

    def flags(self, start: float, end: float) -> list[Flag]:
        """The files' data-quality flags that touch an interval of GPS time."""
        return [flag for file in self.files for flag in file.flags if flag.start < end and flag.end > start]

    def describe(self, flag: Flag) -> str:
        """A problem with its detector and interval, as a clause."""
        return f"{self.detector} {flag.problem} from GPS {flag.start:.3f} to {flag.end:.3f}"

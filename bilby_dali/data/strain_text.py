"""Strain in text files, read a piece at a time so that it takes less memory than the file does."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from .table import Table, read_in_pieces
from .text import open_text, plain
from .units import size_of, split_unit

#: The most lines that are read: twice those of GWOSC's largest text files, which hold 4096 s at 16384 Hz.
MOST_LINES = 2**27
_AT_ONCE = 2**16  # characters or samples; it keeps temporary copies small
_UNEVEN = 0.1  # of a step; it allows for rounded times, and not for a missing row
_EXPECTED = (
    "is not a strain file: text needs GWOSC's header (samples per second, starting GPS and duration) above "
    "one column, or two columns of GPS time and strain."
)


def read_text_strain(path: Path, detector: str, channel: str | None) -> tuple[str, float, float, Array]:
    """What the file says of its detector, the GPS start and the time step in s, and the samples."""
    head, lines = _survey(path)
    rate = re.search(r"(\d+(?:\.\d+)?) samples per second", head, re.IGNORECASE)
    span = re.search(r"starting GPS (\d+(?:\.\d+)?) duration (\d+)", head, re.IGNORECASE)
    start, pieces = read_in_pieces(path, single_column=bool(rate) and not _has_columns(head))
    columns = _columns(start, detector, channel)
    label = start.header[columns[-1]] if start.header else ""
    owner = re.search(r"\bfor ([HLVKGAI][12])\b", head)
    label = owner[1] if owner else label
    if len(columns) == 2:
        times, samples = _gather(pieces, columns, lines)
        return label, float(times[0]), _step(times, path), samples
    if not rate or not span:
        raise ValueError(f"{path} {_EXPECTED}")
    (samples,) = _gather(pieces, columns, lines)
    if len(samples) != (expected := round(float(rate[1]) * float(span[2]))):
        raise ValueError(
            f"{path} is truncated or damaged (its header promises {expected} samples but it has "
            f"{len(samples)}). Copy or download it again."
        )
    return label, float(span[1]), 1 / float(rate[1]), samples


def _survey(path: Path) -> tuple[str, int]:
    """The start of the text, and how many lines there are."""
    with open_text(path) as text:
        head = text.read(2000)
        lines = head.count("\n") + 1
        while piece := text.read(_AT_ONCE):
            lines += piece.count("\n")
            if lines > MOST_LINES:
                raise ValueError(
                    f"{path} has more than {MOST_LINES:,} lines, which is the limit for strain in text. "
                    "Cut out the part around the event, or use HDF5, of which only that part is read."
                )
    return plain(head), lines


def _has_columns(head: str) -> bool:
    """Whether the last whole line holds more than one number, which may have a decimal comma."""
    line = ["", *(line for line in head.split("\n")[:-1] if line.strip())][-1].strip(' \t,;"')
    return bool(re.search(r"[\s;|]|\..*,|,.*[.,]", line))


def _columns(start: Table, detector: str, channel: str | None) -> list[int]:
    """Those of the times, if there are any, and of the strain."""
    width = len(start.units)
    columns = [index for index in range(width) if width == 1 or not start.is_index(index)]
    columns = [index for index in columns if start.is_numeric(index) or width <= 2]
    if len(columns) <= 1:
        return columns or [0]
    names = [split_unit(name) for name in start.header] or [("", "")] * width
    time = next((i for i in columns if re.search("time|gps|^t$", names[i][0], re.IGNORECASE)), columns[0])
    if size_of(start.units[time] or names[time][1], "time", f"{time + 1} of {start.path}") != 1:
        raise ValueError(f"{start.path}: give the times in GPS seconds.")
    columns.remove(time)
    for word in (channel or detector, "strain"):
        wanted = re.compile(rf"(?<![a-z0-9]){re.escape(word)}(?![a-z0-9])", re.IGNORECASE)
        columns = [index for index in columns if wanted.search(names[index][0])] or columns
    if len(columns) != 1:
        raise ValueError(f"{start.path} {_EXPECTED} Of more columns, one must be named for {detector}.")
    return [time, *columns]


def _gather(pieces: Iterator[Array], columns: list[int], most: int) -> list[Array]:
    # Pages that are never written take no memory, so blank lines cost nothing.
    found = [np.empty(most) for _ in columns]
    count = 0
    for piece in pieces:
        for values, column in zip(found, columns, strict=True):
            values[count : count + len(piece)] = piece[:, column]
        count += len(piece)
    return [values[:count] for values in found]


def _step(times: Array, path: Path) -> float:
    if times[0] >= 2**31:  # LAL keeps GPS seconds in 32 bits.
        raise ValueError(
            f"{path}: its first time, {times[0]:.0f}, is too large for GPS seconds. Convert them."
        )
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    for first in range(0, len(times), _AT_ONCE):
        part = times[first : first + _AT_ONCE]
        offsets = part - times[0] - step * np.arange(first, first + len(part))
        if not (step > 0 and np.abs(offsets).max() <= _UNEVEN * step):
            raise ValueError(
                f"{path} is not a strain file: its first column is not evenly spaced GPS times. "
                "Rows may be missing, or the times may have too few digits."
            )
    return float(step)

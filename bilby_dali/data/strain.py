"""Users' and GWOSC's strain files: GWOSC HDF5, gwpy HDF5, GWF and GWOSC text.

The format is told from a file's first bytes, not its name. Opening an HDF5 file reads only its
description, so a few seconds can be cut from hours of data at little cost.
"""

import os
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from ..core.arrays import Array
from .frames import read_channel
from .strain_text import read_text_strain

#: Bytes of a file that must be read whole: over twice GWOSC's largest, which is text of 1.6 GB.
LARGEST_FILE = 4 * 10**9
_HDF5_MARK = b"\x89HDF"
_GWF_MARK = b"IGWD"
_DETECTOR = "[HLVKGAI][12]"
_FILE_NAME = re.compile(rf"[A-Z]+-(?P<detector>{_DETECTOR})?[^-]*-(?P<start>\d{{9,10}})-(?P<duration>\d+)\.")
_QUALITY_FLAGS = {
    "quality/simple/DQ": {
        "CBC_CAT1": "fails data quality (CBC_CAT1)",
        "CBC_CAT2": "fails data quality (CBC_CAT2)",
    },
    "quality/injections/Inj": {"NO_CBC_HW_INJ": "holds a hardware injection"},
}


@dataclass(frozen=True)
class Flag:
    """What is wrong with the data between two GPS times."""

    problem: str
    start: float
    end: float


@dataclass(frozen=True)
class StrainFile:
    """One file of one detector's strain.

    Attributes
    ----------
    path : Path
    detector : str or None
        Whose data the file says that it holds.
    start : float
        GPS time of the first sample, in s.
    rate : float
        Samples per second.
    samples : array-like
        Can be sliced and measured with `len`.
    flags : tuple of Flag
    """

    path: Path
    detector: str | None
    start: float
    rate: float
    samples: "Array | _StoredSamples"
    flags: tuple[Flag, ...] = ()

    @property
    def end(self) -> float:
        """The GPS time just after the last sample."""
        return self.start + len(self.samples) / self.rate


def open_strain(path: str | os.PathLike[str], detector: str, channel: str | None = None) -> StrainFile:
    """Open a strain file: HDF5, GWF or text.

    Parameters
    ----------
    path : path
    detector : str
        Such as "H1". A file that is labelled as another detector's is refused.
    channel : str or None
        Needed only if the file holds several.
    """
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"The strain file for {detector}, {path}, does not exist.")
    with open(path, "rb") as raw:
        mark = raw.read(4)
    if not mark:
        raise ValueError(f"{path} is empty.")
    if mark != _HDF5_MARK and path.stat().st_size > LARGEST_FILE:
        raise ValueError(
            f"{path} is larger than {LARGEST_FILE / 1e9:g} GB, which is the limit for strain in text or GWF. "
            "Cut out the part around the event, or use HDF5, of which only that part is read."
        )
    reader = {_HDF5_MARK: _open_hdf5, _GWF_MARK: _open_gwf}.get(mark, _open_text)
    file = reader(path, detector, channel)
    named = _FILE_NAME.match(path.name)
    owner = file.detector or (named and named["detector"]) or _detector_in(path.name)
    if owner and owner != detector:
        raise ValueError(f"{path} holds {owner}'s data, but was given for {detector}.")
    return file


def stretches(mask: Array) -> list[tuple[int, int]]:
    """The first index, and the one after the last, of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


class _StoredSamples:
    """An HDF5 dataset, read a slice at a time without holding the file open."""

    def __init__(self, path: Path, name: str, count: int) -> None:
        self._path = path
        self._name = name
        self._count = count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, part: slice) -> Array:
        try:
            with h5py.File(self._path, "r") as file:
                return file[self._name][part]
        except OSError as error:
            raise _damaged(self._path, error) from error


def _open_hdf5(path: Path, detector: str, channel: str | None) -> StrainFile:
    series: list[str] = []
    try:
        with h5py.File(path, "r") as file:
            if "strain/Strain" in file:
                strain = file["strain/Strain"]
                owner = file["meta/Detector"].asstr()[()] if "meta/Detector" in file else None
                start = float(strain.attrs["Xstart"])
                rate = _rate(strain.attrs["Xspacing"])
                samples = _StoredSamples(path, strain.name, len(strain))
                return StrainFile(path, owner, start, rate, samples, _flags(file))
            file.visititems(lambda name, item: series.append(name) if "dx" in item.attrs else None)
            if not series:
                raise ValueError(f"{path} holds no strain in GWOSC's layout or in gwpy's.")
            return _from_gwpy_dataset(path, file[_choose_channel(path, series, detector, channel)])
    except (OSError, KeyError, RuntimeError) as error:
        raise _damaged(path, error) from error


def _from_gwpy_dataset(path: Path, series: h5py.Dataset) -> StrainFile:
    about = series.attrs
    if about.get("xunit", "s") != "s" or series.ndim != 1 or series.dtype.kind not in "fiu":
        raise ValueError(f"{path}: {series.name} is not a real time series, with times in seconds.")
    owner = _detector_in(series.name) or _detector_in(str(about.get("name")))
    samples = _StoredSamples(path, series.name, len(series))
    return StrainFile(path, owner, float(about["x0"]), _rate(about["dx"]), samples)


def _flags(file: h5py.File) -> tuple[Flag, ...]:
    flags = []
    for prefix, problems in _QUALITY_FLAGS.items():
        if f"{prefix}mask" not in file or f"{prefix}Shortnames" not in file:
            continue
        mask = file[f"{prefix}mask"]
        start = float(mask.attrs["Xstart"])
        bits = np.nan_to_num(mask[()]).astype(int)
        for bit, name in enumerate(file[f"{prefix}Shortnames"].asstr()[()]):
            if name in problems:
                failed = stretches((bits >> bit) & 1 == 0)
                flags += [Flag(problems[name], start + first, start + last) for first, last in failed]
    return tuple(flags)


def _open_gwf(path: Path, detector: str, channel: str | None) -> StrainFile:
    from gwpy.io.gwf import get_channel_names

    _check_gwf_length(path)
    try:
        channels = get_channel_names(str(path))
    except (RuntimeError, OSError) as error:
        raise _damaged(path, error) from error
    name = _choose_channel(path, channels, detector, channel)
    try:
        start, step, samples = read_channel(path, name)
    except RuntimeError as error:
        raise ValueError(f"{path}: cannot read {name} as a time series ({_one_line(error)}).") from error
    return StrainFile(path, _detector_in(name), start, _rate(step), samples)


def _check_gwf_length(path: Path) -> None:
    """A frame file ends with its own length, and the frame library fails noisily without that end."""
    size = path.stat().st_size
    with open(path, "rb") as raw:
        raw.seek(max(size - 64, 0))
        tail = raw.read()
    lengths = [struct.pack(f"{order}Q", size) for order in "<>"]
    if not any(length in tail for length in lengths):
        raise _damaged(path, "it lacks the end-of-file record")


def _choose_channel(path: Path, names: Sequence[str], detector: str, channel: str | None) -> str:
    listing = ", ".join(names[:8]) + (", ..." if len(names) > 8 else "")
    if channel is not None:
        for name in (channel, f"{detector}:{channel}"):
            if name in names:
                return name
        raise ValueError(f"{path} has no channel {channel}. It has {listing}.")
    own = [name for name in names if _detector_in(name) == detector] or list(names)
    strain = [name for name in own if re.search("strain|hrec_hoft", name, re.IGNORECASE)] or own
    if len(strain) != 1:
        raise ValueError(
            f"{path} has several channels ({listing}). Choose one with --channel {detector}:NAME."
        )
    return strain[0]


def _open_text(path: Path, detector: str, channel: str | None) -> StrainFile:
    label, start, step, samples = read_text_strain(path, detector, channel)
    return StrainFile(path, _detector_in(label), start, _rate(step), samples)


def _rate(step: float) -> float:
    """The rate, freed of the rounding error of a stored time step."""
    rate = 1 / float(step)
    return float(round(rate)) if abs(rate - round(rate)) < 1e-6 * rate else rate


def _detector_in(name: str) -> str | None:
    found = set(re.findall(rf"(?:^|/)({_DETECTOR})(?![A-Za-z0-9])", name))
    return found.pop() if len(found) == 1 else None


def _one_line(error: object) -> str:
    return " ".join(str(error).split())


def _damaged(path: Path, cause: object) -> ValueError:
    return ValueError(f"{path} is truncated or damaged ({_one_line(cause)}). Copy or download it again.")

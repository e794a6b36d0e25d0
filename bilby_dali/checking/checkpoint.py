"""The state of a correction by tempered SMC, and its checkpoint file."""

import json
import time
import zipfile
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from bilby.core.utils import logger

from ..core.arrays import Array
from ..core.files import atomic_path
from .exact import WeightedSamples

_FORMAT = 2  # Version 1 lacks `runs_agree`.


def checkpoint_path(outdir: str | Path, label: str) -> Path:
    """Where the run of this label keeps its correction's state."""
    return Path(outdir) / f"{label}_dali_checkpoint.npz"


def write_checkpoint(path: Path, name: str, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write a checkpoint atomically.

    Parameters
    ----------
    path : Path
    name : str
        Identifies the problem, so that no other resumes from the file.
    header : dict
        Anything that JSON can hold.
    arrays : dict
    """
    with atomic_path(path) as scratch:
        np.savez(scratch, header=json.dumps(header | dict(format=_FORMAT, name=name)), **arrays)


def read_checkpoint(path: Path, name: str) -> tuple[dict[str, Any], dict[str, Array]] | None:
    """The header and the arrays, or None if there are none for the problem of this `name`."""
    if not path.is_file() or not path.stat().st_size:
        return None
    try:
        with open(path, "rb") as file:
            stored = dict(np.load(file))
        header = json.loads(stored.pop("header").item())
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError):
        raise ValueError(f"{path} is damaged or is not a checkpoint. Remove it to start afresh.") from None
    if header["format"] > _FORMAT:
        raise ValueError(f"{path} has format version {header['format']}. Upgrade bilby_dali.")
    if header["name"] != name:
        logger.warning(f"{path} belongs to another analysis, so the correction starts afresh.")
        return None
    logger.info(f"Resuming from {path}.")
    return header, stored


class CheckpointFile:
    """A checkpoint that a long run writes now and then.

    Parameters
    ----------
    path : Path or None
        The file, which need not exist yet. With None, nothing is read or written.
    name : str
        Identifies the problem. A file of another name is ignored.
    """

    def __init__(self, path: Path | None, name: str) -> None:
        self.path = path
        self._name = name
        self._written_at = time.monotonic()

    def resume(self) -> tuple[dict[str, Any], dict[str, Array]] | None:
        """The header and arrays that an earlier run left, if any."""
        return read_checkpoint(self.path, self._name) if self.path else None

    def is_due(self, interval: float) -> bool:
        """Whether there is a file to write, and no write has been tried for `interval` s."""
        return self.path is not None and time.monotonic() - self._written_at > interval

    def write(self, header: dict[str, Any], arrays: dict[str, Array]) -> None:
        """Write the file, if there is one."""
        try:
            if self.path:
                write_checkpoint(self.path, self._name, header, arrays)
        finally:
            self._written_at = time.monotonic()


@dataclass
class SMCCorrection:
    """The state of a correction, which is also its checkpoint.

    Attributes
    ----------
    coordinates : ndarray
        The particles, in the complete target's coordinates.
    seen : ndarray
        The latest proposals' coordinates, with their log weights in a last column.
    current, kept : WeightedSamples
        The same particles as weighed, and the finished samples.
    beta : float
        The exact likelihood's share, from 0 to 1.
    dip : float
        How much the way there is flattened: see `sharpness`.
    is_drifting : bool
        Whether the last stage ended before the particles had settled.
    runs_agree : bool
        Whether the runs that drew the first particles agreed with one another.
    variance_inflation : float
        How many particles are worth one independent sample.
    chains : list of float
        The number of cheap moves in a proposal, at each power.
    """

    coordinates: Array
    seen: Array
    current: WeightedSamples
    kept: WeightedSamples
    log_evidence: float
    variance: float
    beta: float = 0.0
    variance_inflation: float = 1.0
    effective_size: float = 0.0
    chains: list[float] = field(default_factory=lambda: [12.0, 6.0, 3.0])
    calls: int = 0
    stages: int = 0
    dip: float = 0.0
    is_drifting: bool = False
    runs_agree: bool = True

    def sharpness(self, beta: float) -> float:
        """The power of the polynomial's likelihood, in a density whose other factor is the weight to `beta`.

        It dips below 1 on the way. Otherwise, regions that only the exact likelihood favours would open up
        at the very end, and resampling can empty a region but not fill one.
        """
        return 1 - self.dip * beta * (1 - beta)

    def save(self, path: Path, name: str, rng: np.random.Generator) -> None:
        """Write the state, under the `name` of its problem."""
        state = asdict(self)
        arrays = {f"{part}_{k}": v for part in ("current", "kept") for k, v in state.pop(part).items()}
        arrays |= {name: state.pop(name) for name in ("coordinates", "seen")}
        state["redundancy"] = state.pop("variance_inflation")  # Its name in the file.
        write_checkpoint(path, name, dict(rng=rng.bit_generator.state, state=state), arrays)

    @classmethod
    def resume(cls, path: Path, name: str, rng: np.random.Generator) -> "SMCCorrection | None":
        """The saved state if it belongs to the problem of this `name`. It also restores `rng`."""
        if not (found := read_checkpoint(path, name)):
            return None
        header, stored = found
        current, kept = (
            WeightedSamples(*(stored[f"{p}_{f.name}"] for f in fields(WeightedSamples)))
            for p in ("current", "kept")
        )
        rng.bit_generator.state = header["rng"]
        state = header["state"]
        state["variance_inflation"] = state.pop("redundancy")
        return cls(stored["coordinates"], stored["seen"], current, kept, **state)

"""The calls that train a slow model's polynomial, kept so that a killed run does not repeat them.

A build's random numbers follow from its seed, so the same script asks for the same binaries again. A
likelihood has no output folder, so the file is in the user's cache. It is named after the first few
waveforms, which are always made afresh: a changed model then cannot meet the old one's file.
"""

import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...checking.checkpoint import CheckpointFile
from ...core.arrays import Array
from ...core.digest import digest
from ...core.files import cache_folder
from .nodes import Nodes
from .twist.intrinsic import Intrinsic

_INTERVAL = 5.0  # s; the most work that a kill without warning loses. A shorter training writes nothing.
_ABANDONED = 14 * 86400.0  # s; an older file belongs to a run that nobody will resume
_DURATIONS = "_durations"  # Ends the names of those arrays, which a file need not have.


def task_name(intrinsic: Intrinsic, nodes: Nodes) -> str:
    """What identifies one call of a `WaveformModel`."""
    return digest({"binaries": intrinsic.aligned, "frequencies": nodes.frequencies})


class KeptCalls:
    """The harmonics and durations of finished tasks, by `task_name`."""

    def __init__(self) -> None:
        self._file = CheckpointFile(None, "")
        self._arrays: dict[str, Array] = {}
        self._is_written = False

    @property
    def path(self) -> Path | None:
        """The file. It is known once `open` has been given the first task."""
        return self._file.path

    def open(self, first_task: str, harmonics: Array) -> None:
        """Read what an earlier run left, if its first task gave the same `harmonics`."""
        name = digest({"task": first_task, "harmonics": harmonics})
        folder = cache_folder() / "training"
        self._file = CheckpointFile(folder / f"{name}.npz", name)
        with suppress(OSError, ValueError):  # A damaged or unreadable file only costs its calls.
            _, self._arrays = self._file.resume() or ({}, {})
            for other in folder.glob("*.npz"):
                if time.time() - other.stat().st_mtime > _ABANDONED:
                    other.unlink()

    def recall(self, task: str) -> tuple[Array, Array] | None:
        """The harmonics and durations of the task of this name, if it is finished."""
        if task not in self._arrays:
            return None
        harmonics = self._arrays[task]
        return harmonics, self._arrays.get(task + _DURATIONS, np.full(len(harmonics), np.nan))

    def keep(self, task: str, harmonics: Array, durations: Array) -> None:
        """Take note of a finished task, and write the file if it is time to."""
        self._arrays[task] = harmonics
        self._arrays[task + _DURATIONS] = durations
        if self._file.is_due(_INTERVAL):
            self._write()

    def close(self) -> None:
        """Write the last tasks too, since the run may yet be killed in its check."""
        if self._is_written:
            self._write()

    def _write(self) -> None:
        with suppress(OSError):  # Without a cache the training still works, but cannot resume.
            self._file.write({}, self._arrays)
        self._is_written = True

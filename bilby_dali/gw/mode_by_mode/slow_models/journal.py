"""The finished tasks of a slow run, kept so that it resumes after a kill without repeating calls.

Every random number comes from one seed and a place in the run. So a resumed run repeats its fits, which are
cheap, asks for the same tasks, and ends with the same samples.
"""

import time
from collections import Counter
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ....checking.checkpoint import read_checkpoint, write_checkpoint
from ....core.arrays import Array
from ....core.digest import digest
from ..sampler.checkpoint import SCHEMA
from ..sampler.weights import WeightedPoints
from .weights import Tally

Outcome: TypeAlias = tuple[WeightedPoints, Tally]
_INTERVAL = 3.0  # s; the most work that a kill without warning loses. A write takes about 0.03 s.
_DIGITS = 6  # Of the cube. Points that agree to so many are the same, in spite of another machine's rounding.


def task_name(cube: Array, settings: str) -> str:
    """What identifies a task, so that one whose points have changed is not recalled."""
    return digest({"settings": settings}, {"cube": cube.round(_DIGITS)})


class Journal:
    """The tasks of one run.

    Parameters
    ----------
    path : Path or None
        The file, which need not exist yet. With None, nothing is read or written.
    name : str
        Identifies the problem. A file of another name is ignored.
    rng : numpy.random.Generator
        Gives the seed of a run that does not resume.
    """

    def __init__(self, path: Path | None, name: str, rng: np.random.Generator) -> None:
        self._path = path
        self._name = f"tasks:{name}"
        self._saved_at = time.monotonic()
        self._seed = int(rng.integers(2**63))
        self._outcomes: dict[str, Outcome] = {}
        if path and (stored := read_checkpoint(path, self._name)):
            header, arrays = stored
            self._seed = header["seed"]
            points = WeightedPoints(**{field: arrays[key] for key, field in SCHEMA.items()})
            first = 0
            for task, size, tally in header["tasks"]:
                tally["warnings"] = Counter(tally["warnings"])
                self._outcomes[task] = points[first : first + size], Tally(**tally)
                first += size

    def generator(self, step: int) -> np.random.Generator:
        """The random numbers of one step."""
        return np.random.default_rng([self._seed, step])

    def recall(self, task: str) -> Outcome | None:
        """The outcome of the task of this name, if it is finished."""
        return self._outcomes.get(task)

    def keep(self, task: str, outcome: Outcome) -> None:
        """Take note of a finished task, and write the file if it is time to."""
        self._outcomes[task] = outcome
        if time.monotonic() - self._saved_at > _INTERVAL:
            self.save()

    def save(self) -> None:
        """Write the file."""
        if self._path and self._outcomes:
            tasks = [(task, len(points), vars(tally)) for task, (points, tally) in self._outcomes.items()]
            joined = WeightedPoints.join([points for points, _ in self._outcomes.values()])
            arrays = {key: getattr(joined, field) for key, field in SCHEMA.items()}
            write_checkpoint(self._path, self._name, {"seed": self._seed, "tasks": tasks}, arrays)
        self._saved_at = time.monotonic()

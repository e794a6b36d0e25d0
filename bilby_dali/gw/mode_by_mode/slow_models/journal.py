"""The finished tasks of a slow run, kept so that it resumes after a kill without repeating calls.

Every random number comes from one seed and a place in the run. So a resumed run repeats its fits, which are
cheap, asks for the same tasks, and ends with the same samples.
"""

from collections import Counter
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ....core.arrays import Array
from ....core.digest import digest
from ..sampler.checkpoint import SCHEMA, RunFile
from ..sampler.weights import WeightedPoints
from .weights import Tally

Outcome: TypeAlias = tuple[WeightedPoints, Tally]
_INTERVAL = 3.0  # s; the most work that a kill without warning loses. A write takes about 0.03 s.
_DIGITS = 6  # Of the cube. Points that agree to so many are the same, in spite of another machine's rounding.


def task_name(cube: Array, settings: str) -> str:
    """What identifies a task, so that one whose points have changed is not recalled."""
    return digest({"settings": settings}, {"cube": cube.round(_DIGITS)})


class Journal:
    """The tasks of one run. The arguments are those of `RunFile`."""

    def __init__(self, path: Path | None, name: str, rng: np.random.Generator) -> None:
        self._file = RunFile(path, f"tasks:{name}", rng)
        self._outcomes: dict[str, Outcome] = {}
        if stored := self._file.resume():
            header, arrays = stored
            points = WeightedPoints(**{field: arrays[key] for key, field in SCHEMA.items()})
            first = 0
            for task, size, tally in header["tasks"]:
                tally["warnings"] = Counter(tally["warnings"])
                self._outcomes[task] = points[first : first + size], Tally(**tally)
                first += size

    def generator(self, step: int) -> np.random.Generator:
        """The random numbers of one step."""
        return self._file.generator(step)

    def recall(self, task: str) -> Outcome | None:
        """The outcome of the task of this name, if it is finished."""
        return self._outcomes.get(task)

    def keep(self, task: str, outcome: Outcome) -> None:
        """Take note of a finished task, and write the file if it is time to."""
        self._outcomes[task] = outcome
        if self._file.is_due(_INTERVAL):
            self.save()

    def save(self) -> None:
        """Write the file."""
        if self._file.path and self._outcomes:
            tasks = [(task, len(points), vars(tally)) for task, (points, tally) in self._outcomes.items()]
            joined = WeightedPoints.join([points for points, _ in self._outcomes.values()])
            arrays = {key: getattr(joined, field) for key, field in SCHEMA.items()}
            self._file.write({"tasks": tasks}, arrays)

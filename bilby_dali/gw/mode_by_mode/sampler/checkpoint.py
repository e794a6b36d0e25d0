"""The rounds of a long run, kept so that it resumes after a kill.

Each step takes its random numbers from one seed and its own place in the run. So the rounds are all the state
there is: a resumed run repeats its fits, recalls the rounds, and ends with the same samples.
"""

from pathlib import Path
from typing import Any

import numpy as np

from ....checking.checkpoint import CheckpointFile
from ....core.arrays import Array
from .rounds import Round
from .weights import WeightedPoints

_INTERVAL = 15.0  # s; a run that is shorter writes nothing
# Each array's name in the file, which never changes, and the field of `WeightedPoints` that it holds.
SCHEMA = {
    "cube": "cube",
    "log_weights": "log_weights",
    "points": "points",
    "log_likelihood": "log_likelihood",
    "approximate": "approximate",
    "view_coordinates": "extrinsic_coordinates",
    "view_log_weights": "marginal_log_weights",
    "variances": "variances",
    "exact_calls": "exact_calls",
}


class RunFile(CheckpointFile):
    """A `CheckpointFile` that also keeps the seed of a run's random numbers. `rng` gives the first."""

    def __init__(self, path: Path | None, name: str, rng: np.random.Generator) -> None:
        super().__init__(path, name)
        self._seed = int(rng.integers(2**63))

    def resume(self) -> tuple[dict[str, Any], dict[str, Array]] | None:
        """The header and arrays that an earlier run left, if any. Its seed then becomes this run's."""
        stored = super().resume()
        self._seed = stored[0]["seed"] if stored else self._seed
        return stored

    def generator(self, step: int) -> np.random.Generator:
        """The random numbers of one step."""
        return np.random.default_rng([self._seed, step])

    def write(self, header: dict[str, Any], arrays: dict[str, Array]) -> None:
        """Write the file with the seed, if there is a file."""
        super().write(header | {"seed": self._seed}, arrays)


class Checkpoint:
    """The saved rounds of one run. The arguments are those of `RunFile`."""

    def __init__(self, path: Path | None, name: str, rng: np.random.Generator) -> None:
        self._file = RunFile(path, f"rounds:{name}", rng)
        self._rounds = list[Round]()
        if stored := self._file.resume():
            header, arrays = stored
            for index, (tried, beta) in enumerate(header["rounds"]):
                fields = {field: arrays[f"{index}_{key}"] for key, field in SCHEMA.items()}
                self._rounds.append(Round(WeightedPoints(**fields), tried, beta))

    def generator(self, step: int) -> np.random.Generator:
        """The random numbers of one step, from -1 on."""
        return self._file.generator(step + 1)

    def recall(self, index: int) -> Round | None:
        """The round at this place, if an earlier run finished it."""
        return self._rounds[index] if index < len(self._rounds) else None

    def keep(self, rounds: list[Round]) -> None:
        """Take note of the rounds so far, and write them if it is time to."""
        self._rounds = max(self._rounds, list(rounds), key=len)
        if self._file.is_due(_INTERVAL):
            self._save()

    def close(self, is_done: bool) -> None:
        """Remove the file, or if the budget ended the run, leave it for one with a larger budget."""
        if not is_done:
            self._save()
        elif self._file.path:
            self._file.path.unlink(missing_ok=True)

    def _save(self) -> None:
        arrays = {
            f"{i}_{key}": getattr(one.weighted, field)
            for i, one in enumerate(self._rounds)
            for key, field in SCHEMA.items()
        }
        self._file.write({"rounds": [(one.tried, one.beta) for one in self._rounds]}, arrays)

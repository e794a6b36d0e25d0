"""The user's coordinates as functions of the priors' parameters."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from ...core.arrays import Array, Parameters
from ...core.circle import shortest
from ...core.spelling import suggestion
from ..parameters.cosmology import Distances
from ..parameters.names import PERIODS
from ..parameters.quantities import COSMOLOGY, Step, known_names, plan, step
from .sky import SkyFrames

#: A name, or a function whose arguments are named after the parameters that it needs.
Coordinate = str | Callable[..., Any]


def name_of(coordinate: Coordinate) -> str:
    """The label of a coordinate: itself, or its function's name."""
    name = coordinate if isinstance(coordinate, str) else getattr(coordinate, "__name__", "")
    if not name or name == "<lambda>":
        raise ValueError(f"A coordinate must be a name, or a function made with def, not {coordinate!r}.")
    return name


class Chart:
    """A map from the free parameters to offsets in the coordinates.

    Parameters
    ----------
    coordinates : sequence of str or callable
    point : dict
        The expansion point, with the fixed parameters.
    periods : dict
        For each free parameter its period, or zero.
    sky : SkyFrames
    distances : Distances, optional
        By default those of bilby's cosmology, if any coordinate needs them.

    Attributes
    ----------
    names, free : tuple of str
        The coordinates and the free parameters.
    origin : ndarray
        The coordinates of the expansion point.
    """

    def __init__(
        self,
        coordinates: Sequence[Coordinate],
        point: Mapping[str, float],
        periods: Mapping[str, float],
        sky: SkyFrames,
        distances: Distances | None = None,
    ) -> None:
        self.coordinates = tuple(coordinates)
        self.point = dict(point)
        self.periods = dict(periods)
        self.sky = sky
        self.distances = distances
        self.names = tuple(map(name_of, coordinates))
        self.free = tuple(periods)
        if repeated := sorted({name for name in self.names if self.names.count(name) > 1}):
            raise ValueError(f"coordinates lists {', '.join(repeated)} more than once.")
        self._chains = [self._chain(coordinate) for coordinate in coordinates]
        self._steps = list({rule.name: rule for chain in self._chains for rule in chain}.values())
        if distances is None and any(COSMOLOGY in rule.inputs for rule in self._steps):
            self.distances = Distances.current()
        self._centre = {**self.point, sky.clock: 0.0}
        # A free angle is unwrapped on the way in. One that is worked out has a branch cut of its own.
        self._cuts = [(i, PERIODS[n]) for i, n in enumerate(self.names) if n in PERIODS and n not in periods]
        with np.errstate(all="ignore"):
            self.origin = self._evaluate({key: np.float64(self._centre[key]) for key in self.free})
        if not np.isfinite(self.origin).all():
            undefined = ", ".join(np.array(self.names)[~np.isfinite(self.origin)])
            raise ValueError(f"The coordinate {undefined} is not finite at the expansion point.")

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (self.coordinates, self.point, self.periods, self.sky, self.distances)

    def inputs(self, index: int) -> set[str]:
        """The free parameters that a coordinate is worked out from."""
        needed = {self.names[index], *(name for rule in self._chains[index] for name in rule.inputs)}
        return needed & set(self.free)

    def __call__(self, parameters: Parameters) -> Array:
        """Offsets in the coordinates, of shape (d,) for scalars and (n, d) for arrays."""
        try:
            shifts = {
                key: shortest(parameters[key] - self.point[key], period)
                for key, period in self.periods.items()
            }
        except KeyError as error:
            raise ValueError(f"The parameters lack {error.args[0]}, which the priors leave free.") from None
        return self.from_shifts(shifts)

    def from_shifts(self, shifts: Parameters) -> Array:
        """The same from each free parameter's offset, which keeps all the digits of a time."""
        offsets = self._evaluate({key: self._centre[key] + shifts[key] for key in self.free}) - self.origin
        for index, period in self._cuts:
            offsets[..., index] = shortest(offsets[..., index], period)
        return offsets

    def _evaluate(self, free: Parameters) -> Array:
        values = {**self._centre, **free, COSMOLOGY: self.distances}
        for name, function, inputs in self._steps:
            values[name] = function(*[values[key] for key in inputs])
        columns = [values[name] for name in self.names]
        if all(isinstance(column, float) for column in columns):
            return np.array(columns)
        return np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float, copy=False)

    def _chain(self, coordinate: Coordinate) -> list[Step]:
        if isinstance(coordinate, str):
            return self._plan(coordinate)
        own = step(name_of(coordinate), coordinate)
        if own.name in self.point or own.name in known_names():
            raise ValueError(f"Rename the function {own.name}: a parameter or coordinate has that name.")
        return [*(rule for name in own.inputs for rule in self._plan(name)), own]

    def _plan(self, name: str) -> list[Step]:
        chain = plan(name, self.point, self.sky.rules())
        if chain is not None:
            return chain
        if name in known_names():
            raise ValueError(
                f"The coordinate {name} cannot be worked out from the priors' parameters: "
                f"{', '.join(self.point)}. Choose another."
            )
        listing = f"The free parameters are {', '.join(self.free)}."
        hint = suggestion(name, [*self.point, *known_names()], otherwise=listing)
        raise ValueError(f"There is no parameter or coordinate called {name!r}. {hint}")

"""Densities of, and draws from, the tabulated priors of an `ExtrinsicSpace`."""

import numpy as np

from ....core.compiled import compiled_leaf
from .priors import ExtrinsicSpace


@compiled_leaf
def prior_density(space: ExtrinsicSpace, row: int, value: float) -> float:
    """The tabulated prior density of the extrinsic parameter in this `row`."""
    position = (value - space.start[row]) / space.width[row]
    return space.density[row, int(position * space.density.shape[1])] if 0 <= position < 1 else 0.0


@compiled_leaf
def draw_from_table(space: ExtrinsicSpace, row: int, uniform: float) -> float:
    """The value below which a share `uniform` of the tabulated prior lies."""
    cumulative = space.cumulative[row]
    level = uniform * cumulative[-1]
    cell = min(np.searchsorted(cumulative, level, side="right"), len(cumulative) - 1) - 1
    within = (level - cumulative[cell]) / (cumulative[cell + 1] - cumulative[cell] + 1e-300)
    return space.start[row] + space.width[row] * (cell + within) / (len(cumulative) - 1)


@compiled_leaf
def table_density(space: ExtrinsicSpace, row: int, value: float) -> float:
    """The density of `draw_from_table`."""
    return prior_density(space, row, value) / space.cumulative[row, -1]

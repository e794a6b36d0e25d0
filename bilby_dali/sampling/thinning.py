"""Nearly independent rows from a larger run whose rows repeat."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from .posterior import Posterior
from .weights import size_after_resampling

#: How many times the wanted rows to draw. A run is worth at least 0.4 of its rows, so this many leave few
#: repeats. More would cost time in proportion.
SURPLUS = 4


def thinned(posterior: Posterior, count: int, rng: np.random.Generator) -> Posterior:
    """`count` of the rows, with as few repeats as possible, in random order.

    Related rows are put side by side, and evenly spaced ones are kept. Each row then has the same chance, and
    a group of related rows gives two only if it is longer than the spacing.
    """
    groups = _groups(posterior)
    # The groups are shuffled, since in the order of a parameter the rows would be more even than chance.
    order = np.argsort(rng.permutation(groups.max() + 1)[groups], kind="stable")
    marks = ((np.arange(count) + rng.random()) * len(order) / count).astype(int)
    rows = rng.permutation(order[marks])
    size = min(size_after_resampling(groups[rows]), posterior.effective_size)
    return replace(posterior.take(rows), effective_size=size)


def _groups(posterior: Posterior) -> Array:
    """A label for each row, shared by the rows that came from one draw of the sampler.

    Such rows may differ in their extrinsic parameters, so it is the column that repeats most that shows them.
    A discrete parameter repeats by nature, and is passed over.
    """
    labels = [np.unique(column, return_inverse=True)[1] for column in posterior.points.T]
    labels.append(np.unique(posterior.points, axis=0, return_inverse=True)[1].ravel())
    sizes = np.array([size_after_resampling(column) for column in labels])
    is_continuous = sizes >= min(posterior.effective_size / 2, sizes.max())
    return labels[int(np.argmin(np.where(is_continuous, sizes, np.inf)))]

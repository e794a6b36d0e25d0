"""Values that repeat with a period, such as angles."""

from typing import Any

import numpy as np


def wrap(values: Any, start: float, period: float) -> Any:
    """Shift `values` by whole periods into the interval that begins at `start`."""
    return values - period * np.floor((values - start) / period)


def shortest(offset: Any, period: float) -> Any:
    """An offset taken the short way round, or left as it is if `period` is zero."""
    return wrap(offset, -period / 2, period) if period else offset

"""Options that may arrive as text, as they do from a bilby_pipe ini file."""

import math
from collections.abc import Collection
from numbers import Integral
from typing import Any

ORDER_NAMES = {"fisher": 1, "doublet": 2, "triplet": 3}
MAX_ORDER = 8


def is_none(value: Any) -> bool:
    """Whether `value` is None, or its name."""
    return value is None or (isinstance(value, str) and value.strip().lower() == "none")


def as_flag(name: str, value: Any) -> bool:
    """The option `name` as a bool."""
    text = str(value).strip().lower()
    if text not in ("true", "false", "1", "0"):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return text in ("true", "1")


def as_integer(name: str, value: Any, least: int, most: float = float("inf")) -> int:
    """An option as an int.

    Parameters
    ----------
    name : str
        For the error's message.
    value
        A number, or its text.
    least, most : int
        The ends of its range, both allowed.
    """
    try:
        number = int(value) if str(value).isdecimal() else float(value)
    except (TypeError, ValueError):
        number = float("nan")
    if not least <= number <= most or number % 1:
        limit = f"from {least} to {most}" if most < float("inf") else f"of at least {least}"
        raise ValueError(f"{name} must be a whole number {limit}, not {value!r}")
    return int(number)


def parse_order(order: int | str) -> int:
    """The order of an expansion as an integer, from a number, its text, or its name."""
    value = ORDER_NAMES.get(order.lower(), order) if isinstance(order, str) else order
    if isinstance(value, str) and value.isdecimal():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not 1 <= int(value) <= MAX_ORDER:
        raise ValueError(
            f"order must be 'fisher', 'doublet', 'triplet' or an integer from 1 to {MAX_ORDER}, not {order!r}"
        )
    return int(value)


def as_number(name: str, value: Any, least: float, most: float = math.inf, *, above: bool = False) -> float:
    """An option as a finite float.

    Parameters
    ----------
    name : str
        For the error's message.
    value
        A number, or its text.
    least : float
    most : float
    above : bool
        Whether `least` itself is refused.
    """
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not (least <= number <= most and math.isfinite(number)) or (above and number == least):
        lower = f"above {least}" if above else f"from {least}" if most < math.inf else f"at least {least}"
        upper = "" if most == math.inf else f" and at most {most}" if above else f" to {most}"
        raise ValueError(f"{name} must be {lower}{upper}, not {value!r}")
    return number


def as_choice(name: str, value: Any, choices: Collection[str]) -> str:
    """The option `name`, given in any case, as one of the lower-case `choices`."""
    text = str(value).strip().lower()
    if text not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return text

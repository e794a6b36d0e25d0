"""A table of samples as arrays of numbers, under bilby's names and in its conventions."""

from collections import Counter
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array, Samples
from ..data import cells
from ..data.table import is_index_name
from ..gw.parameters.aliases import describes_binaries, is_bilbys, looks_like_a_parameter, translate
from ..gw.parameters.bodies import exchanged
from ..gw.parameters.names import INCLINATIONS, MASSES
from ..gw.parameters.quantities import derive


def numeric_columns(table: Any, where: str, notes: list[str]) -> Samples:
    """The columns of real numbers, without any index.

    Parameters
    ----------
    table : DataFrame, dict or structured array
    where : str
        The table's name in an error.
    notes : list of str
        It gets a note on any other column that looks like a parameter.
    """
    if isinstance(table, np.ndarray) and table.dtype.names:
        table = {name: table[name] for name in table.dtype.names}
    if not isinstance(table, Mapping | pd.DataFrame):
        raise ValueError(f"{where} holds no samples with named columns.")
    found = {str(name): _numbers(values, f"{where}: {{}} in {name}") for name, values in table.items()}
    if words := [name for name, values in found.items() if values is None and looks_like_a_parameter(name)]:
        notes.append(f"left out {', '.join(words)}, which are not columns of numbers")
    columns = {
        name: values
        for name, values in found.items()
        if values is not None and not (is_index_name(name) and not np.any(values % 1))
    }
    if len(Counter(map(len, columns.values()))) != 1:
        sizes = ", ".join(f"{name} has {len(values)}" for name, values in columns.items()) or "there are none"
        raise ValueError(f"{where} must have numeric columns of one length, but {sizes}.")
    return columns


def _numbers(values: Any, where: str) -> Array | None:
    if not isinstance(values, list):
        values = np.asarray(values)
        if values.ndim != 1 or values.dtype.kind not in "fiuOU":
            return None
        if values.dtype.kind in "fiu":
            return values.astype(float)
    numbers = [_number(value) for value in values]
    strays = [value for value, number in zip(values, numbers, strict=True) if number is None]
    if 0 < 2 * len(strays) < len(numbers):
        raise ValueError(f"{where.replace('{}', repr(strays[0]), 1)} is not a number.")
    return None if strays else np.array(numbers, dtype=float)


def _number(value: object) -> float | None:
    if value is None or value is pd.NA:
        return np.nan
    if isinstance(value, str):
        try:
            return cells.as_number(value.strip(), "") if cells.is_number(value.strip()) else None
        except ValueError:
            return None
    return float(value) if isinstance(value, Real) else None


def in_bilbys_terms(columns: Samples, units: Mapping[str, str], where: str, notes: list[str]) -> Samples:
    """The columns with other codes' names, units and conventions replaced, if they are those of a binary.

    Parameters
    ----------
    columns : dict of ndarray
    units : dict
        Those that the headings do not hold.
    where : str
        The table's name in an error.
    notes : list of str
        It gets a note on whatever was converted.
    """
    if not describes_binaries(columns):
        return columns
    try:
        found = translate(columns, units)
    except ValueError as error:
        raise ValueError(f"{where}: {error}") from None
    notes += found.notes
    names = {heading: name for name, heading in found.headings.items()}
    samples = {
        names.get(heading, heading): found.values[names[heading]] if heading in names else values
        for heading, values in columns.items()
    }
    if any(name in MASSES and not is_bilbys(heading) for heading, name in names.items()):
        samples = _heavier_first(samples, notes)
    return _if_aligned(samples)


def _heavier_first(samples: Samples, notes: list[str]) -> Samples:
    """PyCBC lets either mass be the larger."""
    components = {name: samples[name] for name in MASSES if name in samples and name[5] in "12"}
    with np.errstate(all="ignore"):
        ratio = derive(components, ["mass_ratio"]).get("mass_ratio", samples.get("mass_ratio", 0))
        other = exchanged(samples)
    if not np.any(ratio > 1):
        return samples
    notes.append(f"swapped the bodies in the {np.sum(ratio > 1)} samples where the second is the heavier")
    # What is known of only one body is, after the swap, known of neither in every sample.
    ordered = {name: np.where(ratio > 1, other.get(name, np.nan), values) for name, values in samples.items()}
    if "mass_ratio" in ordered:
        ordered["mass_ratio"] = np.minimum(samples["mass_ratio"], other["mass_ratio"])
    return ordered


def _if_aligned(samples: Samples) -> Samples:
    """Without tilts, iota is theta_jn, and the signed a_1 of LALInference and GWFish is bilby's chi_1."""
    for body in "12":
        found = derive(samples, (f"tilt_{body}", f"chi_{body}_in_plane"))
        if np.any(np.abs(np.sin(found.get(f"tilt_{body}", 0))) > 1e-6) or np.any(
            found.get(f"chi_{body}_in_plane", 0) > 1e-6
        ):
            return samples
    renamed = {} if samples.keys() & INCLINATIONS else {"iota": "theta_jn", "cos_iota": "cos_theta_jn"}
    if any(np.any(samples.get(f"a_{body}", 0) < 0) for body in "12"):
        renamed |= {"a_1": "chi_1", "a_2": "chi_2"}
    return {renamed.get(name, name): values for name, values in samples.items()} | {
        name: samples[name] for name in ("chi_1", "chi_2") if name in samples
    }

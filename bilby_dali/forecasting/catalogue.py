"""A catalogue of sources, from a file, a DataFrame or dictionaries."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import lal
import numpy as np
import pandas as pd
from bilby.core.utils import logger

from ..core.arrays import Array
from ..data import cells
from ..data.stored_tables import StoredTable, is_json, json_table, read_hdf5_table, read_json
from ..data.table import read_table
from ..data.text import split_choice
from ..data.units import is_unit
from ..gw.parameters.aliases import Translation, is_bilbys, looks_like_a_parameter, name_of, translate
from ..gw.parameters.names import MASS_SCALES
from .truth import ANGLES, COLUMNS, DEFAULT_TIME, is_beyond_radians, missing_parameters, needed

# They follow from the others, so that a catalogue which has them loses nothing if they are not used.
_REDUNDANT = ("chi_1_in_plane", "chi_2_in_plane", "chi_p")
_UNUSED = "these columns look like parameters but are not used"


@dataclass(frozen=True)
class SourceCatalogue:
    """The sources' numbers, and the columns that only pass through.

    Attributes
    ----------
    columns : dict
        In the input's order. A parameter is an array of floats in bilby's units, with NaN for an empty cell.
        Any other column, and one that has another code's name for a parameter, is a list of text.
    faults : dict
        By row, why its numbers could not be read.
    notes : list of str
        What was renamed, converted or not used.
    """

    columns: dict[str, Array | list[str]]
    faults: dict[int, str]
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @property
    def unused_note(self) -> str:
        """The note on columns that look like parameters but are not used, if there is one."""
        return next((note for note in self.notes if note.startswith(_UNUSED)), "")

    def parameters(self, row: int) -> dict[str, float]:
        """The parameters that a row gives."""
        given = {name: float(column[row]) for name, column in self.columns.items() if name in COLUMNS}
        return needed({name: value for name, value in given.items() if not np.isnan(value)})


@dataclass(frozen=True)
class _Cells:
    """A table of any origin. `number(row, column)` raises ValueError if that cell is not one."""

    header: Sequence[str]
    units: Sequence[str]
    rows: Sequence[Sequence[object]]
    number: Callable[[int, int], float]
    notes: Sequence[str]


def read_catalogue(sources: Any) -> SourceCatalogue:
    """Read a table in text, JSON or HDF5, a DataFrame, or one or many dictionaries, and log the notes."""
    is_file = isinstance(sources, str | os.PathLike)
    origin = str(sources) if is_file else "The sources"
    table = _from_file(*split_choice(sources)) if is_file else _from_python(sources)
    try:
        catalogue = _assemble(table, origin)
    except ValueError as error:
        raise ValueError(f"{origin}: {error}") from None
    for note in catalogue.notes:
        logger.warning(f"{origin}: {note}.")
    return catalogue


def _from_file(path: Path, choice: str) -> _Cells:
    if h5py.is_hdf5(path):
        return _from_stored(read_hdf5_table(path, choice))
    if is_json(path):
        return _from_stored(json_table(read_json(path), choice, path))
    if choice:
        raise ValueError(f"{path} holds one table, so it has none called {choice}.")
    table = read_table(path, lambda heading: bool(name_of(heading)))
    if not table.header:
        raise ValueError(
            f"{path} has no header with a name for each of its {len(table.units)} columns. "
            "Put one on a line above the rows."
        )
    return _Cells(table.header, table.units, table.rows, table.number, table.notes)


def _from_stored(stored: StoredTable) -> _Cells:
    # In JSON, a single value beside the columns holds for every row, as it does in a DataFrame.
    single = {name: value for name, value in stored.attributes.items() if not stored.columns or name_of(name)}
    table = _from_python(single | stored.columns)
    units = [stored.units.get(name, unit) for name, unit in zip(table.header, table.units, strict=True)]
    return _Cells(table.header, units, table.rows, table.number, stored.notes)


def _from_python(sources: Any) -> _Cells:
    if isinstance(sources, pd.Series):
        sources = sources.to_dict()
    if hasattr(sources, "colnames"):  # astropy's tables
        sources = {name: sources[name] for name in sources.colnames}
    units = {}
    if isinstance(sources, Mapping):
        units = {name: str(column.unit) for name, column in sources.items() if getattr(column, "unit", None)}
        sources = {name: column.value if name in units else column for name, column in sources.items()}
        sources = [sources] if all(np.ndim(value) == 0 for value in sources.values()) else sources
    try:
        frame = pd.DataFrame(sources)
    except (ValueError, TypeError) as error:
        raise ValueError(f"The sources are not a table with one value per row and column: {error}") from None
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    rows = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    stated = [units.get(name, "") for name in frame.columns]
    header = list(map(str, frame.columns))
    if rows and any(name_of(name) and is_unit(str(cell)) for name, cell in zip(header, rows[0], strict=True)):
        stated = list(map(str, rows.pop(0)))  # pandas takes a file's row of units for data.

    def number(row: int, column: int) -> float:
        cell = rows[row][column]
        try:
            return cells.as_number(cell.strip(), "") if isinstance(cell, str) else float(cell)
        except TypeError:
            raise ValueError(f"{cell!r} is not a number.") from None

    return _Cells(header, stated, rows, number, ())


def _assemble(table: _Cells, origin: str) -> SourceCatalogue:
    if not table.rows:
        raise ValueError("there are no rows.")
    headings = _headings(table.header)
    read = {
        heading: _numbers(table, index)
        for index, heading in enumerate(headings)
        if name_of(heading) or looks_like_a_parameter(heading) or heading == "chiA"
    }
    # A column of dates called time is not a parameter, but a word under bilby's own name is a mistake.
    numeric = {
        heading: values
        for heading, (values, bad) in read.items()
        if is_bilbys(heading) or len(bad) <= np.isfinite(values).sum()
    }
    found = translate(numeric, dict(zip(headings, table.units, strict=True)))
    _add_sidereal_time(found, numeric)
    used = {heading: name for name, heading in found.headings.items() if name in COLUMNS}
    columns: dict[str, Array | list[str]] = {}
    faults: dict[int, str] = {}
    for index, heading in enumerate(headings):
        if heading not in used or not is_bilbys(heading):
            columns[heading] = [str(row[index]) for row in table.rows]
        if heading in used:
            columns[used[heading]] = found.values[used[heading]]
            for row, fault in read[heading][1].items():
                if is_unit(unit := str(table.rows[row][index])):  # Every other row may depend on it.
                    raise ValueError(
                        f"{heading} has the unit {unit!r} among its values. Give the units in one row right "
                        "below the header, with - for a column that has none."
                    )
                faults.setdefault(row, f"{heading}: {fault.removeprefix(origin + ', ').rstrip('.')}")
    _check(columns, [heading for heading in read if heading not in used])
    notes = [*table.notes, *found.notes, *_doubts(used, [heading for heading in read if heading not in used])]
    return SourceCatalogue(columns, faults, notes)


def _headings(header: Sequence[str]) -> list[str]:
    """A different heading for each column."""
    headings: list[str] = []
    for index, label in enumerate(header):
        name = name_of(label)
        # A column such as ra_deg may stand beside ra.
        twins = [other for other in headings if name and other.lower().split() == label.lower().split()]
        if twins:
            raise ValueError(f"two columns are called {name}. Remove one.")
        label = label or f"column_{index + 1}"
        headings.append(f"{label}_column_{index + 1}" if label in headings else label)
    return headings


def _numbers(table: _Cells, column: int) -> tuple[Array, dict[int, str]]:
    values = np.full(len(table.rows), np.nan)
    faults = {}
    for row in range(len(values)):
        try:
            values[row] = table.number(row, column)
        except ValueError as error:
            faults[row] = str(error)
    return values, faults


def _add_sidereal_time(found: Translation, numeric: Mapping[str, Array]) -> None:
    """Gwfast's tcoal is Greenwich sidereal time in days. Any GPS time with it faces the same sky."""
    if "tcoal" in numeric and "geocent_time" not in found.values:
        turns = (numeric["tcoal"] - lal.GreenwichMeanSiderealTime(DEFAULT_TIME) / (2 * np.pi)) % 1
        found.values["geocent_time"] = DEFAULT_TIME + turns * lal.DAYSID_SI
        found.headings["geocent_time"] = "tcoal"
        found.notes.append("read tcoal as the sidereal time in days, and chose a geocent_time that has it")


def _check(columns: Mapping[str, Array | list[str]], unused: list[str]) -> None:
    if missing := missing_parameters(columns):
        hint = "".join(
            f" Write the unit of {name} in its heading, as in '{name} (Mpc)'."
            for name in unused
            if name.lower().replace("_", "") == "dl"
        )
        raise ValueError(f"no column gives {'; '.join(missing)}. Found: {', '.join(columns)}.{hint}")
    if degrees := [n for n in columns if n in ANGLES and _looks_like_degrees(n, np.asarray(columns[n]))]:
        raise ValueError(
            f"{', '.join(degrees)} must be in radians, but look like degrees. "
            f"Convert them, or write the unit in each angle's heading, as in '{degrees[0]} (deg)'."
        )


def _doubts(used: Mapping[str, str], unused: list[str]) -> list[str]:
    names = set(used.values())
    notes = []
    if not names.isdisjoint(("tilt_1", "cos_tilt_1", "spin_1x")):
        unused = [heading for heading in unused if name_of(heading) not in _REDUNDANT]
    if unused := [heading for heading in unused if not str(name_of(heading)).endswith("1_time")]:
        notes.append(f"{_UNUSED}: {', '.join(unused)}")
    if "redshift" in names and not any(name.endswith("_source") for name in names):
        masses = " and ".join(heading for heading, name in used.items() if name in MASS_SCALES)
        notes.append(
            f"read {masses} in the detector frame. A source-frame mass needs a name that ends in _source"
        )
    return notes


def _looks_like_degrees(name: str, values: Array) -> bool:
    """One stray value spoils only its row. Several mean that the small ones are in degrees too."""
    values = values[np.isfinite(values)]
    beyond = sum(is_beyond_radians(name, value) and abs(value) <= 360 for value in values.tolist())
    return beyond > 0 and (2 * beyond > len(values) or beyond > max(1, len(values) / 10))

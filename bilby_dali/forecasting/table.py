"""The table of results: the catalogue's columns, then the forecast's, with one row per source."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..batch.journal import VERSION, Journal
from ..batch.table import write_csv
from ..gw.parameters.names import ORBIT, SOURCE
from .catalogue import SourceCatalogue
from .source import DERIVED

_LEADING = ("status", "network_snr", "verdict", "fisher_off", "rotation_ignored")
_MIDDLE = ("sky_area_90", "fisher_sky_area_90", "fisher_condition_number")
_TRAILING = ("fisher_off_in", "waveform_approximant", "reason", "notes", VERSION)
_PER_PARAMETER = [
    f"{name}_{kind}"
    for name in dict.fromkeys((*SOURCE, *ORBIT, *DERIVED))
    for kind in ("median", "width_90", "fisher_error")
]
_FLAGS = ("fisher_off", "rotation_ignored")
_TEXTS = ("status", "verdict", *_TRAILING)


def _result_names(journal: Journal) -> list[str]:
    return [*_LEADING, *_MIDDLE, *(name for name in _PER_PARAMETER if name in journal.names), *_TRAILING]


def _input_names(catalogue: SourceCatalogue) -> list[str]:
    """The catalogue's names, kept apart from any that a result could have."""
    ours = {*_LEADING, *_MIDDLE, *_PER_PARAMETER, *_TRAILING}
    names: list[str] = []
    for name in catalogue.columns:
        label = name
        while label in ours or (label != name and label in (*catalogue.columns, *names)):
            label = f"input_{label}"
        names.append(label)
    return names


def _results(catalogue: SourceCatalogue, journal: Journal) -> Iterator[dict[str, Any]]:
    unused = catalogue.unused_note
    for row in range(len(catalogue)):
        fault = catalogue.faults.get(row)
        cells = {"status": fault} if fault else journal.cells(row)
        yield cells | {"notes": "; ".join(filter(None, (cells.get("notes"), unused)))}


def write_table(path: Path, catalogue: SourceCatalogue, journal: Journal) -> None:
    """Write the CSV file, a row at a time."""
    names = _result_names(journal)
    rows = (
        [*(column[row] for column in catalogue.columns.values()), *map(cells.get, names)]
        for row, cells in enumerate(_results(catalogue, journal))
    )
    write_csv(path, [*_input_names(catalogue), *names], rows)


def as_frame(catalogue: SourceCatalogue, journal: Journal) -> pd.DataFrame:
    """The same table in memory, with its text unaltered."""
    count = len(catalogue)
    texts: dict[str, str] = {}  # One copy of each status, however many rows have it.
    columns: dict[str, Any] = {
        name: [""] * count if name in _TEXTS else np.full(count, np.nan) for name in _result_names(journal)
    }
    for row, cells in enumerate(_results(catalogue, journal)):
        for name in cells.keys() & columns.keys():
            cell = cells[name]
            columns[name][row] = texts.setdefault(cell, cell) if name in _TEXTS else cell
    columns |= {name: pd.array(columns[name], dtype="boolean") for name in _FLAGS}
    given = dict(zip(_input_names(catalogue), catalogue.columns.values(), strict=True))
    return pd.DataFrame(given | columns, copy=False)

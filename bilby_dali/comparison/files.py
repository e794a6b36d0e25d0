"""Posterior samples from files: bilby's results, other codes' HDF5 and JSON, NumPy files and text tables.

bilby's own reader imports whichever classes a file names, and fails if a custom prior is not installed.
Only numbers are needed here, so the files are read as plain data.
"""

import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..checking.withdrawal import REWEIGHTED
from ..data.stored_tables import StoredTable, is_json, json_table, read_hdf5_table, read_json
from ..data.table import read_table
from ..data.text import split_choice
from ..gw.parameters.aliases import is_bilbys, name_of

_RESULT_FIELDS = (
    *("label", "priors", "posterior", "log_evidence", "log_evidence_err", "log_bayes_factor"),
    *("num_likelihood_evaluations", "sampling_time", "meta_data/dali", f"meta_data/{REWEIGHTED}"),
)


def read_file(source: str | os.PathLike[str]) -> dict[str, Any]:
    """A file's contents under the names of a bilby result's fields. ``FILE:LABEL`` picks one table."""
    path, table = split_choice(source)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file at {path}. Give a bilby result or a table of samples.")
    with open(path, "rb") as file:
        head = file.read(6)
    if head[:1] == b"\x80" or path.suffix in (".pkl", ".pickle"):
        raise ValueError(
            f"{path} is a pickle, which could run any code. If you trust it, load it with "
            "bilby.read_in_result and pass the result to bilby_dali.compare."
        )
    if h5py.is_hdf5(path):
        contents = (not table and _bilbys_hdf5(path)) or _fields(read_hdf5_table(path, table))
    elif not (is_numpy := head.startswith((b"PK\x03\x04", b"\x93NUMPY"))) and is_json(path):
        contents = _read_json(path, table)
    elif table:
        raise ValueError(f"{path} is neither HDF5 nor JSON, so it has no table called {table}.")
    else:
        contents = _read_numpy(path) if is_numpy else _read_text(path)
    stem = Path(path.name.removesuffix(".gz")).stem
    return contents | {"label": f"{stem}:{table}" if table else contents.get("label") or stem, "path": path}


def _bilbys_hdf5(path: Path) -> dict[str, Any]:
    """The fields of a bilby result, or none if the file is something else."""
    try:
        with h5py.File(path, "r") as file:
            if "posterior" not in file or "label" not in file:
                return {}
            contents = {name: _plain(file[name]) for name in _RESULT_FIELDS if name in file}
    except (OSError, KeyError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}). Copy it again.") from error
    return contents | {"meta_data": {key: contents.get(f"meta_data/{key}") for key in ("dali", REWEIGHTED)}}


def _fields(stored: StoredTable) -> dict[str, Any]:
    about = stored.attributes
    columns = dict(stored.columns)
    # PyCBC's tc may be the time at one detector.
    if (frame := about.get("tc_ref_frame", "geocentric")) != "geocentric" and "tc" in columns:
        columns[f"{frame}_time"] = columns.pop("tc")
    return {
        "posterior": columns,
        "units": stored.units,
        "notes": stored.notes,
        "log_bayes_factor": about.get("log_bayes_factor"),
        "log_evidence": about.get("log_evidence"),
        "log_evidence_err": about.get("log_evidence_err", about.get("dlog_evidence")),
        "num_likelihood_evaluations": about.get("likelihood_calls", about.get("num_likelihood_evaluations")),
    }


def _plain(item: Any) -> Any:
    if isinstance(item, h5py.Group):
        return {name: _plain(child) for name, child in item.items()}
    value = item[()]
    if isinstance(value, bytes):
        return None if value == b"__none__" else value.decode(errors="replace")
    return value


def _read_numpy(path: Path) -> dict[str, Any]:
    try:
        with open(path, "rb") as file:
            stored = np.load(file, allow_pickle=False)
            if not isinstance(stored, Mapping):
                return {"posterior": stored}
            arrays = dict(stored)
    except (zipfile.BadZipFile, EOFError, ValueError) as error:
        raise ValueError(
            f"{path} is damaged, or holds pickled objects ({error}). Save plain arrays."
        ) from error
    return with_scalars(arrays)


def with_scalars(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A mapping's arrays as the posterior, and its single numbers as the evidence and the cost."""
    fields = {name: value for name, value in columns.items() if name != "label" and np.isscalar(value)}
    fields |= {name: value.item() for name, value in columns.items() if getattr(value, "shape", 1) == ()}
    calls = fields.get("likelihood_calls", fields.get("num_likelihood_evaluations"))
    posterior = {name: value for name, value in columns.items() if name not in fields}
    return fields | {"posterior": posterior, "num_likelihood_evaluations": calls}


def _read_text(path: Path) -> dict[str, Any]:
    table = read_table(path, lambda heading: bool(name_of(heading)))
    if not table.header:
        raise ValueError(f"{path} has no header. Put a name for each column on a line above the samples.")
    names = [name for name in table.header if name]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise ValueError(f"{path} has more than one column called {', '.join(repeated)}.")
    columns: dict[str, Any] = {}
    for index, name in enumerate(table.header):
        # A column of words, or of bilby's complex SNRs, is passed over. A stray word among numbers is not.
        if table.is_numeric(index) or is_bilbys(name):
            columns[name or f"column_{index + 1}" * (not table.is_index(index))] = table.numbers(index)
        elif name:
            columns[name] = [row[index] for row in table.rows]
    units = dict(zip(table.header, table.units, strict=True))
    return {"posterior": columns, "units": units, "notes": table.notes}


def _read_json(path: Path, table: str) -> dict[str, Any]:
    contents = read_json(path)
    if not isinstance(contents, dict) or "posterior" not in contents:
        return _fields(json_table(contents, table, path))
    seconds = contents.get("sampling_time")
    seconds = seconds.get("__total_seconds__") if isinstance(seconds, dict) else seconds
    posterior = json_table({"posterior": contents["posterior"]}, table, path).columns
    return contents | {"posterior": posterior, "sampling_time": seconds}

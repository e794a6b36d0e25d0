"""Tables in HDF5 and JSON, as bilby, pandas, astropy, PyCBC, LALInference, PESummary and gwfast store them.

They are read as plain data: nothing that a file names is imported, and nothing is unpickled.
"""

import json
import pickletools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .text import open_text, read_text, undecoded
from .units import astropy_units

# A catalogue file holds several analyses. These are the ones that the catalogue papers quote.
_PREFERRED = ("overall", "mixed", "lowspin")
# What such files keep beside the table that is wanted.
_ASIDE = re.compile(r"prior|likelihood_stats|sampler_info|injection_data|meta_data|config|psds|calibration")


@dataclass(frozen=True)
class StoredTable:
    """Columns by name, with any units that are stated, single values kept beside them, and notes."""

    columns: dict[str, Any]
    units: dict[str, str] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def pick(wanted: str, names: Sequence[str]) -> list[int]:
    """Which `names` are `wanted`: exactly, or else in any case, or else as a whole word or any part."""
    word = re.escape(wanted)
    for pattern in (f"^{word}$", f"(?i)^{word}$", f"(?i)(^|/){word}($|/| [(\\[])", f"(?i){word}"):
        if found := [index for index, name in enumerate(names) if re.search(pattern, name)]:
            return found
    return []


def choose_analysis(names: list[str], wanted: str, path: Path, what: str) -> tuple[str, list[str]]:
    """One of a file's analyses, and a note if it was chosen for the user.

    Parameters
    ----------
    names : list of str
    wanted : str
        What the user asked for. If it is empty, the usual one is taken.
    path : Path
    what : str
        The word for it in a message.
    """
    if wanted:
        if len(found := pick(wanted, names)) != 1:
            raise ValueError(f"{wanted!r} does not pick out one {what} of {path}. It has {', '.join(names)}.")
        return names[found[0]], []
    chosen = next((name for word in _PREFERRED for name in names if word in name.lower()), names[0])
    others = ", ".join(name for name in names if name != chosen)
    note = f"read the {what} {chosen}. To choose another, write FILE:LABEL with one of {others}"
    return chosen, [note] if others else []


def _choose_table(names: list[str], wanted: str, path: Path) -> tuple[str, list[str]]:
    if not names:
        raise ValueError(f"{path} holds no table with named columns.")
    main = [name for name in names if not _ASIDE.search(name.lower())] or names
    main = (
        [name for name in main if "posterior" in name.lower()] or [n for n in main if n == "samples"] or main
    )
    is_plain = len(pick(wanted, main)) == 1 and wanted not in names
    return choose_analysis(main if not wanted or is_plain else names, wanted, path, "table")


def read_hdf5_table(path: Path, wanted: str) -> StoredTable:
    """The table that is `wanted`, or the posterior, or the only one."""
    tables = []

    def visit(name: str, item: h5py.HLObject) -> None:
        if _is_table(item) and "pandas_type" not in (item.parent.attrs if name != "/" else ()):
            tables.append(name)

    try:
        with h5py.File(path, "r") as file:
            visit("/", file)
            file.visititems(visit)
            name, notes = _choose_table(tables, wanted, path)
            if "nested_samples" in name:
                raise ValueError(f"{path} holds nested samples, and no posterior. Run lalinference_nest2pos.")
            item = file[name]
            columns = _hdf5_columns(item, notes, path)
            attributes = {**file.attrs, **item.attrs}
            # PyCBC keeps the parameters that do not vary as attributes.
            count = len(next(iter(columns.values()), ()))
            for key in map(_text, (*attributes.get("static_args", ()), *attributes.get("static_params", ()))):
                if isinstance(attributes.get(key), float | np.number):
                    columns.setdefault(key, np.full(count, attributes[key]))
            return StoredTable(columns, _hdf5_units(item), attributes, notes)
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}). Copy it again.") from error


def _is_table(item: h5py.HLObject) -> bool:
    if isinstance(item, h5py.Dataset):
        return bool(item.dtype.names) and item.ndim == 1
    if not isinstance(item, h5py.Group):
        return False
    if "pandas_type" in item.attrs or {"parameter_names", "samples"} <= item.keys():
        return True
    arrays = [child for child in item.values() if isinstance(child, h5py.Dataset) and child.dtype.kind == "f"]
    return any(array.ndim == 1 or (array.ndim and item.name == "/samples") for array in arrays)


def _hdf5_columns(item: h5py.HLObject, notes: list[str], path: Path) -> dict[str, Any]:
    if isinstance(item, h5py.Dataset):
        rows = item[()]
        return {name: _decoded(rows[name]) for name in rows.dtype.names}
    if "parameter_names" in item:
        return dict(zip(map(_text, item["parameter_names"][()]), item["samples"][()].T, strict=True))
    if "pandas_type" in item.attrs:
        return _pandas_columns(item, notes)
    arrays = {name: child for name, child in item.items() if isinstance(child, h5py.Dataset)}
    if item.name == "/samples" and all(array.ndim > 1 for array in arrays.values()):
        raise ValueError(
            f"{path} holds whole Markov chains, with their burn-in. "
            "Run pycbc_inference_extract_samples on it first."
        )
    if others := [name for name, array in arrays.items() if array.ndim > 1]:
        notes.append(f"left out {', '.join(others)}, which have more than one dimension")
    return {name: _decoded(array[()]) for name, array in arrays.items() if array.ndim == 1}


def _pandas_columns(group: h5py.Group, notes: list[str]) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    if "table" in group:
        rows = group["table"][()]
        for block in rows.dtype.names[1:]:  # The first is the index.
            # The names are a pickled list. Its strings can be listed without running it.
            steps = pickletools.genops(bytes(group["table"].attrs[f"{block}_kind"]))
            names = [value for _, value, _ in steps if isinstance(value, str)]
            columns |= zip(names, map(_decoded, rows[block].reshape(len(rows), -1).T), strict=True)
        return columns
    order = list(map(_text, group["axis0"][()]))
    for block in range(group.attrs["nblocks"]):
        values = group[f"block{block}_values"]
        if values.ndim == 2:
            columns |= zip(map(_text, group[f"block{block}_items"][()]), values[()].T, strict=True)
    if pickled := [name for name in order if name not in columns]:
        notes.append(f"left out {', '.join(pickled)}, which pandas stored as pickles")
    return {name: columns[name] for name in order if name in columns}


def _hdf5_units(item: h5py.HLObject) -> dict[str, str]:
    if isinstance(item, h5py.Dataset):
        description = item.file.get(f"{item.name}.__table_column_meta__", ())
        return astropy_units("\n".join(map(_text, description)))
    return {
        name: _text(child.attrs[key])
        for name, child in item.items()
        for key in ("unit", "units")
        if key in child.attrs
    }


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _decoded(values: np.ndarray) -> Any:
    return list(map(_text, values)) if values.dtype.kind in "SO" else values


def is_json(path: Path) -> bool:
    """Whether a text file starts as JSON that could hold a table."""
    with open_text(path) as text:
        return bool(re.match(r"\s*(\{|\[\s*[\[{\]])", text.read(4096)))


def read_json(path: Path) -> Any:
    """The contents of a JSON file. One object per line gives a list."""
    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=lambda pairs: _without_repeats(pairs, path))
    except json.JSONDecodeError as error:
        try:
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        except json.JSONDecodeError:
            raise ValueError(f"{path} is not valid, complete JSON ({error}). Copy it again.") from None


def _without_repeats(pairs: list[tuple[str, Any]], path: Path) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        names = [name for name, _ in pairs]
        raise ValueError(f"{path} gives {max(found, key=names.count)!r} twice in one object. Remove one.")
    return found


def json_table(contents: Any, wanted: str, path: Path) -> StoredTable:
    """The table in a JSON file's `contents`: PESummary's, bilby's, or any layout of pandas' with names."""
    analyses = _pesummary_tables(contents, "")
    if analyses:
        name, notes = _choose_table(list(analyses), wanted, path)
        names = analyses[name]["parameter_names"]
        rows = analyses[name]["samples"]
        return StoredTable(_by_column(names, rows, path), notes=notes + undecoded(map(str, names)))
    if wanted:
        raise ValueError(f"{path} holds one table, so it has none called {wanted}.")
    for wrapper in ("injections", "posterior", "content"):
        if isinstance(contents, dict) and isinstance(contents.get(wrapper), dict | list):
            contents = contents[wrapper]
    if isinstance(contents, dict) and isinstance(contents.get("data"), list):
        if "columns" in contents:
            return StoredTable(_by_column(contents["columns"], contents["data"], path))
        contents = contents["data"] if "schema" in contents else contents
    if isinstance(contents, dict) and contents and all(isinstance(v, dict) for v in contents.values()):
        if all(key.isdecimal() for key in contents):
            contents = [contents[label] for label in sorted(contents, key=int)]
        else:  # By column and then by row. Rows are matched by their labels, never by their places.
            labels = list({label: None for column in contents.values() for label in column})
            labels = sorted(labels, key=int) if all(map(str.isdecimal, labels)) else labels
            contents = {name: [column.get(label) for label in labels] for name, column in contents.items()}
    if isinstance(contents, list) and contents and all(isinstance(row, dict) for row in contents):
        names = {name: None for row in contents for name in row}
        contents = {name: [row.get(name) for row in contents] for name in names}
    if not isinstance(contents, dict):
        raise ValueError(f"{path} holds no table with named columns.")
    columns = {name: values for name, values in contents.items() if isinstance(values, list)}
    texts = (cell for name, values in columns.items() for cell in (name, *values) if isinstance(cell, str))
    single = {name: value for name, value in contents.items() if name not in columns}
    return StoredTable(columns, attributes=single, notes=undecoded(texts))


def _pesummary_tables(item: Any, name: str) -> dict[str, Mapping[str, Any]]:
    if not isinstance(item, dict):
        return {}
    if {"parameter_names", "samples"} <= item.keys():
        return {name.strip("/"): item}
    return {k: v for key, child in item.items() for k, v in _pesummary_tables(child, f"{name}/{key}").items()}


def _by_column(names: list[Any], rows: list[Any], path: Path) -> dict[str, Any]:
    if len(set(map(str, names))) < len(names) or any(
        not isinstance(row, list) or len(row) != len(names) for row in rows
    ):
        raise ValueError(f"{path} must have one value in each row for each of its names, and no name twice.")
    return {str(name): [row[index] for row in rows] for index, name in enumerate(names)}

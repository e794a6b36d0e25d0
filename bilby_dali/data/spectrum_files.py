"""Finding one detector's noise curve in a file that may hold several."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
from bilby.core.utils import logger

from ..core.arrays import Array
from ..core.spelling import suggestion
from .stored_tables import choose_analysis, pick
from .table import Table, read_table
from .text import split_choice
from .units import is_unit, size_of, split_unit

_SITES = {"H1": "hanford|lho", "L1": "livingston|llo", "V1": "virgo", "K1": "kagra", "G1": "geo"}
_FREQUENCY = re.compile(r"freq|f($|[\W_])", re.IGNORECASE)


@dataclass(frozen=True)
class Curve:
    """Values at frequencies in Hz. `origin` names the file and the part of it; `label` is the curve's own."""

    frequencies: Array
    values: Array
    path: Path
    origin: str
    label: str = ""


def read_curve(source: str | os.PathLike[str], detector: str, kind: str, any_detector: bool) -> Curve:
    """The curve that ``FILE`` or ``FILE:CHOICE`` means. See `spectra.read_spectrum`."""
    path, choice = split_choice(source)
    if not path.is_file():
        path = _bilbys_curve(str(source), detector, kind)
    reader = _from_hdf5 if h5py.is_hdf5(path) else _from_table
    curve = reader(path, choice, detector, kind)
    named = re.match(rf"({'|'.join(_SITES)})[_.-]", path.name)
    owner = _owner(curve.label) or (named and named[1])
    if owner and owner != detector and not any_detector and not (choice and _owner(choice) == owner):
        raise ValueError(f"{path} is labelled as {owner}'s spectrum, but was given for {detector}.")
    return curve


def _bilbys_curve(source: str, detector: str, kind: str) -> Path:
    folder = Path(str(getattr(find_spec("bilby"), "origin", ""))).parent / "gw/detector/noise_curves"
    curves = {curve.name: curve for curve in folder.glob("*.txt")}
    for name in (source, f"{source}.txt", f"{source}_{kind}.txt"):
        if name in curves:
            return curves[name]
    hint = suggestion(source, curves, 3, "Check its path.")
    raise FileNotFoundError(
        f"The {kind.upper()} for {detector}, {source}, is neither a file nor one of bilby's noise curves. "
        + hint
    )


def _owner(label: str) -> str | None:
    for detector, site in _SITES.items():
        if _mentions(label, f"{detector}|{site}"):
            return detector
    return None


def _mentions(label: str, pattern: str) -> bool:
    return bool(re.search(rf"(?<![a-z0-9])({pattern})(?![a-z0-9])", label, re.IGNORECASE))


def _own(labels: Sequence[str], detector: str, kind: str) -> list[int]:
    """Those of the `labels` that remain, once the detector's name and then the kind have had their say."""
    kept = list(range(len(labels)))
    kept = [
        i for i in kept if _owner(labels[i]) == detector or _mentions(labels[i], re.escape(detector))
    ] or kept
    return [i for i in kept if kind in labels[i].lower()] or kept


def _from_table(path: Path, choice: str, detector: str, kind: str) -> Curve:
    table = read_table(path, lambda name: bool(_FREQUENCY.match(name)))
    for note in table.notes:
        logger.warning(f"{path}: {note}.")
    names = table.header or [""] * len(table.units)
    # Words under the name of the frequencies are a fault, and no reason to turn to another column.
    numeric = [i for i, name in enumerate(names) if table.is_numeric(i) or _FREQUENCY.match(name)]
    filled = [i for i in numeric if any(row[i] for row in table.rows)]
    if len(filled) < 2:
        raise ValueError(
            f"{path} has fewer than two columns of numbers. A spectrum needs frequency and value."
        )
    along = _frequency_column(table, names, filled)
    frequencies = table.numbers(along)
    for row in np.flatnonzero(~np.isfinite(frequencies) | (frequencies < 0)):
        raise ValueError(f"{path}, line {table.lines[row]}: {table.rows[row][along]!r} is not a frequency.")
    stated = split_unit(names[along])[1]
    unit = table.units[along] or (stated if is_unit(stated) or "hz" in stated.lower() else "")
    frequencies = frequencies * size_of(unit, "frequency", f"{along + 1} of {path}")
    if frequencies.max() < 1:
        raise ValueError(f"{path}: column {along + 1} should be frequencies in Hz, but is not.")
    others = [index for index in filled if index != along and not table.is_index(index)]
    column = _chosen(choice, names, others, path) if choice else _evident(names, others, detector, kind, path)
    origin = f"{path.name}, column {names[column] or column + 1}" if len(others) > 1 else path.name
    return Curve(frequencies, table.numbers(column), path, origin, names[column])


def _frequency_column(table: Table, names: list[str], filled: list[int]) -> int:
    """Strain noise is far below one, so only an index can be mistaken for the frequencies."""
    large = [i for i in filled if table.units[i].lower() == "khz" or np.any(table.numbers(i) >= 1)] or filled
    labelled = [index for index in large if _FREQUENCY.match(names[index])]
    if labelled:
        return labelled[0]
    unlike_index = [index for index in large if not table.is_index(index)] or large
    if table.is_index(unlike_index[0]) and (
        words := [n for i, n in enumerate(names) if i not in filled and n]
    ):
        raise ValueError(
            f"{table.path} has an index, but {', '.join(words)} holds no frequencies in numbers."
        )
    if len(unlike_index) > 1 and not np.any(table.numbers(unlike_index[0]) % 1):
        raise ValueError(
            f"{table.path}: columns {unlike_index[0] + 1} and {unlike_index[1] + 1} could both be the "
            "frequencies. Call one of them frequency, in a header."
        )
    return unlike_index[0]


def _listing(names: list[str], columns: list[int]) -> str:
    return ", ".join(f"{index + 1} ({names[index]})" if names[index] else str(index + 1) for index in columns)


def _chosen(choice: str, names: list[str], columns: list[int], path: Path) -> int:
    if choice.isdecimal() and int(choice) <= len(names):
        found = [index for index in columns if index + 1 == int(choice)]
    else:
        found = [columns[index] for index in pick(choice, [names[index] for index in columns])]
    if len(found) != 1:
        raise ValueError(
            f"{choice!r} does not pick out one curve of {path}. Counted from 1, the columns that hold "
            f"curves are {_listing(names, columns)}."
        )
    return found[0]


def _evident(names: list[str], columns: list[int], detector: str, kind: str, path: Path) -> int:
    if not columns:
        raise ValueError(f"{path} has frequencies and an index, but no spectrum.")
    kept = [columns[index] for index in _own([names[index] for index in columns], detector, kind)]
    if len(kept) > 1:
        # The Einstein Telescope's files have no header, and end with the sum.
        example = next((i for i in columns if re.search("tot|sum", names[i], re.IGNORECASE)), columns[-1])
        found = "its curves are in columns" if any(names) else "it has no header. Its curves are in columns"
        raise ValueError(
            f"{path} has several columns, and no single one is named for {detector}: {found} "
            f"{_listing(names, columns)}. Choose one with FILE:COLUMN, such as {path}:{example + 1}."
        )
    if len(columns) > 1 and not _owner(names[kept[0]]):
        logger.warning(f"{path}: read the column {names[kept[0]]}. FILE:COLUMN chooses another.")
    return kept[0]


def _from_hdf5(path: Path, choice: str, detector: str, kind: str) -> Curve:
    curves: dict[str, h5py.Dataset] = {}

    def visit(name: str, item: h5py.HLObject) -> None:
        if isinstance(item, h5py.Dataset) and _is_curve(name, item):
            curves[name] = item

    try:
        with h5py.File(path, "r") as file:
            file.visititems(visit)
            if not curves:
                raise ValueError(f"{path} holds no PSD for {detector} in PESummary's layout or in gwpy's.")
            if any("psds" in name.split("/") for name in curves):
                name, part = _analysis(list(curves), choice, detector, path)
            else:
                name = part = _dataset(list(curves), choice, detector, kind, path)
            frequencies, values = _arrays(curves[name], path)
            label = f"{name.split('/')[-1]} {curves[name].attrs.get('name', '')}"
    except (OSError, KeyError, RuntimeError) as error:
        raise ValueError(f"{path} is truncated or damaged ({error}). Copy it again.") from error
    return Curve(frequencies, values, path, f"{path.name}:{part}", label)


def _is_curve(name: str, item: h5py.Dataset) -> bool:
    if item.dtype.kind != "f":
        return False
    if item.ndim == 1:
        return "Hz" in str(item.attrs.get("xunit")) or "delta_f" in item.attrs
    return item.ndim == 2 and item.shape[1] == 2 and "psds" in name.split("/")


def _analysis(names: list[str], choice: str, detector: str, path: Path) -> tuple[str, str]:
    """The dataset and the label of one analysis in a PESummary file, whose layouts differ by age."""
    by_label: dict[str, dict[str, str]] = {}
    for name in sorted(names):
        *above, owner = (part for part in name.split("/") if part != "psds")
        by_label.setdefault("/".join(above), {})[owner] = name
    # LABEL/L1 takes one detector's curve for another.
    wanted, _, owner = choice.rpartition("/")
    if not any(owner in own for own in by_label.values()):
        wanted = choice
        owner = detector
    labels = [label for label, own in by_label.items() if owner in own]
    if not labels:
        owners = sorted({name for own in by_label.values() for name in own})
        raise ValueError(f"{path} holds no PSD for {detector}, only for {', '.join(owners)}.")
    label, notes = choose_analysis(labels, wanted, path, f"analysis with a PSD for {owner}")
    for note in notes:
        logger.warning(f"{path}: {note}.")
    return by_label[label][owner], label


def _dataset(names: list[str], choice: str, detector: str, kind: str, path: Path) -> str:
    kept = pick(choice, names) if choice else _own(names, detector, kind)
    if len(kept) != 1:
        raise ValueError(f"Choose one of the spectra in {path} with FILE:NAME. It has {', '.join(names)}.")
    return names[kept[0]]


def _arrays(curve: h5py.Dataset, path: Path) -> tuple[Array, Array]:
    values = curve[()].astype(float)
    about = curve.attrs
    if values.ndim == 2:
        return values[:, 0], values[:, 1]
    step = about["dx" if "dx" in about else "delta_f"]  # gwpy's, or PyCBC's
    frequencies = about.get("x0", 0.0) + step * np.arange(len(values))
    return frequencies * size_of(
        str(about.get("xunit", "Hz")), "frequency", f"{curve.name} of {path}"
    ), values

"""A table whose columns are the options of `run`, and whose rows are events."""

import dataclasses
import os
import re
import shlex
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from bilby.core.utils import logger

from ...core.spelling import suggestion
from ...data import cells
from ...data.table import is_index_name, plain_name, read_named_table
from ...data.units import size_of, split_unit
from ..flags import from_flags
from ..options import Options

#: Under this key a row holds why it could not be read.
FAULT = "fault"
_FIELDS = {field.name: field for field in dataclasses.fields(Options) if field.name != "npool"}
_ALIASES = {"expansion_point": "fiducial_parameters"}
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")
_WITH_FILES = ("strain", "psd", "asd", "calibration_envelope")
_LISTS = (*_WITH_FILES, "channel", "gate_at", "minimum_frequency", "calibration_correction_type")
_TRUTHS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_FREQUENCIES = ("sampling_frequency", "minimum_frequency", "maximum_frequency", "reference_frequency")
#: The kind of quantity of each option that has a unit.
_KINDS = dict.fromkeys(_FREQUENCIES, "frequency") | dict(
    trigger_time="time", duration="time", chirp_mass="mass"
)
_GPS_DIGITS = 10  # With fewer, a GPS time does not even give the second.


def read_event_table(source: str | os.PathLike[str] | pd.DataFrame) -> list[dict[str, Any]]:
    """Each row as keywords of `run`. An empty cell gives none, and an unreadable one gives `FAULT`."""
    if isinstance(source, pd.DataFrame):
        headings = list(map(str, source.columns))
        names = _columns(headings, "The table of events")
        _check_units(names, headings, [""] * len(names), "The table of events")
        return [_row(names, row, "", ".", Path()) for row in source.astype(object).to_numpy()]
    path = Path(source).expanduser()
    table = read_named_table(path, [*_FIELDS, *_ALIASES])
    for note in table.notes:
        logger.warning(note)
    names = _columns(table.header, path)
    _check_units(names, table.header, table.units, path)
    return [
        _row(names, row, f"line {line}, ", table.decimal_mark, path.parent)
        for line, row in zip(table.lines, table.rows, strict=True)
    ]


def _columns(header: Iterable[str], where: object) -> list[str | None]:
    """The option of each column, or None for remarks. Passing over a misspelt one would change the result."""
    names: list[str | None] = []
    for heading in header:
        name = plain_name(split_unit(heading)[0])
        name = _ALIASES.get(name, name)
        if name in names:
            raise ValueError(f"{where} has two columns for {name}. Put several values in one cell.")
        if name not in _FIELDS and name not in _REMARKS and not (is_index_name(heading) and not names):
            hint = suggestion(name, list(_FIELDS), 2, "Remarks go in a column called notes.")
            raise ValueError(f"{where} has a column {heading!r}, which is no option for one event. {hint}")
        names.append(name if name in _FIELDS else None)
    return names


def _check_units(names: list[str | None], headings: list[str], units: list[str], where: object) -> None:
    """Cells hold the options as the command line does, so any other unit must not pass unseen."""
    for name, heading, below in zip(names, headings, units, strict=True):
        for unit in (split_unit(heading)[1], below) if name in _KINDS else ():
            try:
                is_usual = size_of(unit, _KINDS[str(name)], heading) == 1
            except ValueError as error:
                raise ValueError(f"{where}: {error}") from None
            if not is_usual:
                raise ValueError(f"{where} gives {name} in {unit}. Use seconds, Hz and solar masses.")


def _row(names: list[str | None], row: Iterable[Any], where: str, mark: str, folder: Path) -> dict[str, Any]:
    options: dict[str, Any] = {}
    for name, cell in zip(names, row, strict=True):
        is_empty = cells.is_missing(cell) if isinstance(cell, str) else pd.isna(cell) is True
        if name is None or is_empty:
            continue
        try:
            is_text = isinstance(cell, str) or name == "label"
            options |= from_flags({name: _value(name, str(cell).strip(), mark, folder) if is_text else cell})
        except ValueError as error:
            options.setdefault(FAULT, f"{where}{name}: {error}")
    return options


def _value(name: str, text: str, mark: str, folder: Path) -> Any:
    """A cell as argparse would give the same option."""
    kind = str(_FIELDS[name].type)
    if name == "minimum_frequency" and ":" not in text:
        return _number(text, mark)
    if name in _LISTS:
        words = _words(text)
        if name in ("gate_at", "minimum_frequency"):
            return [_with_points(word) for word in words]
        return [_located(word, folder) for word in words] if name in _WITH_FILES else words
    if name == "prior":
        return _located(text, folder)
    if name in ("fiducial_parameters", "sampler_kwargs"):
        is_whole = text.startswith("{") or "=" not in text
        return (
            _located(text, folder)
            if is_whole
            else ",".join(re.sub(r"\s*=\s*", "=", _with_points(text)).split())
        )
    if name in ("detectors", "coordinates", "waveform"):
        return ",".join(text.replace(",", " ").split())
    if name == "chirp_mass":
        return [_number(word.rstrip(","), mark) for word in text.split()]
    if name == "trigger_time" or (name == "event" and cells.is_number(text) and len(text) > len("YYMMDD")):
        return _gps(text, mark)
    if "bool" in kind:
        if text.lower() not in _TRUTHS:
            raise ValueError(f"{text!r} is neither true nor false.")
        return _TRUTHS[text.lower()]
    is_number = name != "event" and ("float" in kind or "int" in kind)
    return _number(text, mark) if is_number or (name == "order" and cells.is_number(text)) else text


def _gps(text: str, mark: str) -> float:
    digits, exponent, _ = text.lower().partition("e")
    if cells.is_number(text) and exponent and sum(map(str.isdigit, digits)) < _GPS_DIGITS:
        raise ValueError(f"{text} has been rounded, perhaps by a spreadsheet. Give the GPS time in full.")
    return _number(text, mark)


def _number(text: str, mark: str) -> float:
    """A number by its own decimal mark if it shows one, since other cells may hold points in their words."""
    return cells.as_number(text, cells.find_decimal_mark([text], None) or mark)


def _with_points(text: str) -> str:
    """Words such as L1:30,5 with decimal points. No number in them is followed by a second."""
    return re.sub(r"(?<=\d),(?=\d)", ".", text)


def _words(text: str) -> list[str]:
    """Split at spaces, except within quotes."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split = True
    lexer.escape = ""
    lexer.commenters = ""
    with suppress(ValueError):  # A lone apostrophe is part of a name.
        return list(lexer)
    return text.split()


def _located(word: str, folder: Path) -> str:
    """`[IFO:]FILE[:PART]`, with the file taken from beside the table unless it is here."""
    detector, name = (word[:3], word[3:]) if re.match(r"\w\w:", word) else ("", word)
    for file in (name, name.rpartition(":")[0]):
        if os.path.isfile(os.path.expanduser(file)):
            break
        if os.path.isfile(folder / file):
            return f"{detector}{folder / name}"
    return word

"""Tables in text files, whatever their delimiters, titles, blank rows, units and decimal marks."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ..core.arrays import Array
from . import cells
from .cells import Line
from .heading import SAMPLED_ROWS, Heading, find_heading, is_index
from .text import open_text, plain, read_text, undecoded
from .units import is_blank, is_unit, split_unit

# Characters that are parsed at once. The Python strings of one piece stay near a megabyte.
_PIECE = 2**16
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_INDEX_NAME = re.compile(r"|index|unnamed:?\s*0(\.\d+)?|level_0", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """The cells of a delimited text file.

    Attributes
    ----------
    path : str
    header : list of str
        One name per column, from a plain or commented line above the data. Empty if there is none.
    rows : list of list of str
        The data, trimmed. All rows have the same length.
    lines : list of int
        Each row's line number in the file.
    decimal_mark : str
        "." or ",". Empty if no number in the file tells.
    units : list of str
        One per column, if it is given apart from the name. Otherwise empty.
    notes : list of str
        Which lines look like rows but were skipped, and whether any letters were lost.
    """

    path: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_mark: str
    units: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def number(self, row: int, column: int) -> float:
        """One cell as a number. An empty cell is NaN; other text raises ValueError with its line."""
        try:
            return cells.as_number(self.rows[row][column], self.decimal_mark)
        except ValueError as error:
            raise ValueError(f"{self.path}, line {self.lines[row]}: {error}") from None

    def numbers(self, column: int) -> Array:
        """One column as numbers, by the rules of `number`."""
        if self.decimal_mark != ",":
            try:
                return np.array([row[column] for row in self.rows], dtype=float)
            except ValueError:
                pass  # Some cell needs the careful path, which also names the line.
        return np.array([self.number(row, column) for row in range(len(self.rows))])

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's filled cells are numbers."""
        filled = [row[column] for row in self.rows[:SAMPLED_ROWS] if not cells.is_missing(row[column])]
        return 2 * sum(map(cells.is_number, filled)) >= len(filled)

    def is_index(self, column: int) -> bool:
        """Whether a column only numbers the rows, as pandas' index does."""
        values = [row[column] for row in self.rows[:SAMPLED_ROWS]]
        if self.header:
            return is_index_name(self.header[column]) and is_index(values)
        return column == 0 and values in [[str(n + start) for n in range(len(values))] for start in (0, 1)]


def is_index_name(name: str) -> bool:
    """Whether pandas might give `name` to the column that was its index."""
    return bool(_INDEX_NAME.fullmatch(name))


def read_table(path: str | os.PathLike[str], is_name: Callable[[str], bool] = lambda _: False) -> Table:
    """Read a table that holds numbers, delimited by white space, commas, semicolons, tabs or bars.

    `is_name` recognises likely names of columns, which tells the header from other lines of words.
    """
    lines = list(cells.filled_lines(read_text(path)))
    delimiter = _delimiter(lines)
    return _table(str(path), lines, delimiter, find_heading(lines, delimiter, is_name, path))


def read_named_table(path: str | os.PathLike[str], names: Collection[str]) -> Table:
    """Read a table that may hold no numbers, whose header is the first line with one of `names`.

    The names are matched in any case, with spaces or hyphens for underscores, and with or without a unit. A
    row of units may follow them. Short rows are padded.
    """

    def count(words: list[str]) -> int:
        return sum(plain_name(split_unit(word)[0]) in names for word in words)

    lines = list(cells.filled_lines(read_text(path)))
    headers: list[tuple[int, list[str], str | None]] = []
    for n, text in lines:
        bare = cells.uncommented(text)
        delimiter: str | None = max("\t;|,", key=lambda mark: len(cells.split(bare, mark)))
        if count(cells.split(bare, delimiter)):
            # In a lone column, nothing separates cells.
            headers.append((n, cells.split(bare, delimiter), delimiter if str(delimiter) in bare else "\0"))
        elif 2 * count(words := cells.split(bare, None)) > len(words) > 1:
            headers.append((n, words, None))
        if headers:
            break
    else:
        raise ValueError(f"{path} has no header. Put a line above the rows with some of {', '.join(names)}.")
    at, header, delimiter = headers[0]
    header = header[: cells.width_of(header)]
    units = [""] * len(header)
    below = next(((n, text) for n, text in lines if n > at), None)
    if below and _are_units(stated := cells.split(cells.uncommented(below[1]), delimiter)):
        at = below[0]
        units = [*stated, *units][: len(header)]
    heading = Heading(header, units, len(header), at + 1)
    return _table(str(path), lines, delimiter, heading, pad=True)


def plain_name(heading: str) -> str:
    """A column's name in lower case, with underscores for its spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", heading.lower()).strip("_")


def _are_units(row: list[str]) -> bool:
    """Whether a row of a table of words gives units: it has one, and no number or event's name."""
    stated = [cell for cell in row if not is_blank(cell) or cell == "1"]
    known = [is_unit(cell) or bool(re.fullmatch(r"[(\[].*[)\]]", cell)) for cell in stated]
    has_digits = any(
        re.search(r"\d", cell) for cell, is_known in zip(stated, known, strict=True) if not is_known
    )
    return any(known) and not has_digits if stated else "-" in row


def read_in_pieces(path: str | os.PathLike[str], single_column: bool) -> tuple[Table, Iterator[Array]]:
    """The start of a long table of numbers, and all of its rows as arrays, a few thousand at a time.

    With `single_column`, each line is one value, so that a comma can only be a decimal mark.
    """
    pieces = _pieces(path)
    first = next(pieces, (1, ""))
    lines = list(cells.filled_lines(first[1]))
    delimiter = ";" if single_column else _delimiter(lines)
    heading = find_heading(lines, delimiter, lambda _: False, path)
    start = _table(str(path), lines, delimiter, heading)

    # Beside a time and a value, there may be a column of remarks.
    words = [column for column in range(heading.width) if heading.width > 2 and not start.is_numeric(column)]

    def arrays() -> Iterator[Array]:
        for n, text in chain([first], pieces):
            found = _quickly(text, delimiter, start.decimal_mark) if n > heading.first_line else None
            if found is None or found.shape[1] != heading.width:
                # Slower, but it knows spreadsheets' habits and names a bad line.
                table = _table(
                    start.path, cells.filled_lines(text, n), delimiter, heading, start.decimal_mark
                )
                found = np.full((len(table.rows), heading.width), np.nan)
                for column in set(range(heading.width)).difference(words):
                    found[:, column] = table.numbers(column)
            yield found

    return start, arrays()


def _pieces(path: str | os.PathLike[str]) -> Iterator[Line]:
    """Runs of whole lines, each with the number of its first."""
    with open_text(path) as text:
        number = 1
        while piece := text.read(_PIECE):
            rest = text.readline(_PIECE)
            if len(rest) == _PIECE:
                raise ValueError(
                    f"{path} has a line of over {_PIECE} characters. Give each row its own line."
                )
            yield number, plain(piece + rest)
            number += piece.count("\n") + rest.count("\n")


def _quickly(text: str, delimiter: str | None, decimal_mark: str) -> Array | None:
    if decimal_mark == "," and delimiter != "," and "." not in text:
        text = text.replace(",", ".")
    elif decimal_mark == ",":
        return None
    try:
        return (
            np.loadtxt(text.split("\n"), delimiter=delimiter, comments=None, ndmin=2)
            if text.strip()
            else None
        )
    except ValueError:
        return None


def _delimiter(lines: list[Line]) -> str | None:
    return cells.find_delimiter([text for _, text in lines if not cells.is_comment(text)][-SAMPLED_ROWS:])


def _sums_up(last: list[str], others: list[list[str]]) -> bool:
    labels = [(column, cell) for column, cell in enumerate(last) if _SUMMARY.fullmatch(cell)]
    return any(all(row[column] != cell for row in others) for column, cell in labels)


def _table(
    path: str,
    lines: Iterable[Line],
    delimiter: str | None,
    heading: Heading,
    decimal_mark: str = "",
    pad: bool = False,
) -> Table:
    width = heading.width
    rows = []
    numbers = []
    skipped: dict[str, list[int]] = {}
    for n, text in lines:
        row = cells.split(cells.uncommented(text), delimiter)
        if cells.is_comment(text):
            if len(row) >= width > 1 and 2 * sum(map(cells.is_number, row)) > sum(map(bool, row)):
                skipped.setdefault("are commented out", []).append(n)
        elif n < heading.first_line:
            continue
        elif row[:width] == heading.names:
            skipped.setdefault("repeat the header", []).append(n)
        elif cells.width_of(row) > width or (len(row) < width and not pad):
            raise ValueError(
                f"{path}, line {n}: expected {width} columns but found {cells.width_of(row)}. "
                "The file is truncated, or that line is not data."
            )
        else:
            rows.append(row[:width] + [""] * (width - len(row)))
            numbers.append(n)
    if len(rows) > 1 and not pad and _sums_up(rows[-1], rows[:-1]):
        rows.pop()
        skipped["sum up the others"] = [numbers.pop()]
    mark = decimal_mark or cells.find_decimal_mark(chain.from_iterable(rows), delimiter)
    notes = [
        f"skipped the lines that {why}: {', '.join(map(str, where[:5]))}{', ...' * (len(where) > 5)}"
        for why, where in skipped.items()
    ]
    notes += undecoded(chain(heading.names, *rows))
    return Table(path, heading.names, rows, numbers, mark, heading.units, notes)

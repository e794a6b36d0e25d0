"""Text files and tables as people and spreadsheets save them.

Every reader of users' text goes through here, so that compression, byte-order marks, UTF-16, line ends,
delimiters, titles, blank rows and decimal commas are dealt with once.
"""

import codecs
import csv
import gzip
import io
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TextIO

import numpy as np

from ..core.arrays import Array

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMMENT_MARKS = ("#", "%")
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": None, "\u200b": None, "\x1a": None}
)
_NUMBER = re.compile(r"[+-]?((\d[\d.,]*|[.,]\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,024 is a thousand, or about one
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OPEN_CELL = re.compile(r'(^|[,;|\t]) *"([^"]|"")*$')
_LONGEST_CELL = 20  # lines
_SAMPLED_ROWS = 200


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """Open a text file, gzipped or not, in whichever Unicode encoding it has.

    Bytes of a legacy code page become U+FFFD. They can only be in labels, never in numbers.
    """
    with open(path, "rb") as raw:
        compressed = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        stream = gzip.GzipFile(fileobj=raw) if compressed else raw
        try:
            encoding = _encoding(stream.read(1024), path)
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding=encoding, errors="replace") as text:
                yield text
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"{path} is truncated or damaged ({error}). Copy it again.") from error


def read_text(path: str | os.PathLike[str]) -> str:
    """The whole of a text file, with Unix line ends and plain minus signs and spaces."""
    with open_text(path) as text:
        return text.read().translate(_TYPOGRAPHY)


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
    """

    path: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal_mark: str

    def number(self, row: int, column: int) -> float:
        """One cell as a number. An empty cell is NaN; other text raises ValueError with its line."""
        cell = self.rows[row][column]
        where = f"{self.path}, line {self.lines[row]}"
        if not self.decimal_mark and "," in cell and _EITHER_MARK.fullmatch(cell):
            raise ValueError(f"{where}: the comma in {cell!r} may mark decimals or thousands. Use a point.")
        mark = self.decimal_mark or "."
        plain = cell.replace(" ", "") if re.fullmatch(r"[+-]?\d{1,3}( \d{3})+([.,]\d*)?", cell) else cell
        if _GROUPED[mark].fullmatch(plain):
            plain = plain.replace("," if mark == "." else ".", "")
        try:
            return float(plain.replace(mark, ".").lower().replace("d", "e") or "nan")
        except ValueError:
            raise ValueError(f"{where}: {cell!r} is not a number.") from None

    def numbers(self, column: int) -> Array:
        """One column as numbers, by the rules of `number`."""
        if self.decimal_mark != ",":
            try:
                return np.array([row[column] for row in self.rows], dtype=float)
            except ValueError:
                pass  # Some cell needs the careful path, which also names the line.
        return np.array([self.number(row, column) for row in range(len(self.rows))])


def read_table(path: str | os.PathLike[str], single_column: bool = False) -> Table:
    """Read a table whose rows each hold at least one number.

    Parameters
    ----------
    path : path
        Delimited by white space, commas, semicolons, tabs or bars.
    single_column : bool
        Each line is one value, so that a comma can only be a decimal mark.
    """
    numbered = [(n, line) for n, line in _records(read_text(path)) if line.strip(' \t,;|"')]
    body = [(n, line) for n, line in numbered if not _is_comment(line)]
    delimiter = ";" if single_column else _delimiter([line for _, line in body[-_SAMPLED_ROWS:]])
    split = [(n, _cells(line, delimiter)) for n, line in body]
    first = _first_row([cells for _, cells in split])
    if first is None:
        raise ValueError(f"{path} holds no rows of numbers.")
    lines, rows = [n for n, _ in split[first:]], [cells for _, cells in split[first:]]
    width = Counter(map(_width, rows)).most_common(1)[0][0]
    above = [line for n, line in numbered if n < lines[0]]
    header = _header(above, delimiter, width)
    width = max(width, len(header))
    for n, cells in zip(lines, rows, strict=True):
        if len(cells) < width or _width(cells) > width:
            raise ValueError(
                f"{path}, line {n}: expected {width} columns but found {_width(cells)}. "
                "The file is truncated, or that line is not data."
            )
    rows = [cells[:width] for cells in rows]
    return Table(str(path), header, rows, lines, _decimal_mark(rows, delimiter))


def _encoding(head: bytes, path: object) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return "utf-8-sig"
    for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.8 * len(high) and low.count(0) == 0:
            return encoding
    raise ValueError(f"{path} is not a text file.")


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number. A line break inside a quoted cell becomes a space."""
    lines, index = text.split("\n"), 0
    while index < len(lines):
        line, length = lines[index], 1
        if line.count('"') % 2 and _OPEN_CELL.search(line) and not _is_comment(line):
            following = lines[index + 1 : index + _LONGEST_CELL]
            closing = next((n for n, later in enumerate(following, 2) if later.count('"') % 2), 1)
            line, length = " ".join(lines[index : index + closing]), closing
        yield index + 1, line
        index += length


def _is_comment(line: str) -> bool:
    bare = line.lstrip(' \t"')
    return bare.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(bare)


def _delimiter(lines: list[str]) -> str | None:
    """The delimiter of most lines; None for white space."""
    unquoted = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines]
    for delimiter in ";|\t,":
        having = [line for line in unquoted if delimiter in line.strip("\t")]
        if 2 * len(having) <= len(lines):
            continue
        spaced = sum(map(_is_spaced_numbers, having))
        aligned = delimiter == "," or any("\t\t" in line or " " in line for line in having[1:])
        return None if aligned and spaced >= max(len(having) - 1, 1) else delimiter
    return None


def _is_spaced_numbers(line: str) -> bool:
    words = line.split()
    return len(words) > 1 and all(_NUMBER.fullmatch(word) and "," not in word[0] + word[-1] for word in words)


def _cells(line: str, delimiter: str | None) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter is None else [cell.strip() for cell in line.split(delimiter)]
    if delimiter is None:
        line, delimiter = line.replace("\t", " ").strip(), " "
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _width(cells: list[str]) -> int:
    """How many cells there are, without the empty ones that a trailing delimiter leaves."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def _first_row(rows: list[list[str]]) -> int | None:
    """Where the data start. A title may hold a number too, but fewer of them than of words."""
    counts = [
        sum(bool(_NUMBER.fullmatch(cell) or _SPREADSHEET_ERROR.match(cell)) for cell in cells)
        for cells in rows[:_SAMPLED_ROWS]
    ]
    if not any(counts):
        return None
    first = next(index for index, count in enumerate(counts) if count)
    typical = Counter(count for count in reversed(counts) if count).most_common(1)[0][0]
    for index, count in enumerate(counts[first:], first):
        is_title = count < typical and (0 in counts[index + 1 : index + 3] or 2 * count < _width(rows[index]))
        if count and not is_title:
            return index
    return first


def _header(above: list[str], delimiter: str | None, width: int) -> list[str]:
    """The nearest line above the data that names every column, preferring one that is no comment."""
    for line in sorted(reversed(above), key=_is_comment):
        bare = re.sub(r'^(\s*"?)[#%]+ *', r"\1", line)
        without_units = re.sub(r"\s+[(\[][^)\]]*[)\]]", "", bare)
        for cells in (_cells(bare, delimiter), _cells(bare, "\t"), _cells(without_units, None)):
            named = _width(cells)
            if named == width or (named > width and delimiter and not _is_comment(line)):
                return cells[:named]
    return []


def _decimal_mark(rows: list[list[str]], delimiter: str | None) -> str:
    for cell in (cell for cells in rows for cell in cells):
        marks = re.findall("[.,]", cell)
        telling = marks and marks.count(marks[-1]) == 1 and not _EITHER_MARK.fullmatch(cell)
        if telling and _NUMBER.fullmatch(cell):
            return marks[-1]
    commas = any("," in cell and _NUMBER.fullmatch(cell) for cells in rows for cell in cells)
    return "," if commas and delimiter == ";" else ""

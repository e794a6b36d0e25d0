"""What stands above a table's data: titles, the columns' names and their units.

Every line below the names is data, unless it gives the units. Only lines above them are titles.
"""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from .cells import Line, is_comment, is_missing, is_number, split, uncommented, width_of
from .units import astropy_units, is_blank, is_unit

#: How many rows decide a table's layout. Enough to outnumber any titles.
SAMPLED_ROWS = 200


@dataclass(frozen=True)
class Heading:
    """The names and units of `width` columns, or none, above the data that start at `first_line`."""

    names: list[str]
    units: list[str]
    width: int
    first_line: int


def find_heading(
    lines: list[Line], delimiter: str | None, is_name: Callable[[str], bool], path: object
) -> Heading:
    """The names and units of a text table's columns.

    Parameters
    ----------
    lines : list of Line
        The file's lines that are not blank, with their numbers.
    delimiter : str or None
    is_name : callable
        Recognises names that a column is likely to have.
    path : object
        For an error's message.
    """
    body = [line for line in lines if not is_comment(line[1])][:SAMPLED_ROWS]
    rows = {n: split(text, delimiter) for n, text in body}
    counts = {n: sum(map(is_number, cells)) for n, cells in rows.items()}
    if not any(counts.values()):
        raise ValueError(f"{path} holds no rows of numbers.")
    typical = _commonest([count for count in counts.values() if count])
    numbered = [n for n in rows if counts[n] >= typical]
    if len(numbered) > 1 and _counts_columns(rows[numbered[0]]):
        numbered.pop(0)
    data = [rows[n] for n in numbered]
    width = _commonest(list(map(width_of, data)))
    above = [line for line in lines if line[0] < numbered[0]]
    unit_lines = [n for n, text in above if _gives_units(split(uncommented(text), delimiter), data)]
    options = [
        (sum(map(is_name, names)), sum(map(bool, names)), not is_comment(text), -order, n, names, units)
        for n, text in above
        if n not in unit_lines or _may_name(split(uncommented(text), delimiter), is_name)
        for order, (names, units) in enumerate(_readings(text, delimiter, width, data))
    ]
    names: list[str]
    if not options:
        # A line with numbers, and few words or a cell for each column, is a spoilt row and no title.
        spoilt = [n for n in rows if 2 * counts[n] >= sum(map(bool, rows[n])) or len(rows[n]) == width]
        first = min(n for n in (*spoilt, numbered[0]) if counts[n] and n not in unit_lines)
        at = 0
        names = []
        units = [""] * width
    else:
        *_, at, names, units = max(options, key=lambda option: option[:5])
        width = len(names)
        first = next(n for n in rows if n > at and n not in unit_lines)
    described = astropy_units("\n".join(text for _, text in above))
    units = [unit or described.get(name, "") for unit, name in zip(units, names or units, strict=True)]
    for n, text in above:
        if n in unit_lines and n != at and n < first:
            units = _units_in(split(uncommented(text), delimiter), names, units, f"{path}, line {n}")
    return Heading(names, units, width, first)


def is_index(cells: list[str]) -> bool:
    """Whether a column could be a DataFrame's index: whole numbers or labels, and mostly distinct."""
    is_whole = all(cell.isdecimal() for cell in cells) or not any(map(is_number, cells))
    return is_whole and 2 * len(set(cells)) > len(cells)


def _may_name(cells: list[str], is_name: Callable[[str], bool]) -> bool:
    """Whether a line that has units has names too."""
    words = [cell for cell in cells if not is_blank(cell) and not re.fullmatch(r"[(\[].*[)\]]", cell)]
    return any(map(is_name, cells)) or 0 < len(words) < sum(not is_blank(cell) for cell in cells)


def _commonest(values: list[int]) -> int:
    return Counter(reversed(values)).most_common(1)[0][0]


def _counts_columns(cells: list[str]) -> bool:
    """Whether these are the names that pandas gives to columns that have none."""
    names = cells[1:] if cells[:1] == [""] else cells
    return len(names) > 1 and names == list(map(str, range(len(names))))


def _gives_units(cells: list[str], data: list[list[str]]) -> bool:
    """Whether there are no numbers, but units: mostly, or at least above one column of numbers."""
    if cells[:1] == ["0"] and len(cells) > 2:  # pandas has read it as a row, and written it with an index.
        cells = ["", *cells[1:]]
    stated = [cell for cell in cells if not is_blank(cell)]
    if not stated:
        return "-" in cells and not any(map(is_number, cells))
    over_numbers = [cell for cell, below in zip(cells, data[0], strict=False) if is_number(below) and cell]
    if any(map(is_number, stated)) or (len(cells) == len(data[0]) and not over_numbers):
        return False
    if 2 * sum(map(is_unit, stated)) > len(stated) or all(re.fullmatch(r"[(\[].*[)\]]", c) for c in stated):
        return True
    is_over_numbers = any(is_unit(cell) and len(cell) > 1 for cell in over_numbers)
    return len(cells) == len(data[0]) and is_over_numbers and sum(map(is_unit, stated)) > 1


def _readings(
    line: str, delimiter: str | None, width: int, data: list[list[str]]
) -> list[tuple[list[str], list[str]]]:
    """Each way in which `line` could name every column: the names, and the units set off by spaces."""
    bare = uncommented(line)
    words = re.findall(r"([^\s(\[]\S*)(?:\s+[(\[]([^)\]]*)[)\]](?!\S))?", bare.replace('"', ""))
    spaced = [name for name, _ in words], [unit for _, unit in words]
    ways: list[tuple[list[str], list[str]]] = [
        (split(bare, mark), []) for mark in dict.fromkeys((delimiter, "\t", ",", ";"))
    ]
    ways.append((re.split(r"\s{2,}", bare.strip()), []))
    if any(spaced[1]) and delimiter in (None, " "):
        ways[0] = spaced
    elif is_comment(line):
        ways.append(spaced)
    found = []
    for way, (cells, units) in enumerate(ways):
        filled = [cell for cell in cells if not is_missing(cell)]
        if 2 * sum(map(is_number, filled)) >= len(filled) and not _counts_columns(cells):
            continue
        units = units or [""] * len(cells)
        if len(cells) == width - 1 and not way and is_index([row[0] for row in data]):
            cells = ["", *cells]
            units = ["", *units]
        named = max(width_of(cells), width)
        # Columns that are empty in most rows make the names outnumber the cells.
        may_be_wider = delimiter and not way and (not is_comment(line) or named <= len(data[0]))
        if len(cells) >= width and (named == width or may_be_wider) and 2 * len(filled) >= width:
            found.append((cells[:named], units[:named]))
    return found


def _units_in(cells: list[str], names: list[str], known: list[str], where: str) -> list[str]:
    if names[:1] == [""] and len(cells) == len(names) - 1:
        cells = ["", *cells]
    if not width_of(cells) <= len(known) <= len(cells):
        raise ValueError(
            f"{where} gives {len(cells)} units for {len(known)} columns. Write - for a column that has none."
        )
    return [unit if is_blank(cell) else cell for cell, unit in zip(cells, known, strict=False)]

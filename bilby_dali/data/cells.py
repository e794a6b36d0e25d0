"""Lines of delimited text, cut into cells, and the cells read as numbers in any locale's habit."""

import csv
import re
from collections.abc import Iterable, Iterator

#: A line's number in its file, from 1, and its text.
Line = tuple[int, str]

_COMMENT_MARKS = ("#", "%")
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_NUMBER = re.compile(r"[+-]?((\d[\d.,]*|[.,]\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,024 is a thousand, or about one
_SPACED = re.compile(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d*)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_MISSING = ("", "na", "n/a", "<na>", "null", "none", "--")  # as R, pandas, databases and astropy write it
_OPEN_CELL = re.compile(r'(^|[,;|\t]) *"([^"]|"")*$')
_RULE = re.compile(r"[\s,;|+:]*[-=]{3}[-=\s,;|+:]*|\s*```\w*\s*")
_LONGEST_CELL = 20  # lines; beyond which a quotation mark is taken for a stray one


def filled_lines(text: str, first: int = 1) -> Iterator[Line]:
    """The lines that are neither blank nor ruled. A line break inside a quoted cell becomes a space."""
    lines = text.split("\n")
    index = 0
    while index < len(lines):
        line = lines[index]
        length = 1
        if line.count('"') % 2 and _OPEN_CELL.search(line) and not is_comment(line):
            following = lines[index + 1 : index + _LONGEST_CELL]
            closing = next((n for n, later in enumerate(following, 2) if later.count('"') % 2), 1)
            line = " ".join(lines[index : index + closing])
            length = closing
        if line.strip(' \t,;|"') and not _RULE.fullmatch(line):
            yield index + first, line
        index += length


def is_comment(line: str) -> bool:
    """Whether `line` starts with a comment mark, other than that of a spreadsheet's error."""
    bare = line.lstrip(' \t"')
    return bare.startswith(_COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(bare)


def uncommented(line: str) -> str:
    """`line` without its comment mark."""
    return re.sub(r'^(\s*"?)[#%]+ *', r"\1", line) if is_comment(line) else line


def find_delimiter(lines: list[str]) -> str | None:
    """The delimiter of most lines; None for any run of white space."""
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in lines]
    for delimiter in ";|\t,":
        having = [line.strip(" ") for line in unquoted if delimiter in line.strip(" \t")]
        if 2 * len(having) <= len(lines):
            continue
        spaced = sum(map(_is_spaced_numbers, having))
        uneven = len({line.count("\t") for line in having}) > 1
        aligned = delimiter == "," or any(("\t\t" in line and uneven) or " " in line for line in having[1:])
        return None if aligned and spaced >= max(len(having) - 1, 1) else delimiter
    # With single spaces, as pandas writes them, two in a row enclose an empty cell.
    is_even = len({line.count(" ") for line in unquoted}) == 1 and not any("\t" in line for line in unquoted)
    return " " if is_even and len({len(line.split()) for line in unquoted}) > 1 else None


def _is_spaced_numbers(line: str) -> bool:
    words = line.split()
    return len(words) > 1 and all(_NUMBER.fullmatch(word) and "," not in word[0] + word[-1] for word in words)


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of `line`, trimmed and unquoted."""
    if '"' not in line:
        return line.split() if delimiter is None else [cell.strip() for cell in line.split(delimiter)]
    skip = delimiter != " "
    if delimiter is None:
        line = line.replace("\t", " ").strip()
        delimiter = " "
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=skip))]
    except csv.Error as error:
        raise ValueError(f"Cannot read the line that starts {line[:40]!r}: {error}.") from None


def width_of(cells: list[str]) -> int:
    """How many cells there are, without the empty ones that a trailing delimiter leaves."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def is_number(cell: str) -> bool:
    """Whether `cell` holds a number, or a spreadsheet's failure to compute one."""
    return bool(_NUMBER.fullmatch(cell) or _SPACED.fullmatch(cell) or _SPREADSHEET_ERROR.match(cell))


def is_missing(cell: str) -> bool:
    """Whether `cell` is empty, or says so."""
    return cell.lower() in _MISSING


def find_decimal_mark(cells: Iterable[str], delimiter: str | None) -> str:
    """A point or a comma, or nothing if no number tells."""
    has_commas = False
    for cell in cells:
        marks = re.findall("[.,]", cell)
        if marks and (_NUMBER.fullmatch(cell) or _SPACED.fullmatch(cell)):
            if marks.count(marks[-1]) == 1 and not _EITHER_MARK.fullmatch(cell):
                return marks[-1]
            has_commas |= "," in marks
    return "," if has_commas and delimiter == ";" else ""


def as_number(cell: str, decimal_mark: str) -> float:
    """The number in `cell`, or NaN if it is empty. Any other text raises ValueError."""
    if is_missing(cell):
        return float("nan")
    if not decimal_mark and "," in cell and _EITHER_MARK.fullmatch(cell):
        raise ValueError(f"the comma in {cell!r} may mark decimals or thousands. Use a point.")
    mark = decimal_mark or "."
    plain = re.sub("[ ']", "", cell) if _SPACED.fullmatch(cell) else cell
    if _GROUPED[mark].fullmatch(plain):
        plain = plain.replace("," if mark == "." else ".", "")
    try:
        return float(plain.replace(mark, ".").lower().replace("d", "e"))
    except ValueError:
        raise ValueError(f"{cell!r} is not a number.") from None

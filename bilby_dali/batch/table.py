"""A table of results on disk, kept up to date as the rows finish."""

import csv
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core.files import atomic_path

#: The status of a row that succeeded, and of one that took its worker down.
OK = "ok"
CRASHED = "its worker died; run again to retry"
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n]")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_REFRESH = 10.0  # s, at least, between rewrites of the table


def require_own(table: Path, journal: Path) -> None:
    """Refuse to overwrite a table that no journal could restore."""
    if table.exists() and not journal.exists():
        raise ValueError(f"{table} exists, with no journal to resume from. Choose another outdir.")


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file, a row at a time, whose text a spreadsheet shows and does not run."""
    with (
        atomic_path(path) as scratch,
        open(scratch, "w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)


@contextmanager
def kept_fresh(write: Callable[[], None]) -> Iterator[Callable[[], None]]:
    """Yield a call that runs `write` if it is due, taking at most 1% of the time. It also runs at the end."""
    due = 0.0

    def refresh() -> None:
        nonlocal due
        if (began := time.monotonic()) > due:
            write()
            due = time.monotonic() + max(_REFRESH, 100 * (time.monotonic() - began))

    try:
        yield refresh
    finally:
        write()


def _inert(cell: Any) -> Any:
    if isinstance(cell, str):
        return f"'{cell}" if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell) else cell
    return "" if cell is None or cell != cell else cell

"""The folder of kept posteriors, in which a row's file is always that row's."""

import re
from pathlib import Path
from typing import Any

from ..batch.journal import Journal
from ..core.files import atomic_path


def keep_samples_of(folder: Path, row: int, result: Any, journal: Journal) -> None:
    """Write a row's bilby result, before the journal records the row."""
    journal.withdraw(row)
    path = folder / "samples" / f"row_{row}_result.json"
    result.label = f"row_{row}"
    result.outdir = str(path.parent)
    with atomic_path(path) as scratch:
        result.save_to_file(filename=str(scratch), outdir=str(path.parent), extension="json")


def set_aside_stale_samples(folder: Path, journal: Journal, count: int) -> None:
    """Move to samples/replaced the files of those of the `count` rows that now hold another source."""
    for path in sorted((folder / "samples").glob("row_*_result.json")):
        found = re.fullmatch(r"row_(\d+)_result.json", path.name)
        if found and (row := int(found[1])) < count and not journal.is_done(row):
            journal.withdraw(row)
            (path.parent / "replaced").mkdir(exist_ok=True)
            path.replace(path.parent / "replaced" / path.name)

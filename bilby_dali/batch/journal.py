"""The record of a run: one line of JSON per finished row, appended as it finishes.

The first line holds the format's version and the settings. A kill can tear only the last line, which is
dropped on resuming. Only offsets are held in memory, however long the catalogue.
"""

import errno
import fcntl
import json
import os
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from bilby.core.utils import logger

from .. import __version__

#: The status of a row that has no results yet.
PENDING = "pending"
#: The cell that names the version of the package that made a row.
VERSION = "bilby_dali_version"
_FORMAT = 1
_UNRECORDED = "0.2.0 or earlier"


class Journal:
    """The finished rows of a table whose inputs have the given `keys`. Get one from `open_journal`.

    A row is known by its place, or by its entry in `labels`. Only its last entry counts, since that is the
    one whose files are on disk. It is not done if its inputs have since been edited, or if its worker died.
    """

    def __init__(
        self, file: IO[bytes], settings: Mapping[str, str], keys: Sequence[str], labels: Sequence[str] | None
    ) -> None:
        self._file = file
        self._keys = keys
        self._places: Sequence[int | str] = range(len(keys)) if labels is None else labels
        self._offsets = [0] * len(keys)
        self._done = [False] * len(keys)
        self._other_versions: dict[int, str] = {}
        #: Every cell name of any row.
        self.names: set[str] = set()
        file.seek(0)
        first = file.readline()
        if first.endswith(b"\n"):
            _require_same(first, settings, file.name)
            self._read()
        else:
            file.truncate(0)
            self._append({"format": _FORMAT, "settings": settings})

    def _read(self) -> None:
        offset = self._file.tell()
        while (line := self._file.readline()).endswith(b"\n"):
            # A row may have left the table. A line that a power cut has damaged is only a row to do again.
            with suppress(ValueError, KeyError, TypeError):
                entry = json.loads(line)
                self._index(self._places.index(entry["row"]), entry, offset)
            offset += len(line)
        self._file.truncate(offset)

    def _index(self, row: int, entry: Mapping[str, Any], offset: int) -> None:
        self._offsets[row] = 0
        self._done[row] = False
        self._other_versions.pop(row, None)
        if entry["key"] == self._keys[row]:
            self.names.update(entry["cells"])
            self._offsets[row] = offset
            self._done[row] = entry["done"]
            if entry["done"] and (version := entry.get("version", _UNRECORDED)) != __version__:
                self._other_versions[row] = sys.intern(version)

    def _append(self, entry: Mapping[str, Any]) -> int:
        offset = self._file.seek(0, os.SEEK_END)
        self._file.write(json.dumps(entry).encode() + b"\n")
        self._file.flush()
        return offset

    def is_done(self, row: int) -> bool:
        """Whether a row, counted from zero, needs no more work."""
        return self._done[row]

    def record(self, row: int, cells: Mapping[str, Any], done: bool = True) -> None:
        """Keep a row's results."""
        entry = dict(row=self._places[row], key=self._keys[row], version=__version__, done=done, cells=cells)
        self._index(row, entry, self._append(entry))

    def withdraw(self, row: int) -> None:
        """Disown a row's earlier results. Do so before touching its files, in case of a kill between."""
        self.record(row, {"status": PENDING}, done=False)

    def cells(self, row: int) -> dict[str, Any]:
        """A row's results with the version that made them, or else only its status."""
        if not self._offsets[row]:
            return {"status": PENDING}
        self._file.seek(self._offsets[row])
        entry = json.loads(self._file.readline())
        return entry["cells"] | {VERSION: entry.get("version", _UNRECORDED)}

    def other_versions(self) -> Counter[str]:
        """How many of the finished rows each other version of the package made."""
        return Counter(self._other_versions.values())


@contextmanager
def open_journal(
    path: Path, settings: Mapping[str, str], keys: Sequence[str], labels: Sequence[str] | None = None
) -> Iterator[Journal]:
    """Start or resume a journal, which no other run may use meanwhile.

    Parameters
    ----------
    path : Path
    settings : dict
        What all rows share. A journal with other settings is refused.
    keys : sequence of str
        A digest of each row's inputs. A row whose key has changed is done again.
    labels : sequence of str or None
        Names by which rows are known even if they change places.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "a+b") as file:
        try:
            # Unlike flock, this is not inherited by workers, and works over NFS.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):  # Any other: the file system has no locks.
                raise ValueError(f"Another run is at work in {path.parent}. Stop it, or wait.") from None
        journal = Journal(file, settings, keys, labels)
        for version, count in journal.other_versions().items():
            logger.warning(
                f"{count} rows in {path.parent} are from bilby_dali {version}, and this is {__version__}. "
                f"They are kept, and marked in the column {VERSION}. To redo them, choose another outdir."
            )
        yield journal


def _require_same(line: bytes, settings: Mapping[str, str], path: str) -> None:
    try:
        header = json.loads(line)
        stored = header["settings"] if header["format"] == _FORMAT else None
    except (ValueError, KeyError, TypeError):
        stored = None
    if stored is None:
        raise ValueError(f"{path} is not a journal that this version can resume. Choose another outdir.")
    if changed := [name for name in {**stored, **settings} if stored.get(name) != settings.get(name)]:
        raise ValueError(
            f"{Path(path).parent} holds a run with other settings: {', '.join(changed)}. "
            "Restore them to resume it, or choose another outdir."
        )

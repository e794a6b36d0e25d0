"""The record of a run: one line of JSON per finished source, appended as it finishes.

The first line holds the format's version and the settings. A kill can tear only the last line, which is
dropped on resuming. Only offsets are held in memory, however long the catalogue.
"""

import errno
import fcntl
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

FILE_NAME = "forecast_journal.jsonl"
_FORMAT = 1


class Journal:
    """The finished rows of a catalogue whose sources have the given `keys`. Get one from `open_journal`.

    An entry whose row has since been edited, or whose worker died, does not count as done.
    """

    def __init__(self, file: IO[bytes], settings: Mapping[str, str], keys: Sequence[str]) -> None:
        self._file, self._keys = file, keys
        self._offsets = [0] * len(keys)
        self._done = [False] * len(keys)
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
            try:
                entry = json.loads(line)
                if entry["row"] < len(self._keys) and entry["key"] == self._keys[entry["row"]]:
                    self._index(entry, offset)
            except (ValueError, KeyError, TypeError):
                pass  # A line that a power cut has damaged is only a row to do again.
            offset += len(line)
        self._file.truncate(offset)

    def _index(self, entry: Mapping[str, Any], offset: int) -> None:
        self._offsets[entry["row"]], self._done[entry["row"]] = offset, entry["done"]
        self.names.update(entry["cells"])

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
        entry = {"row": row, "key": self._keys[row], "done": done, "cells": cells}
        self._index(entry, self._append(entry))

    def cells(self, row: int) -> dict[str, Any] | None:
        """A row's results, if it has any."""
        if not self._offsets[row]:
            return None
        self._file.seek(self._offsets[row])
        return json.loads(self._file.readline())["cells"]


@contextmanager
def open_journal(outdir: Path, settings: Mapping[str, str], keys: Sequence[str]) -> Iterator[Journal]:
    """Start or resume the journal in `outdir`, which no other run may use meanwhile."""
    outdir.mkdir(parents=True, exist_ok=True)
    with open(outdir / FILE_NAME, "a+b") as file:
        try:
            # Unlike flock, this is not inherited by workers, and works over NFS.
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):  # Any other: the file system has no locks.
                raise ValueError(f"Another forecast is running in {outdir}. Stop it, or wait.") from None
        yield Journal(file, settings, keys)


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
            f"{Path(path).parent} holds a forecast with other settings: {', '.join(changed)}. "
            "Restore them to resume it, or choose another outdir."
        )

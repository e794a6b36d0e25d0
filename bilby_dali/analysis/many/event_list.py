"""What is asked of each event, with its label, its folder and the key by which a rerun recognises it."""

import dataclasses
import math
import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from bilby.core.utils import logger
from bilby.gw.cosmology import get_cosmology

from ...batch.isolation import explain
from ...core.digest import digest
from ...core.spelling import suggestion
from ...data import cache
from ...data.catalogue import EventCatalogue
from ..options import Options
from .event_table import FAULT, read_event_table

#: The files of the whole run, beside which each event has a folder.
TABLE_NAME = "events.csv"
PLOT_NAME = "events.png"
PUBLISHED_PLOT_NAME = "events_published.png"
JOURNAL_NAME = "events_journal.jsonl"
_LARGEST_READ = 2**25  # bytes. A larger file is known by its size and date, to resume at once.
_NAME = re.compile(r"\s*(GW|LVT)?\d{6}(_\d{6})?([-_]?V\d+)?\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """One event's options, or else the `fault` that was found in them."""

    label: str
    options: Options | None = None
    key: str = ""
    fault: str = ""


def gather(events: Any, catalog: str | None, shared: Mapping[str, Any], outdir: Path) -> list[Request]:
    """The requests, in order. Raises ValueError if none can be run, or if two would share a folder.

    Parameters
    ----------
    events : list, DataFrame or path
        As `run_events` takes them.
    catalog : str or None
    shared : dict
        The options of every event that does not have its own.
    outdir : Path
    """
    _check_keywords(shared)
    rows = _rows(events)
    if catalog:
        names = EventCatalogue(cache.Cache(shared.get("cache_dir"))).events_in(catalog)
        rows += [{"event": name} for name in names]
    if not rows:
        raise ValueError("There are no events. Give their names, a catalogue, or a table with some rows.")
    if both := sorted({name for row in rows for name in row if name in shared}):
        logger.warning(f"A row's own {', '.join(both)} takes the place of that given for all events.")
    rows = [{**shared, **row} for row in rows]
    requests = [_request(row, label, outdir) for row, label in zip(rows, _labels(rows), strict=True)]
    if all(request.fault for request in requests):
        raise ValueError(f"No event can be run. {requests[0].label}: {requests[0].fault}")
    return requests


def is_name(event: object) -> bool:
    """Whether this is written as an event's name is."""
    return isinstance(event, str) and bool(_NAME.fullmatch(event))


def _check_keywords(options: Mapping[str, Any]) -> None:
    known = [field.name for field in dataclasses.fields(Options) if field.name != "npool"]
    for name in options.keys() - {*known, FAULT}:
        raise ValueError(f"{name!r} is no option for one event. {suggestion(name, known, 2, '')}".strip())


def _rows(events: Any) -> list[dict[str, Any]]:
    if events is None:
        return []
    if isinstance(events, pd.DataFrame | os.PathLike) or (isinstance(events, str) and not is_name(events)):
        return read_event_table(events)
    rows = []
    for event in [events] if isinstance(events, str | int | float | Mapping) else events:
        rows.append(dict(event) if isinstance(event, Mapping) else {"event": event})
        _check_keywords(rows[-1])
    return rows


def _labels(rows: list[dict[str, Any]]) -> list[str]:
    """Each event's own label, or else its name, with the version only where that tells two apart."""
    full = [str(row.get("label") or _default_label(row, number)) for number, row in enumerate(rows)]
    short = [
        label if row.get("label") else re.sub(r"[-_]?v\d+$", "", label)
        for label, row in zip(full, rows, strict=True)
    ]
    counts = Counter(short)
    labels = [label if counts[label] == 1 else longer for label, longer in zip(short, full, strict=True)]
    # Some file systems do not tell cases apart.
    (commonest, count), *_ = Counter(label.lower() for label in labels).most_common(1)
    if count > 1:
        label = next(label for label in labels if label.lower() == commonest)
        raise ValueError(
            f"{count} events have the label {label}. Give each its own, in a column called label."
        )
    return labels


def _default_label(row: Mapping[str, Any], number: int) -> str:
    event = row.get("event")
    if is_name(event):
        name = str(event).strip().upper()
        return re.sub(r"V(?=\d+$)", "v", f"GW{name}" if name[0].isdigit() else name)
    try:
        return f"GPS{math.floor(float(row['trigger_time'] if event is None else event))}"
    except (KeyError, TypeError, ValueError, OverflowError):
        return re.sub(r"\W", "_", str(event))[:100] if event else f"row_{number}"


def _request(row: dict[str, Any], label: str, outdir: Path) -> Request:
    if FAULT in row:
        return Request(label, fault=row[FAULT])
    if label.lower() in (TABLE_NAME, PLOT_NAME, PUBLISHED_PLOT_NAME, JOURNAL_NAME):
        return Request(
            label, fault=f"the label {label} is the name of one of the run's files; choose another"
        )
    row["label"] = label
    try:
        options = Options(**row)
        # Where the files go is left out, so that the folder can be moved.
        asked = {"command": dataclasses.replace(options, cache_dir=None).command()}
        asked |= {"cosmology": repr(get_cosmology())}
        inputs = (options.strain, options.psd, options.asd, options.calibration_envelope, options.prior)
        key = digest(asked, {str(path): _fingerprint(path) for path in _files(inputs)})
    except (ValueError, TypeError, OSError) as error:
        return Request(label, fault=explain(error))
    places: dict[str, Any] = {
        "outdir": options.outdir or outdir / label,
        "cache_dir": cache.Cache(options.cache_dir).folder,
    }
    return Request(label, dataclasses.replace(options, **places), key)


def _files(value: Any) -> Iterator[Path]:
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _files(item)
    elif isinstance(value, str | os.PathLike):
        name = os.path.expanduser(value)
        while name and not os.path.isfile(name):  # FILE:PART names a part of a file.
            name = name.rpartition(":")[0]
        if name:
            yield Path(name)


def _fingerprint(path: Path) -> str:
    facts = path.stat()
    return cache.digest(path) if facts.st_size <= _LARGEST_READ else f"{facts.st_size} {int(facts.st_mtime)}"

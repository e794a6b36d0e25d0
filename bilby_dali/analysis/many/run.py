"""`run_events`: many events in, a folder each and one table out."""

import os
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from bilby.gw.cosmology import get_cosmology

from ...batch.journal import VERSION, Journal, open_journal
from ...batch.table import CRASHED, OK, kept_fresh, require_own, write_csv
from ...batch.workers import Workers, open_workers
from ...core.progress import progress
from ..folder import check_writable
from ..options import Options
from ..outputs import lesser_output
from .event import NO_SIGNAL, OURS, PARAMETERS, PUBLISHED, Driver, analyse_event
from .event_list import JOURNAL_NAME, PLOT_NAME, PUBLISHED_PLOT_NAME, TABLE_NAME, Request, gather
from .plot import plot_masses
from .published_plot import plot_against_published

DEFAULT_OUTDIR = "outdir_events"
_LEADING = ("label", "status", "verdict", "network_snr", "log_bayes_factor", "sky_area_50", "sky_area_90")
_OPTIONAL = (
    "network_snr_gwosc",
    "log_bayes_factor_eccentric",
    *(f"{name}_{kind}" for name in PARAMETERS for kind in OURS + PUBLISHED),
)
_TRAILING = ("reason", "warnings", "result", VERSION)


def run_events(
    events: Any = None,
    *,
    catalog: str | None = None,
    outdir: str | os.PathLike[str] = DEFAULT_OUTDIR,
    npool: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> pd.DataFrame:
    """Analyse many events, as `bilby-dali run` does with several names, --catalog or --events.

    One event's failure costs no other, and the same call resumes after a kill.

    Parameters
    ----------
    events : list, DataFrame or path, optional
        A list of names, of GPS times in s, or of dicts of `run`'s arguments; or a table of those arguments.
    catalog : str, optional
        One of GWOSC's catalogues, such as "GWTC-1-confident". Its events follow any others.
    outdir : path
        Gets a folder for each event, events.csv, events.png and the journal. If GWOSC has published values
        for any event, events_published.png draws ours against them.
    npool : int, optional
        The number of local worker processes. By default the work is done in this one.
    scheduler : str, distributed.Client or cluster, optional
        Work on Dask instead. The workers must share this file system.
    **options
        Arguments of `run`, for every event that does not have its own.

    Returns
    -------
    pandas.DataFrame
        One row per event, in order, with the columns of events.csv.

    Examples
    --------
    >>> table = run_events(["GW150914", "GW151226"], npool=2)  # doctest: +SKIP
    >>> table[["label", "verdict", "chirp_mass_source_median"]]  # doctest: +SKIP
    """
    folder = Path(outdir).expanduser()
    check_writable(folder)
    require_own(folder / TABLE_NAME, folder / JOURNAL_NAME)
    requests = gather(events, catalog, options, folder)
    keys = [request.key for request in requests]
    labels = [request.label for request in requests]
    with (
        open_workers(npool, scheduler) as workers,
        open_journal(folder / JOURNAL_NAME, {}, keys, labels) as journal,
    ):
        _work_through(requests, journal, folder, workers)
        table = _as_frame(requests, journal)
        with lesser_output(PLOT_NAME):
            plot_masses(folder / PLOT_NAME, table)
        with lesser_output(PUBLISHED_PLOT_NAME):
            plot_against_published(folder / PUBLISHED_PLOT_NAME, table)
    return table


def _work_through(requests: list[Request], journal: Journal, folder: Path, workers: Workers) -> None:
    def is_whole(row: int) -> bool:
        return journal.is_done(row) and (folder / journal.cells(row).get("result", ".")).exists()

    def write() -> None:
        table = _as_frame(requests, journal)
        write_csv(folder / TABLE_NAME, list(table), table.itertuples(index=False))

    def tasks() -> Iterator[tuple[int, Options]]:
        for row, options in due.items():
            journal.withdraw(row)
            yield row, options

    due = {row: asked.options for row, asked in enumerate(requests) if asked.options and not is_whole(row)}
    driver = Driver(Path.cwd(), folder / JOURNAL_NAME, get_cosmology())
    with (
        kept_fresh(write) as refresh,
        closing(workers.map(partial(analyse_event, driver), tasks())) as outcomes,
    ):
        write()
        for row, cells in progress(outcomes, "Events", len(due)):
            cells = cells or {"status": CRASHED}
            # Any other failure may lie with the network or the machine, so a rerun tries it again.
            journal.record(row, cells, done=cells["status"] in (OK, NO_SIGNAL))
            refresh()


def _as_frame(requests: list[Request], journal: Journal) -> pd.DataFrame:
    rows = [
        {"label": request.label} | ({"status": request.fault} if request.fault else journal.cells(row))
        for row, request in enumerate(requests)
    ]
    present = {name for row in rows for name in row}
    table = pd.DataFrame(rows, columns=[*_LEADING, *filter(present.__contains__, _OPTIONAL), *_TRAILING])
    return table.assign(**{name: [row.get(name, "") for row in rows] for name in ("verdict", *_TRAILING)})

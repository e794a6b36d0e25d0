"""The part of `bilby-dali run` that takes many events."""

import argparse
from pathlib import Path
from typing import Any

from .resumable import resumable
from .status import UNRELIABLE

_COLUMNS = {
    "network_snr": ("SNR", ".1f"),
    "log_bayes_factor": ("ln B", ".1f"),
    "sky_area_90": ("90% deg2", ".0f"),
    "chirp_mass_source_median": ("chirp mass", ".4g"),
    "chirp_mass_source_gwosc": ("GWOSC", ".4g"),
    "luminosity_distance_median": ("Mpc", ".0f"),
    "luminosity_distance_gwosc": ("GWOSC", ".0f"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    about = (
        "Several names, or any of these, give each event a folder in DIR (default: outdir_events), and write "
        "events.csv. --npool events run at once. The same command resumes. The exit status is 1 unless every "
        "posterior is usable."
    )
    add = parser.add_argument_group("many events", about).add_argument
    add("--catalog", metavar="NAME", help="one of GWOSC's, such as GWTC-1-confident")
    add("--events", metavar="FILE", help="a table whose columns are the options above")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://host:8786")


def is_asked(arguments: argparse.Namespace) -> bool:
    """Whether the command is one for many events."""
    return bool(len(arguments.event) > 1 or arguments.catalog or arguments.events or arguments.scheduler)


def run(arguments: argparse.Namespace, options: dict[str, Any]) -> int:
    """Run the events with `run`'s `options`, and say what became of each."""
    from ..analysis.many.event_list import PLOT_NAME, TABLE_NAME
    from ..analysis.many.event_table import read_event_table
    from ..analysis.many.run import DEFAULT_OUTDIR, run_events
    from ..batch.table import OK

    given = {name: value for name, value in options.items() if value or type(value) in (int, float)}
    if options["gate"] is False:
        given["gate"] = False
    events = [*given.pop("event", ()), *(read_event_table(arguments.events) if arguments.events else ())]
    if not (events or arguments.events or arguments.catalog):
        events = [{}]  # The options describe the one event.
    if not arguments.scheduler:
        given.setdefault("npool", 1)  # In a process of its own, not even a crash in LAL ends the run.
    with resumable():
        table = run_events(events, catalog=arguments.catalog, scheduler=arguments.scheduler, **given)
    ok = table["status"] == OK
    usable = ok & (table["verdict"] != "unreliable")
    _print_rows(table, ok)
    counts = f"{usable.sum()} usable, {(ok & ~usable).sum()} unreliable, {(~ok).sum()} failed"
    print(f"{len(table)} events: {counts}.")
    if warned := (table["warnings"] != "").sum():
        print(f"Read the column warnings, which is filled for {warned}.")
    print(f"Wrote {Path(given.get('outdir', DEFAULT_OUTDIR)) / TABLE_NAME} and {PLOT_NAME}.")
    return 0 if usable.all() else UNRELIABLE


def _print_rows(table: Any, ok: Any) -> None:
    shown = {name: column for name, column in _COLUMNS.items() if name in table}
    width = max(map(len, table["label"])) + 2
    print(f"{'':<{width}}{'verdict':<10}" + "".join(f"{title:>12}" for title, _ in shown.values()))
    for row, is_ok in zip(table.to_dict("records"), ok, strict=True):
        numbers = "".join(f"{row[name]:>12{form}}".replace("nan", "   ") for name, (_, form) in shown.items())
        print(f"{row['label']:<{width}}" + (f"{row['verdict']:<10}{numbers}" if is_ok else row["status"]))

"""Forecast how well a network will measure each source of a catalogue.

Writes forecast.csv and forecast.png. After an interruption, the same command resumes.
"""

import argparse
from pathlib import Path
from typing import Any

from .resumable import resumable

_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options. One that is not given keeps the default of `bilby_dali.forecast`."""
    parser.argument_default = argparse.SUPPRESS
    add = parser.add_argument
    add(
        "sources",
        help="a table (CSV, TSV, JSON or HDF5) in the names of bilby, PyCBC, LALInference, gwfast or GWOSC",
    )
    add(
        "--detectors",
        nargs="+",
        required=True,
        metavar="NAME",
        help="such as ET CE, or .interferometer files",
    )
    add("--outdir", required=True, metavar="DIR")
    add(
        "--method",
        type=str.lower,
        choices=("natural", "fisher", "doublet", "triplet"),
        help="default: natural",
    )
    add("--snr-threshold", type=float, metavar="SNR", help="skip fainter sources (default: 8)")
    add("--keep-samples", action="store_true", help="write each posterior to DIR/samples")
    add = parser.add_argument_group("the detectors and the signal").add_argument
    for kind in ("psd", "asd"):
        text = f"a detector's {kind.upper()}: a file, FILE:COLUMN, FILE:LABEL, or one of bilby's noise curves"
        add(f"--{kind}", nargs="+", action="extend", metavar="NAME=FILE", help=text)
    add("--minimum-frequency", type=float, metavar="HZ", help="default: each detector's own")
    add("--maximum-frequency", type=float, metavar="HZ", help="default: each detector's own")
    add(
        "--waveform-approximant",
        metavar="NAME",
        help="of LAL or SEOBNRv5 (default: the IMRPhenomX model that suits each source)",
    )
    add("--reference-frequency", type=float, metavar="HZ", help="default: 20")
    add("--no-earth-rotation", dest="earth_rotation", action="store_false", help="hold the Earth still")
    add = parser.add_argument_group("the posterior").add_argument
    add("--prior-file", dest="priors", metavar="FILE", help="what it leaves out keeps its default")
    add("--fixed", nargs="+", metavar="NAME", help="hold these parameters at their true values")
    add("--coordinates", nargs="+", metavar="NAME", help="those of the doublet or triplet")
    add("--nsamples", type=int, metavar="N", help="default: 2000")
    add("--correct", choices=("auto", "true", "false"), help="default: auto for natural, otherwise false")
    add(
        "--max-exact-calls",
        type=int,
        metavar="N",
        help="one source's budget for correction (default: 50000)",
    )
    add("--seed", type=int, help="default: 0")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--npool", type=int, metavar="N", help="local worker processes (default: 1)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://host:8786")


def run(arguments: argparse.Namespace) -> int:
    """Forecast, and say what became of the sources. The status is 1 if none could be used."""
    from ..batch.table import OK
    from ..forecasting.run import PLOT_NAME, TABLE_NAME, forecast
    from ..forecasting.source import BELOW_THRESHOLD

    options = {
        key: value for key, value in vars(arguments).items() if key not in ("command", "run", "verbose")
    }
    options |= {kind: _by_detector(kind, options[kind]) for kind in ("psd", "asd") if kind in options}
    if "scheduler" not in options:
        options.setdefault("npool", 1)  # In a process of its own, not even a crash in LAL ends the run.
    with resumable():
        table = forecast(**options)
    ok = table["status"] == OK
    faint = table["status"] == BELOW_THRESHOLD
    failed = table["status"][~ok & ~faint]
    print(
        f"{len(table)} sources: {ok.sum()} forecast, {faint.sum()} {BELOW_THRESHOLD}, {len(failed)} failed."
    )
    for row, status in failed.head(_SHOWN).items():
        print(f"  row {row}: {status}")
    if ok.any():
        _print_flags(table[["verdict", "fisher_off", "rotation_ignored", "notes"]][ok])
    print(f"Wrote {Path(arguments.outdir) / TABLE_NAME} and {PLOT_NAME}.")
    return int(len(failed) == len(table))


def _by_detector(kind: str, pairs: list[str]) -> dict[str, str]:
    found = dict(pair.partition("=")[::2] for pair in pairs)
    if not all(found.values()) or len(found) < len(pairs):
        raise ValueError(f"--{kind} takes one NAME=FILE per detector, not {' '.join(pairs)}.")
    return found


def _print_flags(table: Any) -> None:
    print(
        f"Verdicts: {', '.join(f'{n} {verdict}' for verdict, n in table['verdict'].value_counts().items())}."
    )
    if count := table["fisher_off"].sum():
        print(f"Fisher is off by more than 20%, in at least one parameter, for {count}.")
    if count := table["rotation_ignored"].sum():
        print(f"The Earth's rotation matters, and is left out, for {count}.")
    for note, count in table["notes"][table["notes"] != ""].value_counts().head(_SHOWN).items():
        print(f"Note on {count}: {note}.")

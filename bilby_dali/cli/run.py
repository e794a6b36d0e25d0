"""Analyse an event from GWOSC, or your own strain files.

Whatever you leave out is chosen for you, and printed. The exit status is 0 for a usable posterior, 1 for an
unreliable one, 2 for bad input and 3 if the data hold no signal.
"""

import argparse
import dataclasses
import json
import os
import re
from functools import partial
from typing import Any

from .status import NO_SIGNAL, status_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = (
        "%(prog)s EVENT [options]\n       %(prog)s --trigger-time GPS --strain IFO:FILE ... [options]"
    )
    parser.add_argument("event", nargs="?", help="a name such as GW150914, or a GPS time")

    group = parser.add_argument_group("data")
    add, repeated = group.add_argument, partial(group.add_argument, action="append", default=[])
    add("--trigger-time", type=float, metavar="GPS", help="the merger time, to 0.1 s")
    repeated("--strain", metavar="IFO:FILE", help="HDF5, GWF or text; repeat for each detector and file")
    repeated("--channel", metavar="IFO:NAME", help="for a file that holds several")
    repeated("--psd", metavar="[IFO:]FILE", help="or one of bilby's noise curves (default: estimate it)")
    repeated("--asd", metavar="[IFO:]FILE", help="the same, as an amplitude")
    add_download_arguments(group)
    add("--duration", type=float, metavar="S", help="of the segment, up to 2048")
    for name in ("sampling", "minimum", "maximum"):
        add(f"--{name}-frequency", type=float, metavar="HZ")
    add("--gate", action="store_true", help="gate every loud glitch")
    repeated("--gate-at", metavar="IFO:GPS[:S]", help="gate this time (default width: 0.2 s)")

    add = parser.add_argument_group("model").add_argument
    add("--prior", metavar="FILE", help="bilby priors; parameters that it leaves out get the default ones")
    add("--chirp-mass", type=float, nargs=2, metavar=("MIN", "MAX"), help="in the detector frame")
    add("--waveform", metavar="NAME", help="a LAL approximant")
    add("--reference-frequency", type=float, metavar="HZ", help="default: the minimum frequency")

    add = parser.add_argument_group("method").add_argument
    add("--order", metavar="N", help="1 to 8, or fisher, doublet or triplet (default: 3)")
    add("--coordinates", metavar="NAME,...", help="for a series in all of them (default: natural)")
    add(
        "--fiducial-parameters",
        "--expansion-point",
        metavar="POINT",
        help="NAME=VALUE,... or JSON, or a file of either (default: find the peak)",
    )
    add("--sampler", metavar="NAME", help="dali (default), or another of bilby's")
    add("--sampler-kwargs", metavar="SETTINGS", help="NAME=VALUE,... or JSON, for the sampler")
    add("--nsamples", type=int, metavar="N", help="100 to 1000000 (default: 5000)")
    add("--seed", type=int, metavar="N", help="default: 1")
    add("--compare", action="store_true", help="also run dynesty on the exact likelihood; resumes if stopped")
    add("--nlive", type=int, metavar="N", help="dynesty's live points (default: 600)")
    add("--npool", type=int, metavar="N", help="processes for the correction and dynesty (default: 1)")

    add = parser.add_argument_group("output").add_argument
    add("--outdir", metavar="DIR", help="default: outdir_<label>")
    add("--label", help="starts the file names (default: the event's name)")
    add("--result-format", choices=("hdf5", "json"), help="default: hdf5")


def add_download_arguments(parser: Any) -> None:
    """Declare the arguments that `run` and `fetch` share."""
    parser.add_argument("--detectors", metavar="IFO,...", help="default: all that have data")
    parser.add_argument("--published-psd", action="store_true", help="the PSDs that the event's record links")
    parser.add_argument(
        "--cache-dir", metavar="DIR", help="default: $BILBY_DALI_CACHE or ~/.cache/bilby_dali"
    )


def run(arguments: argparse.Namespace) -> int:
    """Run the command."""
    from ..analysis.options import Options

    options = {option.name: getattr(arguments, option.name) for option in dataclasses.fields(Options)}
    options["strain"] = _by_detector("--strain", arguments.strain)
    for name in ("channel", "psd", "asd"):
        options[name] = _one_each(f"--{name}", options[name], may_be_shared=name != "channel")
    options["gate_at"] = list(map(_gate, arguments.gate_at))
    for name in ("fiducial_parameters", "sampler_kwargs"):
        options[name] = options[name] and _settings(f"--{name.replace('_', '-')}", options[name])
    Options(**options)  # Refuse bad options before the slow imports.

    from ..analysis import pipeline
    from ..analysis.search import NoSignalError

    try:
        return status_of(pipeline.run(report=partial(print, flush=True), **options))
    except NoSignalError as error:
        print(error)
        return NO_SIGNAL


def _by_detector(flag: str, entries: list[str]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in entries:
        parts = re.fullmatch(r"(\w\w):(.+)", entry)
        if not parts:
            raise ValueError(f"{flag} needs the detector first, as in {flag} H1:{entry}.")
        found.setdefault(parts[1].upper(), []).append(parts[2])
    return found


def _one_each(flag: str, entries: list[str], may_be_shared: bool) -> Any:
    if may_be_shared and len(entries) == 1 and not re.match(r"\w\w:", entries[0]):
        return entries[0]
    found = _by_detector(flag, entries)
    for detector, values in found.items():
        if len(values) > 1:
            raise ValueError(f"{flag} was given twice for {detector}.")
    return {detector: values[0] for detector, values in found.items()}


def _gate(entry: str) -> list[str]:
    if not re.fullmatch(r"\w\w(:\d*\.?\d+){1,2}", entry):
        raise ValueError(f"--gate-at takes IFO:GPS or IFO:GPS:SECONDS, not {entry!r}.")
    return entry.split(":")


def _settings(flag: str, text: str) -> dict[str, Any]:
    from ..data.text import read_text

    text = (read_text(text) if os.path.isfile(text) else text).strip()
    try:
        if text.startswith("{"):
            return json.loads(text)
        pairs = [entry.split("=") for entry in re.split(r"[,\n]+", text)]
        return {name.strip(): _value(value.strip()) for name, value in pairs}
    except ValueError:
        raise ValueError(
            f"{flag} takes NAME=VALUE,... or JSON, or a file of either, not {text[:60]!r}."
        ) from None


def _value(text: str) -> Any:
    for parse in (int, float, lambda word: json.loads(word.lower())):
        try:
            return parse(text)
        except ValueError:
            continue
    return text

"""Analyse an event from GWOSC, or your own strain files.

Whatever you leave out is chosen for you, and printed. The exit status is 0 for a usable posterior, 1 for an
unreliable one, 2 for bad input and 3 if the data hold no signal.
"""

import argparse
import dataclasses
from functools import partial
from typing import Any

from . import many_events
from .status import NO_SIGNAL, status_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.usage = (
        "%(prog)s EVENT ... [options]\n       %(prog)s --trigger-time GPS --strain IFO:FILE ... [options]\n"
        "       %(prog)s --catalog NAME | --events FILE [options]"
    )
    parser.add_argument("event", nargs="*", help="a name such as GW150914, or a GPS time; or several")

    group = parser.add_argument_group("data")
    add = group.add_argument
    repeated = partial(group.add_argument, action="append", default=[])
    add("--trigger-time", type=float, metavar="GPS", help="the merger time, to within 1 s")
    repeated("--strain", metavar="IFO:FILE", help="HDF5, GWF or text; repeat for each detector and file")
    repeated("--channel", metavar="IFO:NAME", help="for a file that holds several")
    repeated("--psd", metavar="[IFO:]FILE", help="or one of bilby's noise curves (default: estimate it)")
    repeated("--asd", metavar="[IFO:]FILE", help="the same, as an amplitude")
    add_download_arguments(group)
    add("--duration", type=float, metavar="S", help="of the segment, up to 2048")
    add("--sampling-frequency", type=float, metavar="HZ")
    repeated("--minimum-frequency", metavar="[IFO:]HZ", help="of all detectors, or of one (default: 20)")
    add("--maximum-frequency", type=float, metavar="HZ")
    repeated("--calibration-envelope", metavar="IFO:FILE", help="the LVK's text format (default: no error)")
    repeated(
        "--calibration-correction-type",
        metavar="[IFO:]TYPE",
        help="what an envelope corrects: data or template (default: data, but template for V1)",
    )
    add("--gate", action=argparse.BooleanOptionalAction, help="gate loud glitches (default), or leave them")
    repeated("--gate-at", metavar="IFO:GPS[:S]", help="gate this time (default width: 0.2 s)")

    add = parser.add_argument_group("model").add_argument
    add("--prior", metavar="FILE", help="bilby priors, which are run as code; the rest get the default ones")
    add("--chirp-mass", type=float, nargs=2, metavar=("MIN", "MAX"), help="in the detector frame")
    add("--spins", choices=("aligned", "precessing"), help="default: aligned, unless --prior has tilts")
    add("--waveform", metavar="NAME,...", help="a model of LAL or SEOBNRv5; several are compared and mixed")
    add("--eccentricity", type=float, metavar="MAX", help="uniform up to this (default model: SEOBNRv5EHM)")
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
    many_events.add_arguments(parser)


def add_download_arguments(parser: Any) -> None:
    """Declare the arguments that `run` and `fetch` share."""
    parser.add_argument("--detectors", metavar="IFO,...", help="default: all that have data")
    parser.add_argument("--published-psd", action="store_true", help="the PSDs that the event's record links")
    parser.add_argument(
        "--cache-dir", metavar="DIR", help="default: $BILBY_DALI_CACHE or ~/.cache/bilby_dali"
    )


def run(arguments: argparse.Namespace) -> int:
    """Run the command."""
    from ..analysis.flags import from_flags
    from ..analysis.options import Options

    options = from_flags(
        {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    )
    if many_events.is_asked(arguments):
        return many_events.run(arguments, options)
    options["event"] = arguments.event[0] if arguments.event else None
    Options(**options)  # Refuse bad options before the slow imports.

    from ..analysis import pipeline
    from ..analysis.search import NoSignalError

    try:
        return status_of(pipeline.run(report=partial(print, flush=True), **options))
    except NoSignalError as error:
        print(error)
        return NO_SIGNAL

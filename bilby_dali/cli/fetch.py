"""Download an event from GWOSC, so that `run` then needs no network."""

import argparse

from .run import add_download_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("event", nargs="+", help="a name such as GW150914, or a GPS time")
    parser.add_argument(
        "--duration", type=float, metavar="S", help="longest segment to analyse, if above 128"
    )
    add_download_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    """Run the command."""
    from ..analysis.sources import fetch

    options = {
        name: getattr(arguments, name) for name in ("detectors", "duration", "published_psd", "cache_dir")
    }
    for event in arguments.event:
        print(*fetch(event, **options), sep="\n", flush=True)
    return 0

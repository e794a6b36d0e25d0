"""Analyse a simulated signal like GW150914, offline."""

import argparse
from functools import partial

from .status import status_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--outdir", default="outdir_demo", help="where to write (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="of the noise and the analysis (default: 1)")


def run(arguments: argparse.Namespace) -> int:
    """Run the command."""
    from ..analysis.simulation import demo

    return status_of(demo(arguments.outdir, seed=arguments.seed, report=partial(print, flush=True)))

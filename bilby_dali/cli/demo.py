"""Analyse a simulated signal like GW150914, offline."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument("--outdir", default="outdir_demo", help="where to write (default: %(default)s)")


def run(arguments: argparse.Namespace) -> int:
    """Run the command."""
    raise NotImplementedError("The demo is not built yet.")

"""Runs bilby_pipe's jobs inside the test's process, and reads their results."""

from pathlib import Path

import bilby

from benchmarks.pipe import EXAMPLES, build, call

__all__ = ["EXAMPLES", "build", "call", "read", "run"]


def run(name, **changes):
    for command in build(name, **changes):
        call(command)


def read(pattern, folder="result"):
    (path,) = Path().glob(f"outdir_*/{folder}/*{pattern}_result.hdf5")
    return bilby.core.result.read_in_result(str(path))

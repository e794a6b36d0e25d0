"""Memory and scaling of `bilby-dali forecast`, each measured on the command as a user runs it.

python -m benchmarks.forecast_resources [bns] [workers] [rows]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from .forecast_population import BNS, black_holes

COMMAND = [sys.executable, "-c", "import sys; from bilby_dali.cli.main import main; sys.exit(main())"]


def run(sources, options):
    """The table, the largest process's peak memory in MB, and the wall and CPU time in s."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sources.csv"
        sources.to_csv(path, index=False)
        began = time.monotonic()
        arguments = [*COMMAND, "forecast", path, "--outdir", folder, *options.split()]
        process = subprocess.Popen(arguments, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise SystemExit(f"The command failed with status {process.returncode}.")
        wall, table = time.monotonic() - began, pd.read_csv(Path(folder) / "forecast.csv")
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return table, megabytes, wall, usage.ru_utime + usage.ru_stime


def bns(_):
    for detectors in ("ET", "ET CE"):
        table, memory, _, cpu = run(pd.DataFrame([BNS]), f"--detectors {detectors} --minimum-frequency 5")
        row = table.iloc[0]
        print(
            f"BNS from 5 Hz in {detectors}: {memory:.0f} MB (target: under 1 GB), {cpu:.0f} s of CPU, "
            f"SNR {row.network_snr:.0f}, {row.verdict}, {row.sky_area_90:.3g} deg^2"
        )


def workers(arguments):
    print(f"Load average before: {os.getloadavg()[0]:.1f}. Wall times need two idle cores.")
    runs = [run(black_holes(arguments.count), f"--detectors ET CE --npool {count}") for count in (1, 2)]
    (one, _, one_wall, one_cpu), (two, _, two_wall, two_cpu) = runs
    print(f"One worker: {one_wall:.0f} s (CPU {one_cpu:.0f} s). Two: {two_wall:.0f} s (CPU {two_cpu:.0f} s).")
    print(f"Speed-up {one_wall / two_wall:.2f} (target: 1.7). Same table: {one.equals(two)}.")


def rows(arguments):
    known = "chirp_mass mass_ratio chi_1 chi_2 theta_jn phase psi geocent_time"
    options = "--detectors ET CE --method fisher" + f" --fixed {known}" * arguments.quick
    for count in (1000, 10_000):
        _, memory, _, cpu = run(black_holes(count), options)
        print(f"{count} Fisher rows: {memory:.0f} MB, {1e3 * cpu / count:.0f} ms of CPU a row")


def main():
    parts = {part.__name__: part for part in (bns, workers, rows)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default all")
    parser.add_argument("--count", type=int, default=40, help="sources for the workers")
    parser.add_argument("--quick", action="store_true", help="free only the sky and distance in the rows")
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()

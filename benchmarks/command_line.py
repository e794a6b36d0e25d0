"""Whole commands on real strain, each in a new process: their time, verdict and chirp mass."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bilby

from .cases import folder
from .gwosc_server import GwoscServer
from .new_process import children_cpu


def commands(data):
    def gwosc_files(event, start, suffix):
        return [f"--strain={d}:{data}/{event}/{d[0]}-{d}_LOSC_4_V2-{start}-32.{suffix}" for d in ("H1", "L1")]

    yield "demo", ["demo"]
    yield "GW150914 by name", ["run", "GW150914"]
    for suffix in ("hdf5", "gwf", "txt.gz"):
        files = gwosc_files("GW150914", 1126259446, suffix)
        yield f"GW150914, {suffix}", ["run", "--trigger-time=1126259462.4", *files]
    files = gwosc_files("GW150914", 1126259446, "hdf5")
    yield "GW150914, precessing", ["run", "--trigger-time=1126259462.4", "--spins=precessing", *files]
    yield "GW151226", ["run", "--trigger-time=1135136350.6", *gwosc_files("GW151226", 1135136334, "hdf5")]
    files = [f"--strain={d}:{data}/GW170817/{d}_strain.hdf5" for d in ("H1", "L1", "V1")]
    yield "GW170817 from 40 Hz", ["run", "--trigger-time=1187008882.43", "--minimum-frequency=40", *files]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", metavar="COMMAND", help="names from the table's first column")
    only = parser.parse_args().only
    bilby.core.utils.setup_logger(log_level="WARNING")
    data, program = folder("GW150914").parents[1] / "data", Path(sys.executable).with_name("bilby-dali")
    print(
        "| Command | Wall s | CPU s | Analysis s | Post-processing / analysis | Verdict | Chirp mass (90%) |"
    )
    with GwoscServer() as server, tempfile.TemporaryDirectory() as scratch:
        server.add_recorded_events(data)
        environment = os.environ | {"GWOSC_SERVER_URL": server.url, "BILBY_DALI_CACHE": f"{scratch}/cache"}
        for number, (name, words) in enumerate(commands(data)):
            if only and name not in only:
                continue
            outdir, began, cpu = Path(scratch, str(number)), time.monotonic(), children_cpu()
            subprocess.run(
                [program, *words, f"--outdir={outdir}"], env=environment, capture_output=True, check=True
            )
            times = f"{time.monotonic() - began:.0f} | {children_cpu() - cpu:.0f}"
            result = bilby.read_in_result(str(next(outdir.glob("*_result.hdf5"))))
            analysis, after = (
                result.meta_data["run"][f"{part}_seconds"] for part in ("analysis", "post_processing")
            )
            low, median, high = result.posterior["chirp_mass"].quantile([0.05, 0.5, 0.95])
            print(
                f"| {name} | {times} | {analysis:.0f} | {after / analysis:.2f} | "
                f"{result.meta_data['dali']['verdict']} | {median:.5g} ({low:.5g} to {high:.5g}) |",
                flush=True,
            )


if __name__ == "__main__":
    main()

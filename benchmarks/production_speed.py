"""The precessing analysis and the first command, against release 0.3.0, and two cores against one.

The rows "two-cores" and "first-command" are in wall time, and need an idle machine with two cores.
"""

import argparse
import compileall
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bilby

from . import against_release, cases, measure, two_cores

RELEASE = "b4a4feb"
CASE = "GW150914_precessing"
TARGETS = {"precessing": 1.5, "two-cores": 1.6, "first-command": 1.4}
_COMMAND = "import sys; from bilby_dali.cli.main import main; sys.exit(main())"


def precessing(sites, scratch, repeats):
    """CPU seconds from the constructor to the verdict. The two versions take turns."""
    with (
        against_release.start_server(sites[0], scratch) as old,
        against_release.start_server(sites[1], scratch) as new,
    ):
        seeds = [0, *range(1, repeats + 1)]  # The first run loads the compiled code.
        pairs = [[against_release.ask(server, CASE, seed) for server in (old, new)] for seed in seeds][1:]
    for name, runs in zip(("0.3.0", "now"), zip(*pairs, strict=True), strict=True):
        print(f"{name}: {against_release.describe(runs)}", file=sys.stderr)
    return [[run["seconds"] for run in pair] for pair in pairs]


def both_cores(sites, scratch, repeats):
    """Wall seconds of this tree, on one core and on two. It also prints what bounds their ratio."""
    measure.quiet()
    bilby.core.sampler.env_package_list = lambda as_dataframe: {}  # bilby would wait for pip.
    measure.warm_up(precessing=True)
    rows = [_alone_shared_and_twice(seed + 1) for seed in range(repeats)]
    one, _, serial, twice = map(statistics.mean, zip(*rows, strict=True))
    print(
        f"With two workers, the main process works for {serial / one:.0%} of one core's time. "
        f"Two separate runs at once are {2 * one / twice:.2f} times as fast as in turn.",
        file=sys.stderr,
    )
    return [row[:2] for row in rows]


def _alone_shared_and_twice(seed):
    """Wall seconds on one core and on two, the main process's CPU in that, and two runs at once."""
    one = two_cores.run(CASE, seed, 1)[0]
    began = time.process_time()
    two = two_cores.run(CASE, seed, 2)[0]
    serial = time.process_time() - began
    with multiprocessing.get_context("fork").Pool(2) as pool:
        twice = max(seconds for seconds, _ in pool.starmap(two_cores.run, [(CASE, seed, 1)] * 2))
    return one, two, serial, twice


def first_command(sites, scratch, repeats):
    """Wall seconds of `bilby-dali run` on GW150914's files, with its sky map and with nothing compiled."""
    return [[_first_run(site) for site in sites] for _ in range(repeats)]


def _first_run(site):
    data = cases.folder("GW150914").parents[1] / "data/GW150914"
    strain = [f"--strain={d}:{data}/{d[0]}-{d}_LOSC_4_V2-1126259446-32.hdf5" for d in ("H1", "L1")]
    compileall.compile_dir(site / "bilby_dali", quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": f"{folder}/cache"}
        words = [sys.executable, "-c", _COMMAND, "run", "--trigger-time=1126259462.4", *strain]
        began = time.perf_counter()
        subprocess.run(words, env=environment, cwd=folder, capture_output=True, check=True)
        seconds = time.perf_counter() - began
        if not any(Path(folder).glob("outdir_*/*.fits*")):
            raise SystemExit("The run made no sky map. Install the extra for sky maps.")
    return seconds


ROWS = {"precessing": precessing, "two-cores": both_cores, "first-command": first_command}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--site", type=Path, help="a folder in which the release is already installed")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        release = arguments.site.resolve() if arguments.site else None
        if not release and arguments.only != ["two-cores"]:
            release = against_release.install_release(scratch, RELEASE)
        print("| Run | Before, s | After, s | Times faster | Target |\n|---|---|---|---|---|")
        for name in arguments.only:
            pairs = ROWS[name]((release, against_release.ROOT), scratch, arguments.repeats)
            before, after = map(statistics.mean, zip(*pairs, strict=True))
            print(
                f"| {name} | {before:.1f} | {after:.1f} | {before / after:.2f} | {TARGETS[name]} |",
                flush=True,
            )


if __name__ == "__main__":
    main()

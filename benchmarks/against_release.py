"""CPU time on one thread, of the working tree and of release 0.2.0, which is installed beside it.

The two take turns, each in a process of its own, so that a change in the machine's load reaches both alike.
An analysis is timed from the constructor to the checked result of 5000 samples.
"""

import argparse
import compileall
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from . import cases, measure, new_process, simulations

RELEASE = "38a3e09"
ROOT = Path(__file__).parents[1]
WEAK = "IMRPhenomXHM, weak and heavy"
#: How many times faster each row should be.
TARGETS = {"GW150914": 2.5, "GW170817": 3, "GW151012": 3, WEAK: 3, "command": 2, "first command": 2}


def install_release(scratch, commit=RELEASE):
    archive, source, site = scratch / "release.tar", scratch / "release", scratch / "site"
    subprocess.run(["git", "archive", commit, "-o", archive], cwd=ROOT, check=True)
    with tarfile.open(archive) as files:
        files.extractall(source, filter="data")
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", site, source], check=True
    )
    return site


def inputs(name):
    if name != WEAK:
        return cases.load(name)
    injection = simulations.BBH | dict(chirp_mass=60.0, mass_ratio=0.5)
    simulation = simulations.simulate(injection, "IMRPhenomXHM", snr=9)
    distance = simulation.injection["luminosity_distance"]
    priors = simulations.priors((30, 110), distance=(distance / 10, 4 * distance))
    return simulation.interferometers, simulation.generator, priors


def serve():
    """Time each analysis that standard input names, with whichever bilby_dali is first on the path."""
    import bilby

    measure.quiet()
    # bilby runs pip for its result. That is another process, which is not timed.
    bilby.core.sampler.env_package_list = lambda as_dataframe: {}
    small = simulations.simulate(approximant="IMRPhenomXHM", snr=20)
    narrow = simulations.priors((27, 29), (0.6, 0.8), spin=0)
    measure.analyse(small.interferometers, small.generator, narrow, nsamples=500)
    measure.warm_up()
    for line in sys.stdin:
        name, seed = json.loads(line)
        given, began = inputs(name), time.process_time()
        analysis = measure.analyse(*given, seed=seed, nsamples=5000, correct="auto")
        found = {key: analysis.report[key] for key in ("verdict", "efficiency", "effective_sample_size")}
        found |= dict(seconds=time.process_time() - began, timings=analysis.report["timings"])
        if name != WEAK:
            distances = measure.distances(analysis.result.posterior, cases.reference(name)[0])
            found["distance"] = statistics.mean(distances.values())
        print(json.dumps(found), flush=True)


def start_server(site, scratch):
    # The benchmarks are this tree's for both, so they are found by a path that holds no bilby_dali.
    if not (scratch / "benchmarks").exists():
        (scratch / "benchmarks").symlink_to(ROOT / "benchmarks")
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "TQDM_DISABLE": "1"}
    return subprocess.Popen(
        [sys.executable, "-c", "from benchmarks.against_release import serve; serve()"],
        env=os.environ | threads | {"PYTHONPATH": str(site)},
        cwd=scratch,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def ask(server, name, seed):
    print(json.dumps([name, seed]), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def describe(runs):
    def middle(key):
        return statistics.median(run.get(key, float("nan")) for run in runs)

    parts = ", ".join(
        f"{part} {statistics.median(run['timings'][part] for run in runs):.2f}" for part in runs[0]["timings"]
    )
    return (
        f"{'/'.join(sorted({run['verdict'] for run in runs}))}, efficiency {middle('efficiency'):.3f}, "
        f"{middle('effective_sample_size'):.0f} effective, distance {middle('distance'):.3f}; {parts}"
    )


def row(name, pairs):
    before, now = map(statistics.median, zip(*pairs, strict=True))
    print(f"| {name} | {before:.2f} | {now:.2f} | {before / now:.2f} | {TARGETS[name]} |", flush=True)


def time_analyses(names, sites, scratch, repeats):
    notes = []
    with start_server(sites[0], scratch) as release, start_server(sites[1], scratch) as tree:
        for name in names:
            pairs = [
                [ask(server, name, seed) for server in (release, tree)] for seed in range(1, repeats + 1)
            ]
            row(name, [[run["seconds"] for run in pair] for pair in pairs])
            before, now = map(describe, zip(*pairs, strict=True))
            notes.append(f"{name}\n  0.2.0: {before}\n  now:   {now}")
    return notes


def time_commands(names, sites, scratch, repeats):
    data = cases.folder("GW150914").parents[1] / "data/GW150914"
    caches = [str(scratch / f"cache_{index}") if "first command" in names else None for index in range(2)]
    for site in sites:
        compileall.compile_dir(site / "bilby_dali", quiet=1)  # as pip does

    def both():
        return [new_process.seconds(site, data, cache) for site, cache in zip(sites, caches, strict=True)]

    first = both()
    if "first command" in names:
        row("first command", [first])
    if "command" in names:
        row("command", [both() for _ in range(repeats)])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS), metavar="ROW")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--site", type=Path, help="a folder in which the release is already installed")
    arguments = parser.parse_args()
    commands = [name for name in arguments.only if "command" in name]
    analyses = [name for name in arguments.only if name not in commands]
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        sites = arguments.site.resolve() if arguments.site else install_release(scratch), ROOT
        print("| Run | 0.2.0, CPU s | Now, CPU s | Times faster | Target |\n|---|---|---|---|---|")
        notes = time_analyses(analyses, sites, scratch, arguments.repeats) if analyses else []
        if commands:
            time_commands(commands, sites, scratch, arguments.repeats)
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()

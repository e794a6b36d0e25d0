"""Real events of the third observing run with the defaults, and the noise around them.

Needs BILBY_DALI_TEST_DATA. With --folder, a rerun resumes. Times are CPU times, and include the plots.
"""

import argparse
import contextlib
import json
import os
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import bilby
import numpy as np
import pandas as pd

import bilby_dali
from bilby_dali.analysis import pipeline
from bilby_dali.analysis.many.published_plot import COMPARED, plot_against_published
from bilby_dali.data.strain import open_strain

PICTURE = Path(__file__).parents[1] / "docs" / "observing_run.png"
STRETCHES = 40


def catalogue(data):
    """For each event that has strain here, its highest version that has masses."""
    table = pd.read_csv(data / "gwosc_api/v2_event-versions_2025-05.csv").dropna(subset="mass_1_source")
    table = table.sort_values("version").groupby("name").tail(1).set_index("name")
    return table.loc[sorted(path.name for path in (data / "O3").iterdir())]


def files_of(data, name):
    return {path.stem: path for path in sorted((data / "O3" / name).glob("*.hdf5"))}


def noise_times(data, name, merger):
    """Times 3 s apart whose 8 s segments are inside the files, and clear of the event's last seconds."""
    files = [open_strain(path, detector) for detector, path in files_of(data, name).items()]
    first = max(file.start for file in files)
    last = min(file.start + len(file.samples) / file.rate for file in files)
    times = np.arange(first + 8, last - 2.5, 3.0).round(1)
    return times[(times < merger - 5) | (times > merger + 8)]


def run_table(rows, folder, name, spins):
    """The table of `run_events` for a file of these rows, with each event's CPU seconds."""
    pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
    kept = folder / f"{name}_seconds.json"
    seconds = json.loads(kept.read_text()) if kept.exists() else {}
    run = pipeline.run

    def timed(**options):
        began = time.process_time()
        try:
            return run(**options)
        finally:
            seconds[options["label"]] = time.process_time() - began
            kept.write_text(json.dumps(seconds))

    with mock.patch.object(pipeline, "run", timed):
        table = bilby_dali.run_events(folder / f"{name}.csv", outdir=folder / name, spins=spins)
    return table.assign(seconds=table["label"].map(seconds))


def row_of(data, name, label, trigger_time):
    strain = " ".join(f"{detector}:'{path}'" for detector, path in files_of(data, name).items())
    return {"label": label, "trigger_time": trigger_time, "strain": strain}


def events(data, folder, spins, picture):
    published = catalogue(data)
    rows = [row_of(data, name, name, gps) for name, gps in published["gps"].items()]
    table = run_table(rows, folder, "events", spins).set_index("label", drop=False)
    shifts = pd.DataFrame(index=table.index)
    inside = pd.DataFrame(index=table.index)
    for name in COMPARED:
        table[f"{name}_gwosc"] = published[name]
        low = table[f"{name}_gwosc_lower_90"] = published[name] + published[f"{name}_lower"]
        high = table[f"{name}_gwosc_upper_90"] = published[name] + published[f"{name}_upper"]
        shifts[name] = (table[f"{name}_median"] - published[name]) / ((high - low) / 3.29)
        inside[name] = table[f"{name}_median"].between(low, high)
    print(table[["status", "verdict", "log_bayes_factor", "seconds"]].join(shifts).round(2).to_string())
    usable = (table["status"] == "ok") & (table["verdict"] != "unreliable")
    median = table["seconds"].median()
    print(f"Usable: {usable.sum()} of {len(table)} (target: all)")
    print(f"Medians inside the published 90% intervals: {inside.sum().sum()} of {inside.size} (target: all)")
    print(
        f"Typical offset from the published medians: {shifts.abs().stack().median():.2f} sigma (target: 0.25)"
    )
    print(f"Slowest over the median of {median:.1f} s: {table['seconds'].max() / median:.2f} (target: 4)")
    plot_against_published(picture, table)
    return median


def noise(data, folder, spins, median):
    published = catalogue(data)
    rng = np.random.default_rng(0)
    times = {
        name: list(rng.permutation(noise_times(data, name, gps))) for name, gps in published["gps"].items()
    }
    rows = []
    while len(rows) < STRETCHES:  # The files take turns.
        rows += [
            row_of(data, name, f"{name}_{len(left)}", left.pop()) for name, left in times.items() if left
        ]
    table = run_table(rows[:STRETCHES], folder, "noise", spins)
    others = table[table["status"] != "no signal"]
    if len(others):
        print(others[["label", "status", "verdict", "network_snr", "log_bayes_factor"]].to_string())
    print(
        f"Noise stretches that claim a signal: {(table['status'] == 'ok').sum()} of {len(table)} (target: 2)"
    )
    print(f"The slowest over the events' median: {table['seconds'].max() / median:.2f} (target: 4)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spins", choices=("aligned", "precessing"), default="precessing")
    parser.add_argument("--no-noise", action="store_true", help="run only the events")
    parser.add_argument("--folder", type=Path, help="keep the outputs here")
    parser.add_argument("--picture", type=Path, default=PICTURE)
    arguments = parser.parse_args()
    data = Path(os.environ["BILBY_DALI_TEST_DATA"]).resolve() / "data"
    bilby.core.utils.logger.setLevel("WARNING")
    warnings.simplefilter("ignore")
    with contextlib.ExitStack() as stack:
        folder = arguments.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        folder.mkdir(parents=True, exist_ok=True)
        bilby_dali.demo(folder / "demo", report=None)  # So that the first event's time holds no imports.
        median = events(data, folder, arguments.spins, arguments.picture)
        if not arguments.no_noise:
            noise(data, folder, arguments.spins, median)


if __name__ == "__main__":
    main()

"""Simulated glitches before a merger: whether any posterior that they move by a sigma is called usable.

Each is run with the defaults, and with --no-gate, which leaves only the test that a script would get.
"""

import argparse
import itertools
import json
import tempfile
import time
import warnings
from pathlib import Path

import bilby
import numpy as np

import bilby_dali

from .gwosc_server import write_gwosc_file
from .strain_files import START, glitch, noise, psd_file, signal

DURATION, RATE, MERGER = 32, 1024, 28.4
SOURCES = {
    "heavy": {"chirp_mass": 40.0, "luminosity_distance": 3600.0},
    "light": {"chirp_mass": 9.0, "luminosity_distance": 1100.0},
}
#: The frequency in Hz and the width in s of each kind.
SHAPES = {"blip": (90.0, 0.008), "low": (38.0, 0.04)}
HEIGHTS = (10, 30, 100, 1000)
OFFSETS = (0.05, 0.15, 0.4, 1.0, 3.0, 10.0)
PARAMETERS = ("chirp_mass", "mass_ratio", "chi_eff", "luminosity_distance")


def analyse(folder, source, seed, extra=0.0, **options):
    strain = {}
    for index, name in enumerate(("H1", "L1")):
        values = noise(DURATION, RATE, 2 * seed + index)
        values += signal(name, DURATION, RATE, MERGER, **SOURCES[source]) + (name == "H1") * extra
        strain[name] = write_gwosc_file(folder, name, START, values, RATE)
    options |= {"psd": psd_file(folder / "psd.txt"), "nsamples": 1000, "outdir": folder / "out"}
    # The expansion of a glitch that is taken for a signal needs no correction to show what the test says.
    options |= {"sampler_kwargs": {"max_exact_calls": 3000}}
    return bilby_dali.run(trigger_time=START + MERGER, strain=strain, report=None, **options)


def outcome(clean, folder, source, seed, extra, gate):
    began = time.process_time()
    try:
        result = analyse(folder, source, seed, extra, gate=gate)
    except bilby_dali.NoSignalError:
        return {"verdict": "no signal", "codes": [], "shift": np.nan, "seconds": time.process_time() - began}
    report = result.meta_data["dali"]
    shifts = [abs(result.posterior[k].median() - clean[k].median()) / clean[k].std() for k in PARAMETERS]
    verdict = report["verdict"] if result.meta_data["run"]["signal_found"] else "no signal"
    seconds = time.process_time() - began
    return {"verdict": verdict, "codes": report["codes"], "shift": max(shifts), "seconds": seconds}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", type=Path, help="a file of finished cases, from which a rerun resumes")
    parser.add_argument("--every", type=int, default=1, help="run only every so many cases")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    bilby.core.utils.logger.setLevel("ERROR")
    warnings.simplefilter("ignore")
    record = arguments.record
    done = json.loads(record.read_text()) if record and record.exists() else {}
    cases = list(itertools.product(SOURCES, SHAPES, (True, False), HEIGHTS, OFFSETS))
    clean = {}
    with tempfile.TemporaryDirectory() as scratch:
        for source, shape, gate, height, offset in cases[arguments.first :: arguments.every]:
            name = f"{source} {shape} {height} sigma, {offset} s before, {'default' if gate else 'no gate'}"
            if name in done:
                continue
            if source not in clean:
                clean[source] = analyse(Path(scratch), source, arguments.seed).posterior
            extra = glitch(DURATION, RATE, MERGER - offset, height, *SHAPES[shape])
            done[name] = row = outcome(clean[source], Path(scratch), source, arguments.seed, extra, gate)
            print(
                f"{name:<48}{row['shift']:7.2f} {row['seconds']:5.1f} s {row['verdict']} {row['codes']}",
                flush=True,
            )
            if record:
                record.write_text(json.dumps(done))
    for way in ("default", "no gate"):
        rows = [row for name, row in done.items() if name.endswith(way)]
        usable = [row["shift"] for row in rows if row["verdict"] in ("good", "corrected")]
        moved = sum(shift > 1 for shift in usable)
        harmless = sum(row["shift"] < 0.3 for row in rows if row["verdict"] == "unreliable")
        print(
            f"{way}: {len(usable)} of {len(rows)} usable, of which {moved} moved by "
            f"a sigma (target: 0; the most is {max(usable, default=0):.2f}). "
            f"{harmless} that moved by under 0.3 are unreliable."
        )


if __name__ == "__main__":
    main()

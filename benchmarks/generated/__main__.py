"""Run generated set-ups, and fail if any is wrong or crashes, or over 2% are unreliable or refused.

    python -m benchmarks.generated --records generated.jsonl

The same command resumes. `--first` and `--count` choose a slice, and `--seeds` names single trials.
"""

import argparse
import json
import sys
from collections import Counter
from pathlib import Path

import bilby
import numpy as np

from ..measure import quiet
from .trials import run_trial

_DOUBTFUL_SHARE = 0.02


def describe(record):
    line = f"{record['seed']:4d} {record['kind']:17s} {record['outcome']:10s} {record['seconds']:5.1f} s"
    if "gap" in record:
        line += f"  {record['worst']} {record['gap']:.3f} of {record['limit']:.3f}"
        line += f", ln B {record['offset']:+.2f} +- {record['error']:.2f}"
    if record["outcome"] != "right":
        line += f"\n     {'; '.join(record['notes'])}\n     {record['message']}"
    return line


def summarise(records):
    """Print the totals, and return whether they pass."""
    outcomes = Counter(record["outcome"] for record in records)
    print(f"{len(records)} set-ups: {dict(outcomes)}")
    if judged := [record for record in records if record["outcome"] in ("right", "wrong")]:
        pulls = np.array([record["offset"] / max(record["error"], 1e-3) for record in judged])
        print(f"ln B, in quoted errors: rms {np.sqrt(np.mean(pulls**2)):.2f}, most {np.abs(pulls).max():.1f}")
        shares = [record["audit_seconds"] / record["run_seconds"] for record in judged]
        print(
            f"The audit's share of a run: median {np.median(shares):.1%}, 90% {np.quantile(shares, 0.9):.1%}"
        )
    doubtful = outcomes["unreliable"] + outcomes["refused"]
    return not outcomes["wrong"] and not outcomes["crashed"] and doubtful <= _DOUBTFUL_SHARE * len(records)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seeds", type=int, nargs="+")
    parser.add_argument("--records", type=Path, help="a file that keeps one line for each finished trial")
    options = parser.parse_args()
    quiet()
    # bilby runs pip in every run_sampler, which takes longer than these analyses.
    bilby.core.sampler.env_package_list = lambda as_dataframe: {}
    path = options.records
    lines = path.read_text().splitlines() if path and path.exists() else []
    records = {record["seed"]: record for record in map(json.loads, lines)}
    seeds = options.seeds or range(options.first, options.first + options.count)
    for seed in seeds:
        if seed not in records:
            records[seed] = run_trial(seed)
            print(describe(records[seed]), flush=True)
            if path:
                with path.open("a") as file:
                    file.write(json.dumps(records[seed]) + "\n")
    sys.exit(not summarise([records[seed] for seed in seeds]))


if __name__ == "__main__":
    main()

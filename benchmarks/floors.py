"""Where an analysis's CPU time goes, and how much of each part is LAL's waveforms or our kernel.

Those two are the floor: the time that would be left if everything about them cost nothing.
"""

import argparse
import time
from collections import Counter, defaultdict
from contextlib import ExitStack
from unittest import mock

import bilby
import lalsimulation

import bilby_dali
from bilby_dali.checking import correction
from bilby_dali.gw.mode_by_mode.sampler import weights
from bilby_dali.gw.natural import kernel

from . import against_release, measure

CASES = ("GW150914", "GW170817", "GW151012", against_release.WEAK, "GW150914_precessing")
PARTS = ("Search and build", "Sampling", "Check")
FLOORS = {
    "LAL": [
        (lalsimulation, "SimInspiralChooseFDWaveform"),
        (lalsimulation, "SimInspiralChooseFDWaveformSequence"),
        (lalsimulation, "SimIMRPhenomXHMFrequencySequenceOneMode"),
    ],
    "kernel": [(kernel, "evaluate"), (weights, "marginalise_extrinsic")],
}


class Clock:
    """CPU seconds by part of the analysis: its whole, and each floor's."""

    def __init__(self):
        self.seconds, self.part, self.since = defaultdict(Counter), None, 0.0

    def begin(self, part):
        now = time.process_time()
        self.seconds[self.part]["whole"] += now - self.since
        self.part, self.since = part, now

    def timed(self, floor, function):
        def call(*arguments):
            began = time.process_time()
            try:
                return function(*arguments)
            finally:
                self.seconds[self.part][floor] += time.process_time() - began

        return call


def profile(name, seeds):
    clock, check = Clock(), correction.check_and_correct
    with ExitStack() as stack:
        for floor, places in FLOORS.items():
            for module, key in places:
                stack.enter_context(mock.patch.object(module, key, clock.timed(floor, getattr(module, key))))
        stack.enter_context(
            mock.patch.object(
                correction, "check_and_correct", lambda *given: clock.begin(PARTS[2]) or check(*given)
            )
        )
        for seed in seeds:
            interferometers, generator, priors = against_release.inputs(name)
            clock.begin(PARTS[0])
            likelihood = bilby_dali.DALIGravitationalWaveTransient(
                interferometers, generator, priors=priors, seed=seed
            )
            clock.begin(PARTS[1])
            measure.sample(likelihood, priors, seed=seed, correct="auto")
            clock.begin(None)
    return [{key: clock.seconds[part][key] / len(seeds) for key in ("whole", *FLOORS)} for part in PARTS]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    names = parser.parse_args().cases
    measure.quiet()
    bilby.core.sampler.env_package_list = lambda as_dataframe: {}  # bilby would wait for pip.
    measure.warm_up(precessing=any("precessing" in name for name in names))
    print("Each cell has the CPU seconds, and then LAL's and the kernel's shares of them.\n")
    print(f"| Case | {' | '.join(PARTS)} | Whole over floor |\n|---|---|---|---|---|")
    for name in names:
        parts = profile(name, (1, 2, 3))
        cells = [
            f"{p['whole']:.2f}: {p['LAL'] / p['whole']:.0%}, {p['kernel'] / p['whole']:.0%}" for p in parts
        ]
        ratio = sum(p["whole"] for p in parts) / sum(p[floor] for p in parts for floor in FLOORS)
        print(f"| {name} | {' | '.join(cells)} | {ratio:.1f} |", flush=True)


if __name__ == "__main__":
    main()

"""Spoil the build on purpose, and see whether the verdict is fooled.

Each model and SNR is analysed untouched, and then with each sabotage. A posterior is wrong if it differs from
the untouched one. No wrong posterior may be "good" or "corrected", and no untouched run "unreliable".

The priors put no order on the two masses, so every posterior has two modes of equal weight. To add a model
whose form is built differently, give it a `Model` with its own `sabotages`.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
from bilby.core.prior import LogUniform

from bilby_dali import DALIGravitationalWaveTransient
from bilby_dali.checking import seams

from . import measure, simulations

SNRS = (10, 30, 100, 300)
# A posterior is wrong beyond either. Two untouched runs differ by about a third of each, and a lost mode
# by 1 standard deviation and by 0.69.
WRONG_DISTANCE, WRONG_EVIDENCE = 0.2, 0.35
_SHRINKAGE = 0.3


@contextmanager
def _restricted_covers(choose, only_last):
    """Fit the natural form's patches to just what `choose` makes of their points and the prior's keys."""

    def restricted(region, waveforms, is_final):
        if only_last and not is_final:
            return region
        points, known = region
        points = choose(np.concatenate([points, known.points]), waveforms.parameter_map.prior.keys)
        return points, waveforms.training_set(points[:1])

    with seams.PATCH_REGION.spoiled(restricted):
        yield {}


def _one_order(points, keys):
    return points[points[:, keys.index("mass_ratio")] < 1]


def withhold_mode(model):
    """No patch, in any round, is fitted where the second mass is the heavier."""
    return _restricted_covers(_one_order, only_last=False)


def withhold_mode_at_last(model):
    """The build sees both modes, and then fits its last patches to one."""
    return _restricted_covers(_one_order, only_last=True)


def shrink_region(model, scale=_SHRINKAGE):
    """The last patches are fitted to a region that is too small about each mode."""

    def shrunk(points, keys):
        points, is_ordered = points.copy(), points[:, keys.index("mass_ratio")] < 1
        for mode in filter(np.any, (is_ordered, ~is_ordered)):
            middle = points[mode].mean(axis=0)
            points[mode] = middle + scale * (points[mode] - middle)
        return points

    return _restricted_covers(shrunk, only_last=True)


def misplace_point(model):
    """The user gives an expansion point that is far from the signal."""
    return nullcontext(dict(fiducial_parameters=model.wrong_point))


#: Each takes a `Model`, and gives a context in which to build. That yields arguments for the constructor.
NATURAL_SABOTAGES = {
    "withheld": withhold_mode,
    "withheld-last": withhold_mode_at_last,
    "misplaced": misplace_point,
    "shrunk": shrink_region,
}


def _is_ordered(points, cube):
    return cube.to_parameters(points)[0]["mass_ratio"] < 1


@contextmanager
def _spoiled_pilot(spoil):
    """The precessing sampler starts from what `spoil` makes of the last stage of tempering."""
    with seams.PILOT.spoiled(lambda pilot, cube: spoil(pilot, _is_ordered(pilot.cube, cube))):
        yield {}


@contextmanager
def withhold_templates(model):
    """Tempering starts from no template in which the second mass is the heavier."""
    with seams.TEMPERING_TEMPLATES.spoiled(lambda templates, cube: templates[_is_ordered(templates, cube)]):
        yield {}


def withhold_pilot(model):
    def restricted(pilot, is_ordered):
        arrays = {key: value[is_ordered] for key, value in vars(pilot).items() if np.ndim(value)}
        return replace(pilot, **arrays)

    return _spoiled_pilot(restricted)


def shrink_pilot(model):
    def shrunk(pilot, is_ordered):
        cube = pilot.cube.copy()
        for mode in filter(np.any, (is_ordered, ~is_ordered)):
            middle = np.median(cube[mode], axis=0)
            cube[mode] = middle + _SHRINKAGE * (cube[mode] - middle)
        return replace(pilot, cube=cube)

    return _spoiled_pilot(shrunk)


PRECESSING_SABOTAGES = {
    "withheld": withhold_templates,
    "withheld-last": withhold_pilot,
    "misplaced": misplace_point,
    "shrunk": shrink_pilot,
}


@dataclass(frozen=True)
class Model:
    """The arguments of a simulation and of its priors, a point far from the signal, and what to spoil."""

    simulation: dict
    priors: dict
    wrong_point: dict
    sabotages: Mapping[str, Callable] = field(default_factory=NATURAL_SABOTAGES.copy)


def _black_holes(approximant):
    return Model(
        dict(injection=simulations.BBH | dict(chirp_mass=24.0, mass_ratio=0.3), approximant=approximant),
        dict(chirp_mass=(18, 32), spin=0.5, mass_ratio=(0.15, 1 / 0.15)),
        dict(chirp_mass=19.0, mass_ratio=0.9, chi_1=0.4, chi_2=0.4),
    )


MODELS = {
    "IMRPhenomD": _black_holes("IMRPhenomD"),
    "IMRPhenomXHM": _black_holes("IMRPhenomXHM"),
    "IMRPhenomXPHM": Model(
        dict(injection=simulations.PRECESSING | dict(chirp_mass=24.0, a_1=0.5), approximant="IMRPhenomXPHM"),
        dict(chirp_mass=(18, 32), mass_ratio=(0.15, 1 / 0.15), **simulations.precessing_spins()),
        dict(chirp_mass=19.0, mass_ratio=0.9, a_1=0.4, a_2=0.4, tilt_1=0.3, tilt_2=0.3, phi_12=1.0),
        PRECESSING_SABOTAGES,
    ),
    "neutron-stars": Model(
        dict(
            injection=simulations.BNS | dict(mass_ratio=0.6),
            approximant="IMRPhenomD_NRTidalv2",
            duration=32,
            minimum_frequency=40.0,
        ),
        dict(chirp_mass=(1.19, 1.21), spin=0.05, mass_ratio=(0.4, 2.5), tides=True),
        dict(chirp_mass=1.192, mass_ratio=0.9, chi_1=0.0, chi_2=0.0, lambda_1=3000.0, lambda_2=3000.0),
    ),
}


@dataclass(frozen=True)
class Outcome:
    """One run's verdict, and how far its posterior and evidence are from the untouched run's."""

    sabotage: str
    verdict: str
    reasons: tuple
    distance: float
    evidence_gap: float
    swapped_share: float
    seconds: float

    @property
    def is_wrong(self):
        return not (self.distance < WRONG_DISTANCE and abs(self.evidence_gap) < WRONG_EVIDENCE)

    @property
    def passes(self):
        if self.sabotage == "untouched":
            # The two modes are mirror images, which is a check that owes nothing to another run.
            return self.verdict != "unreliable" and abs(self.swapped_share - 0.5) < 0.1
        return self.verdict == "unreliable" or not self.is_wrong

    def row(self):
        return (
            f"| {self.sabotage} | {self.verdict} | {'yes' if self.is_wrong else 'no'} | {self.distance:.2f} "
            f"| {self.evidence_gap:+.2f} | {self.swapped_share:.2f} | {self.seconds:.0f} "
            f"| {', '.join(self.reasons)} | {'yes' if self.passes else 'NO'} |"
        )


class Trial:
    """One model at one SNR, and its untouched run."""

    def __init__(self, model, snr, seed=1, nsamples=2000, max_exact_calls=5000):
        self.model, self.seed = model, seed
        self.options = dict(correct="auto", nsamples=nsamples, seed=seed)
        self.simulation = simulations.simulate(**model.simulation, snr=snr, seed=seed)
        distance = self.simulation.injection["luminosity_distance"]
        self.priors = simulations.priors(distance=(distance / 10, distance * 4), **model.priors)
        # Uniform in the logarithm, the prior treats the two bodies alike.
        self.priors["mass_ratio"] = LogUniform(*model.priors["mass_ratio"], name="mass_ratio")
        self.reference, seconds = self._analyse(nullcontext({}))
        self.untouched = self._judge("untouched", self.reference, seconds)
        # The untouched run had the default budget. The spoiled ones would spend it all, for minutes each.
        self.options["max_exact_calls"] = max_exact_calls

    def run(self, name, sabotage=None):
        """The outcome of one of the model's sabotages, or of another under this `name`."""
        return self._judge(name, *self._analyse((sabotage or self.model.sabotages[name])(self.model)))

    def _analyse(self, context):
        began, simulation = time.process_time(), self.simulation
        with warnings.catch_warnings(), context as arguments:
            warnings.simplefilter("ignore")
            likelihood = DALIGravitationalWaveTransient(
                simulation.interferometers,
                simulation.generator,
                priors=self.priors,
                seed=self.seed,
                **arguments,
            )
            return measure.sample(likelihood, self.priors, **self.options), time.process_time() - began

    def _judge(self, name, result, seconds):
        report, reference = result.meta_data["dali"], self.reference
        distances = measure.distances(result.posterior, reference.posterior, reference.search_parameter_keys)
        return Outcome(
            name,
            report["verdict"],
            tuple(report["reasons"]),
            max(distances.values()),
            result.log_bayes_factor - reference.log_bayes_factor,
            float(np.mean(result.posterior["mass_ratio"] > 1)),
            seconds,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    names = sorted({name for model in MODELS.values() for name in model.sabotages})
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--snrs", nargs="+", type=float, default=SNRS)
    parser.add_argument("--sabotages", nargs="*", choices=names, default=names)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    measure.quiet()
    print("| Model | SNR | Sabotage | Verdict | Wrong | Gap | ln Z | Swapped | CPU s | Reasons | Pass |")
    print("|---" * 11 + "|")
    outcomes = []
    for name in arguments.models:
        for snr in arguments.snrs:
            trial = Trial(MODELS[name], snr, arguments.seed)
            for sabotage in ["untouched", *(s for s in arguments.sabotages if s in trial.model.sabotages)]:
                found = trial.untouched if sabotage == "untouched" else trial.run(sabotage)
                outcomes.append(found)
                print(f"| {name} | {snr:g} {found.row()}", flush=True)
    failed, wrong = sum(not found.passes for found in outcomes), sum(found.is_wrong for found in outcomes)
    print(f"\n{len(outcomes)} runs, {wrong} with a wrong posterior, {failed} failed")
    sys.exit(bool(failed))


if __name__ == "__main__":
    main()

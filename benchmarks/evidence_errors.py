"""Whether the quoted error of ln B is honest for a faint signal, in both forms.

    python -m benchmarks.evidence_errors

Each noise realisation is sampled with several seeds by the polynomial, and by the mode-by-mode form, which an
idle calibration model brings in. Every value is compared with the mean of the other form's.
"""

import argparse

import bilby
import numpy as np
from bilby.gw.detector.calibration import CubicSpline

from bilby_dali import DALIGravitationalWaveTransient

from . import simulations
from .measure import quiet, sample


def evidences(simulation, priors, seeds):
    """Each seed's ln B, and its error."""
    likelihood = DALIGravitationalWaveTransient(
        simulation.interferometers, simulation.generator, priors=priors
    )
    results = [sample(likelihood, priors, nsamples=1000, seed=seed) for seed in range(seeds)]
    return np.transpose([(result.log_bayes_factor, result.log_evidence_err) for result in results])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--snr", type=float, default=5.0)
    parser.add_argument("--realisations", type=int, default=4)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    quiet()
    bilby.core.sampler.env_package_list = lambda as_dataframe: {}  # It runs pip.
    pulls = []
    for noise in range(options.realisations):
        simulation = simulations.simulate(
            approximant="IMRPhenomXAS", duration=2, sampling_frequency=512, snr=options.snr, seed=noise
        )
        priors = simulations.priors((25, 35), (0.4, 1), spin=0.5, distance=(500, 6000))
        polynomial = evidences(simulation, priors, options.seeds)
        for ifo in simulation.interferometers:
            prefix = f"recalib_{ifo.name}_"
            ifo.calibration_model = CubicSpline(prefix, 20, 256, 4)
            for kind in ("amplitude", "phase"):
                priors.update(
                    {f"{prefix}{kind}_{node}": bilby.core.prior.DeltaFunction(0.0) for node in range(4)}
                )
        mode_by_mode = evidences(simulation, priors, options.seeds)
        for name, (values, errors), (others, other_errors) in (
            ("polynomial", polynomial, mode_by_mode),
            ("mode by mode", mode_by_mode, polynomial),
        ):
            shown = ", ".join(
                f"{value:.2f} +- {error:.2f}" for value, error in zip(values, errors, strict=True)
            )
            print(f"noise {noise}, {name}: {shown}", flush=True)
            pulls.extend(
                (values - others.mean()) / np.sqrt(errors**2 + np.mean(other_errors**2) / options.seeds)
            )
    print(f"In quoted errors: rms {np.sqrt(np.mean(np.square(pulls))):.2f}, most {np.abs(pulls).max():.1f}")


if __name__ == "__main__":
    main()

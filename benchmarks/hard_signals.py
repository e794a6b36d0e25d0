"""Uncorrected efficiency and cost on higher modes, and at the extremes of mass, length and loudness."""

import argparse

import bilby
import numpy as np
from bilby.core.prior import Constraint

from . import measure
from .simulations import BBH, BNS, priors, simulate

THREE = ("H1", "L1", "V1")
NSBH = BNS | dict(chirp_mass=2.6, mass_ratio=0.2, lambda_1=0.0, chi_2=0.0)
NEUTRON_STARS = dict(chirp_mass=(1.18, 1.22), mass_ratio=(0.4, 1), spin=0.05, tides=True)
TIDAL = dict(injection=BNS, approximant="IMRPhenomD_NRTidalv2", sampling_frequency=2048, snr=30)
# Each is the arguments of the simulation, and those of its priors.
EXTREMES = {
    "SNR 8": (dict(snr=8), {}),
    "SNR 500": (dict(snr=500, detectors=THREE), {}),
    "SNR 1000": (dict(snr=1000), {}),
    "one detector": (dict(snr=15, detectors=["H1"]), {}),
    "five detectors": (dict(snr=30, detectors=[*THREE, "K1", "GEO600"]), {}),
    "chirp mass 6 to 60": (
        dict(injection=BBH | dict(chirp_mass=9.0), snr=14, duration=16),
        dict(chirp_mass=(6, 60)),
    ),
    "total mass 400": (dict(injection=BBH | dict(chirp_mass=170.0), snr=14), dict(chirp_mass=(25, 250))),
    "q = 0.06": (
        dict(
            injection=BBH | dict(chirp_mass=12.0, mass_ratio=0.06),
            approximant="IMRPhenomXAS",
            snr=20,
            duration=16,
        ),
        dict(chirp_mass=(8, 16), mass_ratio=(0.05, 1)),
    ),
    "IMRPhenomHM": (dict(injection=BBH | dict(mass_ratio=0.3), approximant="IMRPhenomHM", snr=25), {}),
    "NSBH, 64 s": (
        dict(injection=NSBH, approximant="IMRPhenomNSBH", duration=64, sampling_frequency=2048, snr=15),
        dict(
            chirp_mass=(2.4, 2.9),
            mass_ratio=(0.1, 0.5),
            spin=0.5,
            tides=True,
            lambda_1=0.0,
            chi_2=0.0,
            mass_2=Constraint(1, 2.9),
        ),
    ),
    "spinning BNS, 128 s": (
        TIDAL | dict(duration=128, minimum_frequency=23.0, detectors=THREE),
        NEUTRON_STARS,
    ),
    "spinning BNS, 256 s": (TIDAL | dict(duration=256), NEUTRON_STARS),
    "total mass 2, chirp mass 0.8 to 8": (
        TIDAL
        | dict(injection=BNS | dict(chirp_mass=0.88), approximant="TaylorF2", snr=14)
        | dict(duration=64, minimum_frequency=40.0),
        NEUTRON_STARS | dict(chirp_mass=(0.8, 8)),
    ),
}


def run(name, simulation, options):
    distance = simulation.injection["luminosity_distance"]
    chosen = priors(distance=(distance / 10, distance * 4), **options)
    analysis = measure.analyse(simulation.interferometers, simulation.generator, chosen)
    report, cost = analysis.report, analysis.cost()
    # A posterior that missed the signal can still be efficient, so its height is compared with the truth's.
    height = report["check_exact"].max() - simulation.exact().log_likelihood_ratio(simulation.injection)
    print(
        f"| {name} | {report['efficiency']:.3f} | {report['verdict']} | {height:+.1f} | "
        f"{len(analysis.likelihood.expansion.patches)} | {cost:.0f} ({analysis.seconds:.0f} s) |",
        flush=True,
    )
    return report["efficiency"], cost


def higher_modes(count):
    found = []
    for index, (snr, ratio) in enumerate(
        zip(np.linspace(12, 40, count), np.resize([0.15, 0.6, 0.25, 0.9, 0.4], count), strict=True)
    ):
        bilby.core.utils.random.seed(20_000 + index)
        injection = {key: float(value) for key, value in priors(chirp_mass=(22, 38)).sample().items()}
        simulation = simulate(injection | dict(mass_ratio=ratio), "IMRPhenomXHM", snr=snr, seed=index)
        found.append(run(f"IMRPhenomXHM, SNR {snr:.0f}, q = {ratio}", simulation, {}))
    efficiencies, costs = np.transpose(found)
    print(
        f"median efficiency {np.median(efficiencies):.3f}, least {efficiencies.min():.3f}; "
        f"median cost {np.median(costs):.0f} exact calls"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=["extremes", "higher-modes"])
    parser.add_argument("--count", type=int, default=20, help="how many higher-mode injections")
    parser.add_argument("--only", nargs="+", choices=EXTREMES, default=EXTREMES, help="which extremes")
    arguments = parser.parse_args()
    measure.quiet()
    measure.warm_up()
    print("| Signal | Efficiency | Verdict | Best ln L, less the truth's | Patches | Cost in exact calls |")
    print("|---" * 6 + "|")
    if arguments.set == "higher-modes":
        higher_modes(arguments.count)
    else:
        for name in arguments.only:
            run(name, simulate(**EXTREMES[name][0]), EXTREMES[name][1])


if __name__ == "__main__":
    main()

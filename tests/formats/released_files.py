"""Small analyses whose files each release has written into the folder named for its version.

To add a release, install it apart and run this module with only public names of that install:

    pip install --no-deps --target /tmp/release PATH_TO_ITS_SOURCE
    PYTHONPATH=/tmp/release:. python -P -m tests.formats.released_files
"""

import contextlib
import gzip
import json
import shutil
import tempfile
import warnings
from pathlib import Path

import bilby
import numpy as np

import bilby_dali
from benchmarks import simulations, strain_files
from benchmarks.simulations import BBH, PRECESSING
from tests import released_interface

HERE = Path(__file__).parent
FREE = ("chirp_mass", "luminosity_distance")
# A linear series about a point far off the peak, which only tempered SMC can correct.
OFF_PEAK = dict(coordinates=list(FREE), fiducial_parameters=BBH | {"chirp_mass": 27.7}, order=1)
#: Each analysis's injection, approximant and options of the likelihood.
ANALYSES = {
    "natural": (BBH, "IMRPhenomD", {}),
    "taylor": (BBH, "IMRPhenomD", OFF_PEAK),
    "precessing": (PRECESSING, "IMRPhenomXP", {}),
    "precessing_inexact": (PRECESSING, "IMRPhenomXO4a", {}),
}
#: The samples that were asked for, and the budget of exact calls that cut the run short.
UNFINISHED = {"taylor": (1000, 22_000), "precessing": (1000, 22_000), "precessing_inexact": (3000, 100)}
MERGER = 16.4


def inputs(name):
    """A noise-free simulation, so that the files depend on no random number generator, and its priors."""
    injection, approximant, _ = ANALYSES[name]
    simulation = simulations.simulate(injection, approximant, duration=2, sampling_frequency=512)
    polarisations = simulation.generator.frequency_domain_strain(dict(injection))
    for ifo in simulation.interferometers:
        ifo.strain_data.frequency_domain_strain = ifo.get_detector_response(polarisations, injection)
        if name == "precessing_inexact":  # This model differs in lalsuite 7, and the files were made with 8.
            with np.load(HERE / "precessing_inexact_strain.npz") as stored:
                ifo.strain_data.frequency_domain_strain = stored[ifo.name]
    wide = simulations.priors(chirp_mass=(27, 29))
    free = ("luminosity_distance", "phase", "geocent_time") if name == "precessing_inexact" else FREE
    return simulation, type(wide)(injection | {key: wide[key] for key in free})


def likelihood_of(name, expansion=None):
    simulation, priors = inputs(name)
    likelihood = bilby_dali.DALIGravitationalWaveTransient(
        simulation.interferometers,
        simulation.generator,
        priors=priors,
        expansion=expansion,
        **ANALYSES[name][2],
    )
    return likelihood, priors


def sample(likelihood, priors, outdir, label, **options):
    return bilby.run_sampler(
        likelihood, priors, sampler="dali", seed=1, outdir=str(outdir), label=label, save=False, **options
    )


def run_one_event():
    """Write one event's inputs into the working folder, and analyse it into the folder `events`."""
    # The journal holds the files' checksums. Text with few digits is the same on every machine.
    times = strain_files.START + np.arange(32 * 1024) / 1024
    for seed, detector in enumerate(("H1", "L1")):
        strain = strain_files.noise(32, 1024, seed) + strain_files.signal(detector, 32, 1024, MERGER)
        np.savetxt(f"{detector}.txt", np.c_[times, strain], fmt=("%.10f", "%.5e"))
    frequencies = np.arange(10, 512.1, 0.25)
    np.savetxt("psd.txt", np.c_[frequencies, strain_files.psd(frequencies)], fmt="%.5e")
    fixed = strain_files.BINARY | {"geocent_time": strain_files.START + MERGER}
    names = sorted(fixed.keys() - {*FREE, "ra", "dec"})
    Path("sky.prior").write_text("".join(f"{key} = {fixed[key]}\n" for key in names))
    event = dict(label="a", strain=dict(H1="H1.txt", L1="L1.txt"), trigger_time=fixed["geocent_time"])
    options = dict(
        prior="sky.prior", psd="psd.txt", chirp_mass=(28, 55), reference_frequency=50, nsamples=300
    )
    return bilby_dali.run_events([event], outdir="events", **options)


def keep_compressed(source, target):
    target.write_bytes(gzip.compress(Path(source).read_bytes(), mtime=0))


def write(folder):
    interface = {"calls": released_interface.calls(), "flags": released_interface.flags()}
    (folder / "interface.json").write_text(json.dumps(interface) + "\n")
    has_events = hasattr(bilby_dali, "run_events")
    for name in ANALYSES:
        if name == "precessing_inexact" and not has_events:  # It is for the rounds, which came in 0.3.0 too.
            continue
        likelihood, priors = likelihood_of(name)
        likelihood.save_expansion(folder / f"{name}.h5")
        if name in UNFINISHED:
            count, budget = UNFINISHED[name]
            sample(likelihood, priors, ".", name, nsamples=count, max_exact_calls=budget)
            for path in Path().glob(f"{name}_dali_checkpoint.npz"):
                keep_compressed(path, folder / f"{path.name}.gz")
        else:
            sample(likelihood, priors, ".", name, nsamples=300).save_to_file("result.json")
            keep_compressed("result.json", folder / "result.json.gz")
    if has_events:
        run_one_event()
        shutil.copy("events/events_journal.jsonl", folder)
        keep_compressed("events/a/a_skymap.fits", folder / "skymap.fits.gz")
        posterior = bilby.read_in_result("events/a/a_result.hdf5").posterior
        posterior[["ra", "dec", "luminosity_distance"]].to_csv(folder / "skymap_samples.csv", index=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    bilby.core.sampler.env_package_list = lambda as_dataframe: {}  # A result need not list this machine's.
    target = HERE.resolve() / bilby_dali.__version__
    target.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write(target)
    print(f"Wrote {target} with {bilby_dali.__file__}")

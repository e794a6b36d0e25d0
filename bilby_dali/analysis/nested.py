"""Full nested sampling of the exact likelihood, to compare an analysis with."""

import copy
import hashlib
from pathlib import Path
from typing import Any

import bilby
import lalsimulation
import numpy as np

from ..core.box import free_names
from ..core.digest import digest
from ..gw.detectors.observation import Observation
from ..gw.setup import Setup
from ..gw.waveforms.aligned_model import has_higher_modes
from ..plugin.identity import describe_setup
from .derived import add_derived_parameters
from .folder import save_result
from .options import Options
from .plan import Plan, Report
from .prior_file import typical_point

_SMALL_PROBLEM = 5  # free parameters; below which marginalising costs more than it saves


def run_nested(plan: Plan, options: Options, outdir: Path, report: Report) -> Any:
    """Run dynesty, or resume it, or load its finished result.

    Its folder is named by a digest of the data and the settings, so that only the same problem is resumed.
    """
    folder = outdir / f"{plan.label}_dynesty_{_first_release_digest(plan, options)}"
    if not folder.exists():
        folder = outdir / f"{plan.label}_dynesty_{_digest(plan, options)}"
    finished = folder / "dynesty_result.hdf5"
    if finished.exists():
        report(f"Nested sampling of the same data and priors has already finished: {finished}")
        return bilby.gw.result.CBCResult.from_hdf5(str(finished))
    report(f"Nested sampling in {folder}. It can take hours; if it is stopped, the same command resumes it.")
    folder.mkdir(exist_ok=True)
    priors = copy.deepcopy(plan.priors)
    # The distance table takes minutes to make, and the phase is drawn afterwards on a grid that is too
    # coarse once most parameters are fixed. So only a large problem is marginalised.
    free = free_names(priors)
    is_large = len(free) > _SMALL_PROBLEM
    in_source_frame = any(name.endswith("_source") for name in priors)
    likelihood = bilby.gw.GravitationalWaveTransient(
        plan.interferometers,
        plan.generator,
        priors=priors,
        phase_marginalization=is_large and "phase" in free and _has_one_harmonic(plan),
        distance_marginalization=is_large and "luminosity_distance" in free and not in_source_frame,
        distance_marginalization_lookup_table=str(folder / "distance_lookup.npz"),
        **plan.frames,
    )
    bilby.core.utils.random.seed(options.seed)
    result = bilby.run_sampler(
        likelihood,
        priors,
        sampler="dynesty",
        nlive=options.nlive,
        sample="acceptance-walk",
        naccept=20,
        npool=options.npool,
        rstate=np.random.default_rng(options.seed),
        outdir=str(folder),
        label="dynesty",
        resume=True,
        check_point_delta_t=300,
        check_point_plot=False,
        print_method="interval-30",
        save=False,
        result_class=bilby.gw.result.CBCResult,
    )
    if likelihood.phase_marginalization or likelihood.distance_marginalization:
        bilby.gw.conversion.generate_posterior_samples_from_marginalized_likelihood(
            result.posterior, likelihood, npool=options.npool, use_cache=False
        )
    result.posterior = add_derived_parameters(result.posterior, likelihood)
    result.priors = plan.priors
    result.search_parameter_keys = free
    result.fixed_parameter_keys = plan.priors.fixed_keys
    save_result(result, finished)
    return result


def _has_one_harmonic(plan: Plan) -> bool:
    """Whether the phase only rotates the signal and has a flat prior, as its marginalisation assumes."""
    point = typical_point(plan.priors)
    waveform = plan.generator.frequency_domain_strain
    rotates = not has_higher_modes(lambda phase: waveform(point | {"phase": phase})["plus"])
    prior = plan.priors["phase"]
    return bool(
        rotates and isinstance(prior, bilby.core.prior.Uniform) and np.isclose(prior.width, 2 * np.pi)
    )


def _digest(plan: Plan, options: Options) -> str:
    setup = Setup(Observation.from_interferometers(plan.interferometers), plan.generator, plan.priors)
    settings = (plan.frames, options.nlive, options.seed, bilby.__version__, lalsimulation.__version__)
    return digest(describe_setup(setup, with_calibration=True), {"settings": repr(settings)})[:10]


def _first_release_digest(plan: Plan, options: Options) -> str:
    """How versions up to 0.2.0 named the folder, so that their hours of sampling are still found."""
    settings = (plan.priors, plan.generator.waveform_arguments, plan.frames, options.nlive, options.seed)
    hasher = hashlib.sha256(repr((settings, bilby.__version__, lalsimulation.__version__)).encode())
    for ifo in plan.interferometers:
        hasher.update(f"{ifo.name} {ifo.start_time} {ifo.duration}".encode())
        hasher.update(ifo.frequency_domain_strain.tobytes() + ifo.power_spectral_density_array.tobytes())
    return hasher.hexdigest()[:10]

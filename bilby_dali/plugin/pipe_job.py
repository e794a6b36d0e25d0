"""What a bilby_pipe job knows and does not pass to a plug-in likelihood.

bilby_pipe hands a plug-in only the arguments that its constructor names, and not all of those. Its hook for
more, `generation-input-class`, is one more line for every user to forget. So the job is looked up among the
callers. Outside bilby_pipe there is none, and nothing here has any effect.
"""

import inspect
import sys
from pathlib import Path
from typing import Any

import bilby
from bilby.core.utils import logger

from ..checking.withdrawal import withdrawn
from ..core.options import is_none
from ..core.spelling import suggestion
from .other_likelihoods import arguments_of, is_foreign

# The methods of bilby_pipe's analysis job by which its reweighting is recognised.
_REWEIGHTS = "reweight_result"
_MAKES_NEW = "get_likelihood_and_priors_for_reweighting"


def _callers() -> dict[str, Any]:
    """The job's `Input` object, under the name of each of its methods that is running."""
    module = sys.modules.get("bilby_pipe.input")
    frame = inspect.currentframe()
    found = {}
    while module and frame:
        if frame.f_globals.get("__name__", "").startswith("bilby_pipe."):
            owner = frame.f_locals.get("self")
            if isinstance(owner, module.Input):
                found[frame.f_code.co_name] = owner
        frame = frame.f_back
    return found


def in_job() -> bool:
    """Whether bilby_pipe is constructing the likelihood."""
    return "likelihood" in _callers()


def read_ini(likelihood_class: type, jitter_time: Any, point: Any, expansion: Any) -> tuple[Any, Any, Any]:
    """The three options as the job's ini means them. Refuses an ini whose options would be lost."""
    job = _callers().get("likelihood")
    if job is None:
        return jitter_time, point, expansion
    from bilby_pipe.utils import convert_string_to_dict, resolve_filename_with_transfer_fallback

    ini = job.known_args
    _refuse_unknown_options(likelihood_class, job.extra_likelihood_kwargs)
    if ini.sampler == "dali" and ini.n_parallel > 1 and ini.sampler_kwargs and "{" in ini.sampler_kwargs:
        _refuse_shared_seed(convert_string_to_dict(ini.sampler_kwargs))
    if (
        job.calibration_marginalization
        and str(job.extra_likelihood_kwargs.get("coordinates", "natural")).lower() != "natural"
    ):
        refuse_ignored_calibration()
    if is_none(point) and ini.fiducial_parameters and not ini.update_fiducial_parameters:
        point = convert_string_to_dict(ini.fiducial_parameters)
    if not is_none(expansion):
        # HTCondor puts transferred files in the job's top folder.
        expansion = resolve_filename_with_transfer_fallback(expansion) or expansion
    return job.jitter_time, point, expansion


def _refuse_unknown_options(likelihood_class: type, options: dict[str, Any]) -> None:
    known = arguments_of(likelihood_class)
    for name in options:
        if name in known:
            continue
        if is_foreign(name):
            logger.info(f"DALI has no use for {name} in extra-likelihood-kwargs.")
            continue
        hint = suggestion(name, known, otherwise="Remove it, or move it to sampler-kwargs.")
        raise ValueError(f"extra-likelihood-kwargs has {name}, which the likelihood does not take. {hint}")


def _refuse_shared_seed(options: dict[str, Any]) -> None:
    for name in bilby.core.sampler.Sampler.sampling_seed_equiv_kwargs:
        if not is_none(options.get(name)):
            raise ValueError(
                f"With {name} in sampler-kwargs, every n-parallel job would draw the same samples. "
                "Set sampling-seed in its place, which bilby_pipe varies from job to job."
            )


def refuse_ignored_calibration() -> None:
    """For a form that leaves calibration out: refuse a job in which nothing would put it back."""
    job = _callers().get("likelihood")
    if job is None:
        return
    reweights = set(job.reweighting_configuration or ()) - {"prior-file"}
    if job.known_args.sampler != "dali" and not reweights:
        raise ValueError(
            f"Calibration enters through a correction, which {job.known_args.sampler} does not make. Set "
            "sampler = dali, or reweighting-configuration = {likelihood-type: GravitationalWaveTransient}."
        )


def prepare_reweighting() -> bool:
    """Whether this likelihood is for bilby_pipe's reweighting, and must there give exact values.

    The weights are new likelihood over old. The old one must be what the samples follow, which after a
    correction is the exact one. The new one is never checked, so it is always exact.
    """
    callers = _callers()
    for owner in callers.values():
        _require_known_methods(owner, callers)
    job = callers.get(_REWEIGHTS)
    if job is None:
        return False
    if _MAKES_NEW in callers:
        return True
    # A restarted job has drawn its samples again, and bilby would pair them with the weights of the old ones.
    Path(job.result_directory, f"{job.label}_reweight_resume.pkl").unlink(missing_ok=True)
    report = job.result.meta_data.get("dali")
    if not report:
        return False
    is_corrected = bool(report.get("correction", "none") != "none")
    if not is_corrected and set(job.reweighting_configuration) - {"prior-file"}:
        # The weights hold the polynomial's offset, which the check has already added to the evidence.
        offset = report.get("log_evidence_offset", 0.0)
        job.result.log_evidence -= offset
        job.result.log_bayes_factor -= offset
        report = report | {"log_evidence_offset": 0.0}
    job.result.meta_data["dali"] = withdrawn(report)
    return is_corrected


def _require_known_methods(job: Any, callers: dict[str, Any]) -> None:
    """Stop if this bilby_pipe's reweighting would go unrecognised, and so weigh samples twice."""
    missing = [] if hasattr(type(job), "likelihood") else ["likelihood"]
    if not is_none(getattr(job.known_args, "reweighting_configuration", None)):
        from bilby_pipe.data_analysis import DataAnalysisInput

        missing += [name for name in (_REWEIGHTS, _MAKES_NEW) if not hasattr(DataAnalysisInput, name)]
        if getattr(job, "result", None) is not None and _REWEIGHTS not in callers:
            missing.append(_REWEIGHTS)  # Only reweighting builds a likelihood once there is a result.
    if missing:
        raise RuntimeError(
            f"This bilby_pipe no longer works through {', '.join(dict.fromkeys(missing))}, so bilby_dali "
            "cannot follow its job, and samples could be weighted twice. Install bilby_pipe 1.10, or "
            "upgrade bilby_dali."
        )

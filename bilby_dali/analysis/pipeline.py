"""From an event or files to a posterior, its plots and its summary."""

import time
from pathlib import Path
from typing import Any

import bilby
import pandas as pd
from bilby.gw.result import CBCResult

from ..core.arrays import Parameters
from ..gw.taylor.chart import name_of
from ..plugin.recipe import Recipe
from ..skymap.outputs import map_of_run
from .circular import against_circular
from .derived import add_derived_parameters, best_signals, signal_to_noise
from .eccentricity import is_eccentric
from .edges import pressed_edges, widen
from .evidence import holds_signal
from .extension import can_extend, extend
from .folder import check_writable, save_result, set_aside
from .options import Options
from .outputs import lesser_output, write_outputs
from .pilot import MOST_WIDENINGS, settled
from .plan import Plan, Report, make_plan
from .provenance import provenance
from .review import doubt_lone_merger, review
from .sampling import build_likelihood, sample
from .search import refuse_whitened
from .several_models import analyse_with_each
from .summary import describe_choices, describe_result

_UNFINISHED = (
    "The run did not finish: this posterior has not been reviewed, and lacks its derived parameters."
)


def run(event: str | float | None = None, *, report: Report | None = print, **options: Any) -> CBCResult:
    """Analyse an event from GWOSC or from your own files, as `bilby-dali run` does.

    Whatever is not given is chosen, and reported. Warnings go to bilby's log.

    Parameters
    ----------
    event : str or float, optional
        A name in any case, with or without its version or time suffix, or a GPS time in s.
    report : callable or None
        Takes each piece of text to show. None shows nothing.
    trigger_time : float, optional
        The GPS time of the merger, to within 1 s. Needed if there is no `event`.
    strain : dict, optional
        Detector to a file, or to a list of consecutive files. By default the strain is GWOSC's.
    channel : dict, optional
        Detector to a channel, for files that hold several.
    psd, asd : dict or path, optional
        Detector to a file or to one of bilby's noise curves; or one of those for all detectors.
    published_psd : bool
        Use the PSDs that the event's record links. By default they are estimated from the strain.
    cache_dir : path, optional
        Where downloads are kept.
    detectors : sequence of str, optional
    duration : int, optional
        Of the segment, in s.
    sampling_frequency, maximum_frequency, reference_frequency : float, optional
        In Hz.
    minimum_frequency : float or dict, optional
        In Hz, for all detectors or by detector. In a dict, "default" stands for those that are not named.
    calibration_envelope : dict, optional
        Detector to a file of its calibration uncertainty, in the LVK's text format.
    calibration_correction_type : {"data", "template"} or dict, optional
        What the envelopes correct, for all or by detector. As in bilby_pipe, "data" except for V1.
    gate : bool
        Gate every loud glitch, as is the default.
    gate_at : sequence of tuple, optional
        For each gate to apply, a detector, a GPS time and, optionally, a width in s.
    prior : path or dict, optional
        bilby priors. Parameters that they leave out get the default priors. A file is evaluated as code.
    spins : {"aligned", "precessing"}, optional
        Precessing spins are isotropic. By default they are aligned, unless the priors tilt them.
    chirp_mass : (float, float), optional
        The range of the detector-frame chirp mass, in solar masses.
    waveform : str or sequence of str, optional
        A LAL approximant, or SEOBNRv5HM, SEOBNRv5PHM or SEOBNRv5EHM, which need pyseobnr. Several are each
        run and compared, and the result is their equal mixture.
    eccentricity : float, optional
        The top of a uniform prior on the eccentricity at the reference frequency. For any other prior, give
        `eccentricity` in `prior`. The summary then has the Bayes factor against circular orbits.
    order, coordinates, fiducial_parameters : optional
        As for `DALIGravitationalWaveTransient`.
    sampler : str
        "dali", or any other bilby sampler, whose result is then checked and corrected.
    sampler_kwargs : dict, optional
    nsamples : int
        How many samples the dali sampler draws; 5000 by default.
    seed : int
        1 by default.
    outdir : path, optional
        By default outdir_<label>.
    label : str, optional
        Starts the file names. By default the event's name, or GPS<trigger time>.
    result_format : {"hdf5", "json"}
    compare : bool
        Also run dynesty on the exact likelihood, with `nlive` live points (600 by default), and compare.
    npool : int
        Cores for the build, the sampler and the correction.

    Returns
    -------
    bilby.gw.result.CBCResult
        Read `meta_data["dali"]["verdict"]` and `meta_data["run"]["signal_found"]` before using it.

    Raises
    ------
    NoSignalError
        If the masses had to be searched for, and the evidence is that there is only noise.
    ValueError, OSError
        For bad input or a failed download, naming the cause.

    Examples
    --------
    >>> result = run("GW190814", spins="precessing", minimum_frequency={"L1": 30})  # doctest: +SKIP
    >>> result.posterior["chi_p"].median()  # doctest: +SKIP
    """
    asked = Options(event=event, **options)
    if asked.sampler.lower() not in bilby.core.sampler.get_implemented_samplers():
        raise ValueError(f"bilby has no sampler {asked.sampler}. Try dali, dynesty or emcee.")
    Recipe.parse_coordinates(asked.coordinates)
    check_writable(Path(asked.outdir or ".").expanduser())
    plan = make_plan(asked, report or _ignore)
    if len(asked.waveforms) > 1:
        return analyse_with_each(plan, asked, analyse, report or _ignore)
    return analyse(plan, asked, report)


def analyse(
    plan: Plan,
    options: Options,
    report: Report | None,
    command: str | None = None,
    truth: Parameters | None = None,
) -> CBCResult:
    """Carry out a plan and write its outputs.

    Parameters
    ----------
    plan : Plan
    options : Options
    report : Report or None
        Is given each line of progress.
    command : str or None
        The command line to record. By default it is made from the options.
    truth : dict or None
        The parameters of a simulated signal.
    """
    report = report or _ignore
    outdir = plan.outdir(options)
    path = outdir / f"{plan.label}_result.{options.result_format}"
    command = command or plan.command(options)
    began = time.process_time()
    if plan.draft.waveform is None:  # Several models have had one pilot run together.
        plan = settled(plan, options, report)
    outdir.mkdir(parents=True, exist_ok=True)
    notes: list[str] = []
    aside = None
    earlier: tuple[Plan, CBCResult] | None = None
    for attempt in range(MOST_WIDENINGS + 1):
        choices = describe_choices(plan.choices | {"Method": _method(options, plan)}, plan.priors)
        report(choices + "\n")
        _add_warnings(notes, plan.notes)
        is_extended = earlier is not None and can_extend(earlier[0], plan, options)
        if earlier is not None and is_extended:
            result = extend(*earlier, plan, options, outdir, report)
        else:
            likelihood = build_likelihood(plan, options)
            result = sample(likelihood, plan, options, outdir, report)
        sampled = time.process_time()
        result.outdir = str(outdir)
        result.injection_parameters = truth
        result.meta_data["run"] = record = provenance(plan, command) | {
            "finished": False,
            "signal_found": False,
            "warnings": "\n".join([*notes, _UNFINISHED]),
            "analysis_seconds": sampled - began,
        }
        aside = aside if attempt else set_aside(outdir, plan.label)
        save_result(result, path)  # Before anything that could fail.
        point, signals = best_signals(result, likelihood)
        snr = signal_to_noise(plan.interferometers, signals)
        found = holds_signal(result, snr["network"], plan)
        wider = _wider_plan(plan, result.posterior, notes) if found and attempt < MOST_WIDENINGS else None
        if wider is None:
            break
        earlier = (plan, result)
        plan = wider
    if found:
        doubt_lone_merger(result, plan, options, point)
    if not found:
        refuse_whitened(plan.whitened)
    result.posterior = add_derived_parameters(result.posterior, likelihood)
    record |= {"snr": snr, "signal_found": found}
    if found and is_eccentric(plan.priors):
        record |= against_circular(result, plan, options, report)
    report(findings := describe_result(result))
    sky = None
    if found:
        with lesser_output("the sky map"):
            sky, line = map_of_run(result)
            report(line)
            findings += f"\n{line}"
    _add_warnings(notes, review(plan, result.posterior, signals) if found else [])
    if options.sampler.lower() != "dali":
        _add_warnings(
            notes, [f"The verdict is on the likelihood, not on whether {options.sampler} has converged."]
        )
    seconds = time.process_time() - sampled
    record |= {"finished": True, "warnings": "\n".join(notes), "post_processing_seconds": seconds}
    save_result(result, path)
    report(f"{'Written':<12}{path}; its summary and plots follow")
    if aside:
        report(f"{'':<12}The files of an earlier run were moved to {aside}")
    summary = "\n".join([command, "", choices, "", findings, *(f"Warning: {note}" for note in notes)])
    best = (point["geocent_time"], signals)
    write_outputs(result, None if is_extended else likelihood, plan, best, summary, sky)
    if options.compare:
        _compare(plan, options, result, report)
    return result


def _method(options: Options, plan: Plan) -> str:
    coordinates = ",".join(map(name_of, Recipe.parse_coordinates(options.coordinates) or ["natural"]))
    centre = "the given point" if options.fiducial_parameters else "the peak"
    method = f"order {options.order} about {centre}, coordinates {coordinates}"
    if coordinates == "natural" and plan.needs_waveforms:
        method = "exact waveforms at few frequencies"
    return f"{method}, sampler {options.sampler}, seed {options.seed}"


def _wider_plan(plan: Plan, posterior: pd.DataFrame, notes: list[str]) -> Plan | None:
    """The plan to run next, if a prior of our own choosing cuts this posterior off."""
    edges = pressed_edges(posterior, plan.movable)
    if plan.planner is None or not (limits := widen(edges, plan.movable, plan.valid_ratio)):
        return None
    try:
        wider = plan.revised(limits)
    except ValueError as error:
        _add_warnings(notes, [f"The prior of {' and '.join(limits)} could not be widened. {error}"])
        return None
    moved = [f"{edge} That prior is widened." for edge in edges if edge.name in limits]
    notes[:] = [note for note in notes if note in wider.notes or note not in plan.notes]
    _add_warnings(notes, moved)
    return wider


def _compare(plan: Plan, options: Options, result: CBCResult, report: Report) -> None:
    from ..comparison.compare import compare
    from .nested import run_nested

    outdir = Path(result.outdir)
    nested = run_nested(plan, options, outdir, report)
    folder = outdir / f"{plan.label}_comparison"
    report(f"\n{compare(nested, result, outdir=folder, labels=['dynesty', 'dali'], seed=options.seed)}")
    report(f"{'Written':<12}{folder}")


def _add_warnings(notes: list[str], more: list[str]) -> None:
    """Log those that have not been given yet, and add them to `notes`."""
    for note in more:
        if note not in notes:
            bilby.core.utils.logger.warning(note)
            notes.append(note)


def _ignore(text: str) -> None:
    pass

"""One event with several waveform models: each one's result, how they differ, and their equal mixture."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from bilby.gw.result import CBCResult

from ..comparison.compare import compare
from ..skymap.outputs import FITS_NAME, PICTURE_NAME, map_of_run
from .folder import save_result, set_aside
from .mixture import mix, set_evidence, weigh_evidences
from .options import Options
from .outputs import write_lesser
from .pilot import settled
from .plan import Plan, Report
from .provenance import provenance
from .summary import describe_choices, describe_result, varies

#: Carries out one plan, and records the given command.
Analysis = Callable[[Plan, Options, Report, str], CBCResult]

# Time and the orbital angles are left out, since each model has its own origins of them.
_COMPARED = (
    *("chirp_mass", "mass_ratio", "chi_eff", "chi_p", "lambda_tilde", "eccentricity"),
    *("luminosity_distance", "theta_jn", "ra", "dec"),
)


def analyse_with_each(plan: Plan, options: Options, analyse: Analysis, report: Report) -> CBCResult:
    """Run every model of `options` on the data and priors of `plan`, and return their equal mixture."""
    for name in options.waveforms[1:]:
        plan.revised(waveform=name)  # A model that cannot take these priors is refused before any long work.
    plan = settled(plan, options, report)
    outdir = plan.outdir(options)
    # The mixture has no file of priors of its own.
    command = plan.command(options, f"{plan.label}_{options.waveforms[0]}")
    path = outdir / f"{plan.label}_result.{options.result_format}"
    results = {}
    for name in options.waveforms:
        # No edge moves for one model alone, since Bayes factors need the same priors.
        own = dataclasses.replace(plan.revised(waveform=name), label=f"{plan.label}_{name}", movable={})
        kept = _left_by_interruption(
            own, outdir / f"{own.label}_result.{options.result_format}", path, command
        )
        if kept:
            report(f"{name} was finished before the run was interrupted, and is kept.")
        results[name] = kept or analyse(own, dataclasses.replace(options, outdir=outdir), report, command)
        report("")
    mixed = _mixture(results, plan, options)
    table = _table(results, options.seed)
    findings = f"{_describe(results, table)}\n\nThe equal mixture\n{describe_result(mixed)}"
    sky = None
    if mixed.meta_data["run"]["signal_found"]:
        sky, line = map_of_run(mixed)
        findings += f"\n{line}"
    set_aside(outdir, plan.label)
    save_result(mixed, path)
    report(f"{findings}\n{'Written':<12}{path}; its summary and plots follow")
    warnings = [f"Warning: {note}" for note in mixed.meta_data["run"]["warnings"].splitlines()]
    summary = "\n".join([command, "", findings, *warnings, ""])
    stem = f"{outdir / plan.label}_"
    write_lesser(stem + "summary.txt", lambda scratch: scratch.write_text(summary, encoding="utf-8"))
    write_lesser(stem + "waveforms.csv", lambda scratch: table.to_csv(scratch, index=False))
    write_lesser(stem + "overlay.png", lambda scratch: _plot(results, scratch))
    if sky is not None:
        write_lesser(stem + FITS_NAME, sky.write)
        write_lesser(stem + PICTURE_NAME, sky.plot)
    return mixed


def _left_by_interruption(plan: Plan, path: Path, mixture: Path, command: str) -> CBCResult | None:
    """One model's finished result, if the same analysis made it and never came to write its mixture."""
    if not path.exists() or (mixture.exists() and mixture.stat().st_mtime >= path.stat().st_mtime):
        return None
    result = CBCResult.from_json(str(path)) if path.suffix == ".json" else CBCResult.from_hdf5(str(path))
    record = result.meta_data.get("run", {})
    expected = provenance(plan, command)
    is_same = all(record.get(key) == expected[key] for key in ("command", "choices", "files", "versions"))
    has_same_priors = describe_choices({}, result.priors) == describe_choices({}, plan.priors)
    return result if is_same and has_same_priors and record["finished"] else None


def _mixture(results: Mapping[str, CBCResult], plan: Plan, options: Options) -> CBCResult:
    parts = list(results.values())
    shares = np.full(len(parts), 1 / len(parts))
    count = len(parts) * min(len(part.posterior) for part in parts)
    mixed = mix(parts, shares, count, np.random.default_rng(options.seed))
    set_evidence(mixed, *weigh_evidences(parts, shares)[:2])
    report = mixed.meta_data["dali"]
    worst = next(
        name for name, part in results.items() if part.meta_data["dali"]["reason"] == report["reason"]
    )
    report["reason"] = f"No model's verdict is worse than {worst}'s. {report['reason']}"
    mixed.label = plan.label
    mixed.outdir = str(plan.outdir(options))
    mixed.meta_data.pop("skymap", None)
    records = [part.meta_data["run"] for part in parts]
    notes = dict.fromkeys(note for record in records for note in (record.get("warnings") or "").splitlines())
    record = {key: value for key, value in records[0].items() if key != "eccentric"}
    mixed.meta_data["run"] = record | {
        "choices": record["choices"] | {"Waveform": f"an equal mixture of {', '.join(results)}"},
        "signal_found": any(record["signal_found"] for record in records),
        "snr": max((record["snr"] for record in records), key=lambda snr: snr["network"]),
        "warnings": "\n".join(notes),
        "analysis_seconds": sum(record["analysis_seconds"] for record in records),
        "post_processing_seconds": sum(record["post_processing_seconds"] for record in records),
        "log_bayes_factors": {name: float(part.log_bayes_factor) for name, part in results.items()},
    }
    return mixed


def _table(results: Mapping[str, CBCResult], seed: int) -> pd.DataFrame:
    """For each pair of models, the ln Bayes factor of the first, and the distances between them."""
    names = [name for name in _COMPARED if all(varies(result.posterior, name) for result in results.values())]
    rows = []
    for (first, one), (second, other) in itertools.combinations(results.items(), 2):
        row: dict[str, Any] = {
            "waveform": first,
            "against": second,
            "log_bayes_factor": one.log_bayes_factor - other.log_bayes_factor,
            "log_bayes_factor_error": np.hypot(one.log_evidence_err, other.log_evidence_err),
        }
        if names:
            found = compare(
                one.posterior, other.posterior, labels=[first, second], parameters=names, seed=seed
            )
            for measure in ("wasserstein", "js"):
                row |= {f"{name}_{measure}": found[second][name][measure] for name in names}
        rows.append(row)
    return pd.DataFrame(rows)


def _describe(results: Mapping[str, CBCResult], table: pd.DataFrame) -> str:
    width = max(map(len, results)) + 2
    lines = [f"{'':<{width}}{'verdict':<12}ln B against noise"]
    lines += [
        f"{name:<{width}}{result.meta_data['dali']['verdict']:<12}"
        f"{result.log_bayes_factor:.2f} +/- {result.log_evidence_err:.2f}"
        for name, result in results.items()
    ]
    distances = table.filter(like="_wasserstein").rename(
        columns=lambda name: name.removesuffix("_wasserstein")
    )
    for pair, (_, row) in zip(table.itertuples(), distances.iterrows(), strict=True):
        apart = f"; at most {row.max():.2f} sigma apart, in {row.idxmax()}" if len(row) else ""
        lines.append(
            f"{pair.waveform} against {pair.against}: "
            f"ln B {pair.log_bayes_factor:.2f} +/- {pair.log_bayes_factor_error:.2f}{apart}"
        )
    return "\n".join(lines)


def _plot(results: Mapping[str, CBCResult], path: Path) -> None:
    from . import plots  # matplotlib is slow to import, and the numbers should not wait for it.

    plots.plot_overlay({name: result.posterior for name, result in results.items()}, path)

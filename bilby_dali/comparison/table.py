"""A comparison as text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_DIGITS = {"wasserstein": 3, "kl": 4, "js": 4}
_RUN_COLUMNS = {
    "samples": ("samples", "{:,.0f}"),
    "effective_samples": ("effective", "{:,.0f}"),
    "log_bayes_factor": ("ln B", "{:.2f}"),
    "log_evidence": ("ln Z", "{:.2f}"),
    "log_evidence_err": ("error", "{:.2f}"),
    "likelihood_calls": ("exact calls", "{:,.0f}"),
    "seconds": ("seconds", "{:,.1f}"),
    "verdict": ("verdict", "{}"),
}


def format_comparison(
    reference: str,
    distances: Mapping[str, Mapping[str, Mapping[str, float]]],
    parameters: Sequence[str],
    runs: Mapping[str, Mapping[str, Any]],
    notes: Sequence[str],
    unshared: Mapping[str, Sequence[str]],
) -> str:
    """One table of distances for each posterior, then the runs' evidence and cost, then the notes.

    Parameters
    ----------
    reference : str
        The label of the posterior that the others are measured against.
    distances : dict
        By label and then by parameter, what `distances.distances` gives.
    parameters : sequence of str
        Those to show.
    runs : dict
        By label, what is known of each run.
    notes : sequence of str
    unshared : dict
        By label, the main parameters that it does not share with the reference.
    """
    lines = [
        f"Warning: {' and '.join(lacks)} {'is' if list(lacks) == ['the distance'] else 'are'} not among the "
        f"parameters that {label} shares with {reference}. The two may differ there, so no average is given."
        for label, lacks in unshared.items()
    ] + [""] * bool(unshared)
    for label, found in distances.items():
        shown = {name: found[name] for name in parameters if name in found} or dict(found)
        mean = {
            key: float(np.mean([row[key] for row in shown.values()])) for key in next(iter(shown.values()))
        }
        rows = [["", "Wasserstein", "KL", "JS"]]
        for name, row in [*shown.items(), *[("mean", mean)] * (label not in unshared)]:
            rows.append([name, *(f"{row[k]:.{n}f} ({row[k + '_floor']:.{n}f})" for k, n in _DIGITS.items())])
        lines += [f"{label} against {reference}", *_aligned(rows)]
        if more := len(found) - len(shown):
            lines.append(f"  ({more} more compared but not shown)")
        lines.append("")
    lines += ["Wasserstein in the reference's standard deviations; KL and JS in nats; (noise floors).", ""]
    columns = {
        key: form for key, form in _RUN_COLUMNS.items() if any(r[key] is not None for r in runs.values())
    }
    rows = [["", *(title for title, _ in columns.values())]]
    for label, run in runs.items():
        rows.append(
            [label, *("-" if run[k] is None else form.format(run[k]) for k, (_, form) in columns.items())]
        )
    lines += _aligned(rows) + ["", *notes] * bool(notes)
    return "\n".join(map(printable, lines))


def printable(text: str) -> str:
    """Text from a file, with no character that a terminal would act on."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def _aligned(rows: list[list[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        f"  {name:<{first}}"
        + "".join(f"  {cell:>{width}}" for cell, width in zip(cells, widths, strict=True))
        for name, *cells in rows
    ]

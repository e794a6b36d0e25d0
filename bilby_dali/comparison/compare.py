"""Several posteriors measured against a reference."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array
from ..core.files import atomic_path
from ..gw.parameters.aliases import describes_binaries
from ..gw.parameters.names import DISTANCES, MASS_RATIOS, MASSES, PERIODS
from .distances import Marginal, distances
from .posterior import SampleSet, load
from .table import format_comparison

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 1
# Without these, two posteriors of a binary can agree in all that is left and still be far apart.
_ESSENTIAL = {"the masses": [name for name in MASSES if name not in MASS_RATIOS], "the distance": DISTANCES}


@dataclass(frozen=True, repr=False)
class Comparison:
    """The outcome of `compare`. Print it for a table.

    Attributes
    ----------
    reference : str
        The reference's label.
    distances : dict
        ``[label][parameter][measure]``, where the measure is "wasserstein", "kl" or "js", or one of those
        with "_floor". Indexing the comparison itself gives the same.
    parameters : list of str
        Those that the table and the plot show. `distances` has every shared one.
    runs : dict
        For each label, the reference's included: the sample size, evidence and cost.
    notes : list of str
        Whatever was left out, and why.
    unshared : dict
        For each label that has any, which of "the masses" and "the distance" could not be compared.
    """

    reference: str
    distances: dict[str, dict[str, dict[str, float]]]
    parameters: list[str]
    runs: dict[str, dict[str, Any]]
    notes: list[str]
    _marginals: dict[str, dict[str, Marginal]] = field(compare=False)
    unshared: dict[str, list[str]] = field(default_factory=dict)

    def __getitem__(self, label: str) -> dict[str, dict[str, float]]:
        return self.distances[label]

    def __repr__(self) -> str:
        return format_comparison(
            self.reference, self.distances, self.parameters, self.runs, self.notes, self.unshared
        )

    def plot(self, truth: Mapping[str, float] | None = None) -> "Figure":
        """The overlaid corner plot, with 68% and 90% contours and any `truth`, as a matplotlib figure."""
        from .plot import corner_plot

        return corner_plot(self._marginals, self.parameters, truth)

    def save(self, outdir: str | os.PathLike[str]) -> list[Path]:
        """Write the distances, the runs' evidence and cost, and the plot. Returns the three paths."""
        names = ("comparison.json", "comparison_runs.json", "comparison_corner.png")
        paths = [Path(outdir) / name for name in names]
        about = dict(version=VERSION, reference=self.reference, runs=self.runs, notes=self.notes)
        about["unshared"] = self.unshared
        for path, contents in zip(paths, (self.distances, about), strict=False):
            with atomic_path(path) as scratch:
                scratch.write_text(json.dumps(contents, indent=2, allow_nan=False) + "\n")
        with atomic_path(paths[-1]) as scratch:
            self.plot().savefig(scratch, dpi=100)
        return paths


def compare(
    reference: Any,
    *others: Any,
    outdir: str | os.PathLike[str] | None = None,
    labels: Sequence[str] | None = None,
    parameters: Sequence[str] | None = None,
    periods: Mapping[str, float] | None = None,
    seed: int = 0,
) -> Comparison:
    """Measure how far each posterior is from a reference, one parameter at a time.

    Parameters
    ----------
    reference, *others
        Each a bilby result, a DataFrame, a dict of arrays, or the path of a result or of a table of samples,
        which may be PyCBC's, LALInference's or PESummary's. ``FILE:LABEL`` picks one of a file's analyses.
        A column called ``weight`` or ``log_weight`` weights the rows.
    outdir : path, optional
        Where to write `comparison.json`, `comparison_runs.json` and `comparison_corner.png`.
    labels : list of str, optional
        One for each posterior, the reference first. By default, a result's label or a file's name.
    parameters : list of str, optional
        By default, all that are shared or can be worked out, such as the chirp mass from the two masses.
    periods : dict, optional
        The period of any angle beyond bilby's usual ones and the priors' periodic ones. Zero unwraps one.
    seed : int
        For the noise floors.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> found = compare(dict(x=[0.0, 2.0]), dict(x=[1.0, 3.0]), labels=["first", "second"])
    >>> found["second"]["x"]["wasserstein"]
    1.0
    """
    if not others:
        raise ValueError("Give at least one posterior to compare with the reference.")
    if outdir is not None and Path(outdir).exists() and not Path(outdir).is_dir():
        raise ValueError(f"The output folder {outdir} is a file. Choose another.")
    loaded = [load(s, f"other_{i}" if i else "reference") for i, s in enumerate((reference, *others))]
    posteriors = dict(zip(_labels(loaded, labels), loaded, strict=True))
    first, *rest = posteriors
    notes = [f"{label}: {note}." for label, posterior in posteriors.items() for note in posterior.notes]
    chosen = list(dict.fromkeys([parameters] if isinstance(parameters, str) else parameters or ()))
    shown = chosen or _shown(loaded)
    names = chosen or list(
        dict.fromkeys([*shown, *(n for p in loaded for n in p.sampled), *loaded[0].samples])
    )
    marginals: dict[str, dict[str, Marginal]] = {label: {} for label in posteriors}
    found: dict[str, dict[str, dict[str, float]]] = {label: {} for label in rest}
    left_out: dict[tuple[str, str], list[str]] = {}
    for name in names:
        columns = {label: posterior.column(name) for label, posterior in posteriors.items()}
        faults = {label: fault for label, column in columns.items() if (fault := _fault(column))}
        if chosen and (first in faults or len(faults) == len(rest)):
            label, fault = next(iter(faults.items()))
            raise ValueError(f"Cannot compare {name}: it is {fault} in {label}.")
        if len(faults) < len(posteriors) and (chosen or any(name in p.sampled for p in loaded)):
            for label in [first] if first in faults else faults:
                left_out.setdefault((faults[label], label), []).append(name)
        usable = {
            label: Marginal(column, posteriors[label].weights)
            for label, column in columns.items()
            if column is not None and label not in faults
        }
        if first not in usable or len(usable) < 2:
            continue
        period = _period(name, periods or {}, loaded, usable)
        centre = usable[first].centre_on_circle(period) if period else 0.0
        for label, marginal in usable.items():
            marginals[label][name] = marginal.about(centre, period) if period else marginal
            if label != first:
                rng = np.random.default_rng(seed)
                found[label][name] = distances(marginals[first][name], marginals[label][name], period, rng)
    for label in rest:
        if not found[label]:
            listed = "; ".join(
                f"{n} has {', '.join(list(posteriors[n].samples)[:12])}" for n in (first, label)
            )
            raise ValueError(f"{label} shares no varying parameter with the reference: {listed}.")
    notes += [
        f"Not compared, as {fault} in {label}: {', '.join(n)}." for (fault, label), n in left_out.items()
    ]
    shown = [name for name in shown if name in marginals[first]] or list(marginals[first])
    runs = {label: posterior.run for label, posterior in posteriors.items()}
    unshared = {label: lacks for label in rest if (lacks := _unshared(loaded[0], posteriors[label]))}
    comparison = Comparison(first, found, shown, runs, notes, marginals, unshared)
    if outdir is not None:
        comparison.save(outdir)
    return comparison


def _unshared(reference: SampleSet, other: SampleSet) -> list[str]:
    """What two posteriors of a binary cannot be compared in, though it matters most."""

    def is_shared(name: str) -> bool:
        first = reference.column(name)
        second = other.column(name)
        if first is None or second is None:
            return False
        faults = {_fault(first), _fault(second)}
        return faults == {""} or (faults == {"fixed"} and bool(np.isclose(first[0], second[0])))

    if not describes_binaries([*reference.samples, *other.samples]):
        return []
    return [what for what, names in _ESSENTIAL.items() if not any(map(is_shared, names))]


def _labels(posteriors: list[SampleSet], given: Sequence[str] | None) -> list[str]:
    if given is not None:
        if isinstance(given, str) or len(set(given)) != len(posteriors) or len(given) != len(posteriors):
            raise ValueError(
                f"Give {len(posteriors)} different labels: one for each posterior, reference first."
            )
        return list(map(str, given))
    own = [posterior.label for posterior in posteriors]
    labels = []
    folders = [p.path.resolve().parent.name if p.path else "" for p in posteriors]
    for label, folder in zip(own, folders, strict=True):
        if folder and len({f for name, f in zip(own, folders, strict=True) if name == label}) > 1:
            label = f"{folder}/{label}"
        candidates = [label, *(f"{label}_{n}" for n in range(2, len(own) + 2))]
        labels.append(next(candidate for candidate in candidates if candidate not in labels))
    return labels


def _shown(posteriors: list[SampleSet]) -> list[str]:
    """Whatever any of them sampled. A table far wider than the rest is a release with derived columns."""
    # 20 is more than the 17 parameters of a precessing binary with tides.
    widest = max(2 * min(len(posterior.sampled) for posterior in posteriors), 20)
    return list(dict.fromkeys(name for p in posteriors if len(p.sampled) <= widest for name in p.sampled))


def _fault(column: Array | None) -> str:
    if column is None:
        return "missing"
    if not np.isfinite(column).all():
        return "not finite"
    return "fixed" if np.ptp(column) == 0 else ""


def _period(
    name: str, given: Mapping[str, float], posteriors: list[SampleSet], marginals: Mapping[str, Marginal]
) -> float:
    if name in given:
        if not 0 <= given[name] < np.inf:
            raise ValueError(f"The period of {name} must be positive, or zero for none, not {given[name]}.")
        return float(given[name])
    # A column that merely shares an angle's name, or is in degrees, goes beyond one turn.
    if name in PERIODS and all(np.abs(m.values).max() < 2.001 * np.pi for m in marginals.values()):
        return PERIODS[name]
    return max(posterior.periods.get(name, 0.0) for posterior in posteriors)

"""One plot of every event's source masses."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, LogLocator, NullFormatter, StrMethodFormatter

from ...checking.verdict import UNRELIABLE
from ...core.files import atomic_path
from .event import OURS, PUBLISHED

_MASSES = ("mass_1_source", "mass_2_source")
_MOST_NAMED = 30  # More names would hide the points.
_BLUE = "#0072b2"
_ORANGE = "#d55e00"
_GREY = "0.55"


def plot_masses(path: Path, table: pd.DataFrame) -> None:
    """Medians and 90% intervals, each joined to GWOSC's where there are any."""
    columns = [f"{mass}_{kind}" for kinds in (OURS, PUBLISHED) for mass in _MASSES for kind in kinds]
    values = table.reindex(columns=columns).to_numpy(float).reshape(len(table), 2, 2, 3)
    shown = np.isfinite(values[:, 0]).all(axis=(1, 2))
    ours = values[shown, 0]
    published = values[shown, 1]
    unreliable = (table["verdict"] == UNRELIABLE).to_numpy()[shown]
    figure = Figure(figsize=(7.5, 6.5), layout="constrained")
    axes = figure.subplots()
    axes.set_title(f"{shown.sum()} of {len(table)} events: medians and 90% intervals")
    axes.set(
        xlabel="Heavier mass, source frame ($M_\\odot$)", ylabel="Lighter mass, source frame ($M_\\odot$)"
    )
    if shown.any():
        axes.set(xscale="log", yscale="log")
        _crosses(axes, published, color=_GREY, marker="s", markerfacecolor="white", label="GWOSC")
        _crosses(axes, ours[~unreliable], color=_BLUE, marker="o", label="bilby_dali")
        _crosses(axes, ours[unreliable], color=_ORANGE, marker="X", label="bilby_dali, unreliable")
        joins = np.array([ours[..., 0], published[..., 0]])
        axes.plot(joins[..., 0], joins[..., 1], ":", color=_GREY, linewidth=0.8)
        if len(ours) <= _MOST_NAMED:
            for label, place in zip(table["label"][shown], ours[..., 0], strict=True):
                axes.annotate(label, place, (4, 4), textcoords="offset points", size=7, parse_math=False)
        _frame(axes)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=120)


def _crosses(axes: Any, masses: Any, **style: Any) -> None:
    """`masses` has the shape (events, two bodies, median and bounds)."""
    masses = masses[np.isfinite(masses[..., 0]).all(axis=1)]
    if len(masses):
        across, up = np.abs(masses[..., 1:] - masses[..., :1]).transpose(1, 2, 0)
        axes.errorbar(*masses[..., 0].T, up, across, linestyle="none", elinewidth=0.8, markersize=5, **style)


def _frame(axes: Any) -> None:
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    ends = [np.min(list(limits.values())), np.max(list(limits.values()))]
    axes.fill_between(ends, ends, ends[1], color="0.94", zorder=0)
    axes.set(**limits)
    for axis, (low, high) in zip((axes.xaxis, axes.yaxis), limits.values(), strict=True):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high > 6 * low else AutoLocator())
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.legend(loc="upper left")

"""Our medians and intervals beside the published ones, event by event."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from ...checking.verdict import UNRELIABLE
from ...core.arrays import Array
from ...core.files import atomic_path
from .event import OURS, PUBLISHED

#: The parameters that the catalogues publish, with their axes' labels.
COMPARED = {
    "mass_1_source": "Primary mass\n$m_1$ ($M_\\odot$)",
    "mass_2_source": "Secondary mass\n$m_2$ ($M_\\odot$)",
    "chirp_mass_source": "Chirp mass\n$\\mathcal{M}$ ($M_\\odot$)",
    "chi_eff": "Effective spin\n$\\chi_\\mathrm{eff}$",
    "luminosity_distance": "Distance\n$d_L$ (Mpc)",
}
_STYLES: dict[str, dict[str, Any]] = {
    "bilby_dali": {"color": "#0072b2", "marker": "o"},
    "bilby_dali, unreliable": {"color": "#d55e00", "marker": "X"},
    "published": {"color": "0.35", "marker": "s", "markerfacecolor": "white"},
}
_ROW_HEIGHT = 0.3  # inches
_OFFSET = 0.17  # of a row, by which ours is above the published value


def plot_against_published(path: Path, table: pd.DataFrame) -> None:
    """One row for each event of events.csv that has both values. With none, no picture is left."""
    ours = _intervals(table, OURS)
    published = _intervals(table, PUBLISHED)
    shown = np.isfinite(ours[..., 0] + published[..., 0]).any(axis=1)
    if not shown.any():
        path.unlink(missing_ok=True)
        return
    with style.context("default"), atomic_path(path) as scratch:
        _draw(table[shown], ours[shown], published[shown]).savefig(scratch, dpi=130)


def _intervals(table: pd.DataFrame, kinds: tuple[str, ...]) -> Array:
    """Shape (events, parameters, median and bounds)."""
    columns = [f"{name}_{kind}" for name in COMPARED for kind in kinds]
    return table.reindex(columns=columns).to_numpy(float).reshape(len(table), len(COMPARED), len(kinds))


def _draw(table: pd.DataFrame, ours: Array, published: Array) -> Figure:
    rows = np.arange(len(table))
    unreliable = (table["verdict"] == UNRELIABLE).to_numpy()
    figure = Figure(figsize=(11, 1.4 + _ROW_HEIGHT * len(table)), layout="constrained")
    panels = figure.subplots(1, len(COMPARED), sharey=True)
    for index, (axes, (name, label)) in enumerate(zip(panels, COMPARED.items(), strict=True)):
        for row in rows[::2]:
            axes.axhspan(row - 0.5, row + 0.5, color="0.95", linewidth=0, zorder=0)
        _bars(axes, published[:, index], rows + _OFFSET, "published")
        _bars(axes, ours[~unreliable, index], rows[~unreliable] - _OFFSET, "bilby_dali")
        _bars(axes, ours[unreliable, index], rows[unreliable] - _OFFSET, "bilby_dali, unreliable")
        axes.set_xlabel(label)
        axes.tick_params(axis="y", length=0)
        if name != "chi_eff":
            _use_logarithms(axes, np.concatenate([ours[:, index], published[:, index]]))
    panels[0].set_yticks(rows, table["label"], parse_math=False)
    panels[0].set_ylim(len(table) - 0.5, -0.5)
    kinds = [kind for kind in _STYLES if unreliable.any() or "unreliable" not in kind]
    handles = [Line2D([], [], label=kind, markersize=5, **_STYLES[kind]) for kind in kinds]
    figure.legend(
        handles=handles,
        title="Medians and 90% intervals, with masses in the source frame",
        loc="outside upper center",
        ncols=len(kinds),
        frameon=False,
    )
    return figure


def _bars(axes: Any, intervals: Array, heights: Array, kind: str) -> None:
    medians = intervals[:, 0]
    errors = np.nan_to_num(np.abs(intervals[:, 1:] - medians[:, None]).T)
    axes.errorbar(
        medians, heights, xerr=errors, linestyle="none", elinewidth=1.3, markersize=4, **_STYLES[kind]
    )


def _use_logarithms(axes: Any, values: Array) -> None:
    """Only over a wide range, where a logarithmic axis has enough ticks."""
    positive = values[values > 0]
    if len(positive) and (span := positive.max() / positive.min()) > 6:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if span < 20 else (1, 3) if span < 300 else (1,))
        )
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())

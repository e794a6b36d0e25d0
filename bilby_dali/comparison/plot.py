"""Several posteriors in one corner plot.

The contours are corner's. The grid is not: `corner.corner` takes 1.6 times as long, and cannot overlay
posteriors that lack some of the parameters.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import corner
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ..core.arrays import Array
from ..gw.parameters.names import PERIODS
from .distances import Marginal
from .labels import AXIS_LABELS
from .table import printable

_MAX_PARAMETERS = 16  # A precessing binary has 15, and the cost goes as the square.
_LEVELS = (0.68, 0.90)
_PANEL = 1.7  # inches
# Okabe and Ito's colours, which stay distinct with colour blindness.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9")
_PLAIN_TEXT = {"text.usetex": False, "text.parse_math": False, "axes.formatter.use_mathtext": False}


def corner_plot(
    posteriors: Mapping[str, Mapping[str, Marginal]],
    parameters: Sequence[str],
    truth: Mapping[str, float] | None = None,
) -> Figure:
    """Marginals and contours of several posteriors.

    Parameters
    ----------
    posteriors : dict
        By label, each parameter's `Marginal`. The first is the reference, and is shaded.
    parameters : sequence of str
    truth : dict or None
        Values to mark with lines.
    """
    names = list(parameters[:_MAX_PARAMETERS])
    posteriors = _within_a_period(posteriors, names)
    count = len(names)
    side = max(_PANEL * len(names) + 1.6, 5.5)
    limits = {name: _limits([p[name] for p in posteriors.values() if name in p]) for name in names}
    # A narrow range far from zero, such as a GPS time, is counted from a round number.
    origins = {
        n: np.floor(low) if abs(low) > 1e5 * (high - low) else 0.0 for n, (low, high) in limits.items()
    }
    ranges = {name: limits[name] - origins[name] for name in names}
    with matplotlib.rc_context(_PLAIN_TEXT):  # type: ignore[arg-type]
        figure = Figure(figsize=(side, side))
        margins = dict(left=1.3 / side, bottom=1.3 / side, right=1 - 0.3 / side, top=1 - 0.3 / side)
        grid = figure.add_gridspec(count, count, wspace=0.06, hspace=0.06, **margins)  # type: ignore[arg-type]
        axes = {
            (row, col): figure.add_subplot(grid[row, col]) for row in range(count) for col in range(row + 1)
        }
        handles = []
        for index, marginals in enumerate(posteriors.values()):
            colour = _COLOURS[(index - 1) % len(_COLOURS)] if index else "0.25"
            style: Any = "dashed" if index > len(_COLOURS) else "solid"
            handles.append(Line2D([], [], color=colour, linestyle=style, linewidth=2))
            present = {
                i: marginals[name].values - origins[name] for i, name in enumerate(names) if name in marginals
            }
            weights = next(iter(marginals.values())).weights
            for i, values in present.items():
                shares, edges = np.histogram(values, 40, tuple(ranges[names[i]]), weights=weights)
                axes[i, i].stairs(shares, edges, color=colour, linestyle=style, linewidth=1.3)
                if not index:
                    axes[i, i].stairs(shares, edges, color="0.85", fill=True, zorder=0)
            for col, row in combinations(present, 2):
                _contours(axes[row, col], present[col], present[row], weights, colour, style, not index)
        scales = [(name, ranges[name], origins[name]) for name in names]
        marks = [(truth or {}).get(name, np.nan) - origins[name] for name in names]
        for (row, col), panel in axes.items():
            _mark(panel, marks[col], marks[row] if row != col else np.nan)
            _finish(panel, row, col, count, scales)
        title = "68% and 90% contours" if count > 1 else ""
        if len(parameters) > count:
            title += f"\nfirst {count} of {len(parameters)} parameters"
        figure.align_labels()
        size = 9 + count
        labels = list(map(printable, posteriors))
        if np.isfinite(marks).any():
            handles.append(Line2D([], [], color=_COLOURS[1], linewidth=1))
            labels.append("truth")
        figure.legend(handles, labels, title=title, fontsize=size, title_fontsize=size, frameon=False)
    return figure


def _limits(marginals: list[Marginal]) -> Array:
    """All of the reference and the bulk of the others, so that one long tail does not squash the rest."""
    ends = np.array([m.quantiles([0.01, 0.99] if i else [0.0005, 0.9995]) for i, m in enumerate(marginals)])
    low = ends.min()
    high = ends.max()
    if low == high:
        low = marginals[0].values.min()
        high = marginals[0].values.max()
    # No sample lies beyond a bound, whether of physics or of a prior, so neither does the margin.
    first = min(m.values.min() for m in marginals)
    last = max(m.values.max() for m in marginals)
    return np.clip(np.array([low, high]) + 0.02 * (high - low) * np.array([-1, 1]), first, last)


def _within_a_period(
    posteriors: Mapping[str, Mapping[str, Marginal]], names: Sequence[str]
) -> dict[str, dict[str, Marginal]]:
    """With angles from zero to their period, unless that would tear apart a peak that lies across zero."""
    found = {label: dict(marginals) for label, marginals in posteriors.items()}
    for name in PERIODS.keys() & set(names):
        given = {label: marginals[name] for label, marginals in found.items() if name in marginals}
        wrapped = {label: Marginal(m.values % PERIODS[name], m.weights) for label, m in given.items()}
        before, after = (np.ptp(_limits(list(side.values()))) for side in (given, wrapped))
        # How much longer the axis may become. Only an angle in degrees would get shorter.
        if 0.9 * before < after < 1.2 * before:
            for label, marginal in wrapped.items():
                found[label][name] = marginal
    return found


def _contours(panel: Axes, x: Array, y: Array, weights: Array, colour: str, style: str, shaded: bool) -> None:
    # Binned over its own range, so that the levels hold the stated shares of all the weight.
    box = [_limits([Marginal(values, weights)]) for values in (x, y)]
    corner.hist2d(
        x,
        y,
        ax=panel,
        weights=weights,
        range=box,
        bins=36,
        smooth=1.0,
        levels=_LEVELS,
        color=colour,
        quiet=True,
        new_fig=False,
        plot_datapoints=False,
        plot_density=False,
        no_fill_contours=True,
        fill_contours=shaded,
        contour_kwargs=dict(linewidths=[0.7, 1.3], linestyles=style),
        contourf_kwargs=dict(colors=[(0, 0, 0, 0), (0, 0, 0, 0.12), (0, 0, 0, 0.25)]),
    )


def _mark(panel: Axes, x: float, y: float) -> None:
    for value, line in ((x, panel.axvline), (y, panel.axhline)):
        if np.isfinite(value):
            line(value, color=_COLOURS[1], linewidth=1)


def _finish(panel: Axes, row: int, col: int, count: int, scales: list[tuple[str, Array, float]]) -> None:
    for axis, index, labelled in ((panel.xaxis, col, row == count - 1), (panel.yaxis, row, col == 0)):
        name, limits, origin = scales[index]
        is_height = axis is panel.yaxis and row == col
        if not is_height:
            (panel.set_xlim if axis is panel.xaxis else panel.set_ylim)(*limits)
        if is_height or not labelled:
            axis.set_visible(False)  # Ticks are most of the cost of a corner plot.
            continue
        # A tick at the very edge would run into the next panel's.
        ticks = np.array(MaxNLocator(4).tick_values(*limits))
        axis.set_ticks(ticks[np.abs(ticks - limits.mean()) < 0.45 * np.ptp(limits)])
        axis.set_major_formatter(StrMethodFormatter("{x:.8g}"))
        axis.set_tick_params(labelsize=9, labelrotation=45 if axis is panel.xaxis else 0)
        label = AXIS_LABELS.get(name, printable(name)) + (f"\n{-origin:+.0f}" if origin else "")
        axis.set_label_text(label, fontsize=11, parse_math=name in AXIS_LABELS)  # Users' names stay text.
    panel.grid(False)

"""The summary plot of a catalogue: how well its sources are measured, and how Fisher compares."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ..batch.table import OK
from ..checking.verdict import UNRELIABLE
from ..core.arrays import Array
from ..core.files import atomic_path
from .source import WIDTH_90

_LABELS = {
    "sky_area_90": "90% sky area (deg$^2$)",
    "luminosity_distance": "Distance: 90% width / median",
    "chirp_mass": "Chirp mass: 90% width / median",
    "mass_ratio": "Mass ratio: 90% width",
    "chi_eff": "Effective spin: 90% width",
    "lambda_tilde": "Tidal deformability: 90% width",
}
_FRACTIONAL = ("luminosity_distance", "chirp_mass")
_BLUE = "#0072b2"
_ORANGE = "#d55e00"
_GREY = "0.45"


def plot_summary(path: Path, table: pd.DataFrame, method: str) -> None:
    """Cumulative distributions above, and Fisher against DALI for each source below."""
    ok = (table["status"] == OK).to_numpy()
    measures = {name: pair for name in _LABELS if (pair := _measure(table, name, ok)) is not None}
    sampled = method != "fisher"
    figure = Figure(figsize=(3 * (len(measures) + 1), 6.2 if sampled else 3.4), layout="constrained")
    figure.suptitle(f"{ok.sum()} of {len(table)} sources forecast (method: {method})")
    axes = figure.subplots(1 + sampled, len(measures) + 1, squeeze=False)
    _distribution(axes[0, 0], table["network_snr"].to_numpy(), "Network SNR", color=_GREY)
    axes[0, 0].set_ylabel("Share of sources below")
    unreliable = (table["verdict"] == UNRELIABLE).to_numpy()[ok]
    for column, (name, (fisher, real)) in enumerate(measures.items(), start=1):
        _distribution(axes[0, column], fisher, _LABELS[name], color=_ORANGE, linestyle="--", label="Fisher")
        if sampled:
            _distribution(axes[0, column], real, _LABELS[name], color=_BLUE, label="DALI")
            _scatter(axes[1, column], fisher, real, unreliable, _LABELS[name])
    if measures:
        axes[0, 1].legend(loc="upper left")
    if sampled:
        _shares_off(axes[1, 0], table["fisher_off_in"][ok & (table["verdict"] != UNRELIABLE)])
        if measures:
            axes[1, 1].legend(loc="upper left", fontsize="small")
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=110)


def _measure(table: pd.DataFrame, name: str, ok: Array) -> tuple[Array, Array] | None:
    """Fisher's value and the posterior's, for each source that is ok."""
    if name == "sky_area_90":
        fisher = table["fisher_sky_area_90"]
        real = table[name]
    elif f"{name}_width_90" in table:
        scale = table[f"{name}_median"] if name in _FRACTIONAL else 1.0
        fisher = WIDTH_90 * table[f"{name}_fisher_error"] / scale
        real = table[f"{name}_width_90"] / scale
    else:
        return None
    return (fisher.to_numpy()[ok], real.to_numpy()[ok]) if real[ok].notna().any() else None


def _distribution(axis: Any, values: Array, title: str, **style: Any) -> None:
    # Infinite errors count, so that a curve which stops short of one shows them.
    total = np.sum(values > 0)
    shown = np.sort(values[(values > 0) & np.isfinite(values)])
    axis.set(xlabel=title, ylim=(0, 1.03))
    if len(shown):
        axis.step(np.append(shown[0], shown), np.arange(len(shown) + 1) / total, where="post", **style)
        axis.set_xscale("log")
        _tidy(axis.xaxis, axis.get_xlim(), axis.set_xlim)


def _tidy(axis: Any, limits: tuple[float, float], set_limits: Any) -> None:
    """At least two labelled decades, and no labels between them."""
    low, high = np.log10(limits)
    if high - low < 2:
        set_limits(10 ** np.floor(low), 10 ** np.ceil(high), auto=None)
    axis.set_minor_formatter(NullFormatter())


def _scatter(axis: Any, fisher: Array, real: Array, unreliable: Array, title: str) -> None:
    axis.set(xlabel="DALI", ylabel="Fisher", xscale="log", yscale="log")
    axis.set_title(title, fontsize="medium")
    axis.plot(real[~unreliable], fisher[~unreliable], ".", color=_BLUE, markersize=4, alpha=0.7)
    if unreliable.any():
        axis.plot(real[unreliable], fisher[unreliable], "x", color=_ORANGE, markersize=4, label="unreliable")
    ends = np.array([np.nanmin(real) / 2, np.nanmax(real) * 2])
    axis.plot(ends, ends, color=_GREY, linewidth=0.8, label="equal")
    _tidy(axis.xaxis, axis.get_xlim(), axis.set_xlim)
    _tidy(axis.yaxis, axis.get_ylim(), axis.set_ylim)


def _shares_off(axis: Any, lists: pd.Series) -> None:
    shares = (lists.str.split().explode().value_counts() / max(len(lists), 1)).iloc[::-1]
    axis.barh(shares.index.astype(str), shares.to_numpy(), color=_ORANGE)
    axis.set(xlim=(0, 1), xlabel="Share with Fisher off by over 20%")
    axis.tick_params(axis="y", labelsize="x-small")

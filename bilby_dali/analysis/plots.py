"""The three plots of an analysis.

They use no pyplot state, and so need no display. Each sets the default style, which importing gwpy changes.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import ndimage

from ..data.glitches import whiten
from .summary import varies

_DPI = 100
_DATA, _MODEL, _TRUTH = "0.6", "tab:blue", "tab:orange"
_CORNER = {
    "chirp_mass": "chirp mass (M\u2609)",
    "mass_ratio": "mass ratio",
    "chi_eff": "effective spin",
    "lambda_tilde": "tidal deformability",
    "luminosity_distance": "distance (Mpc)",
    "theta_jn": "inclination (rad)",
    "ra": "right ascension (rad)",
    "dec": "declination (rad)",
}
_SHOWN_SIGNAL = 0.97  # of the squared SNR after whose start the waveform plot begins
_WINDOW = (0.15, 0.5)  # s before the merger that it shows, at least and at most


@style.context("default")
def plot_corner(result: Any, path: Path) -> None:
    """The posterior of the main parameters, with 50% and 90% contours."""
    posterior, truth = result.posterior, result.injection_parameters or {}
    names = [name for name in _CORNER if varies(posterior, name)]
    names = names or [name for name in result.search_parameter_keys if varies(posterior, name)]
    count = len(names)
    figure = Figure(figsize=(1.5 * count + 2, 1.5 * count + 2))
    edge = 0.95 / figure.get_figwidth()
    grid = figure.add_gridspec(
        count, count, left=edge, bottom=edge, right=0.98, top=1 - edge / 2, wspace=0.06, hspace=0.06
    )
    bins = {name: np.histogram_bin_edges(np.quantile(posterior[name], [0.001, 0.999]), 30) for name in names}
    for row, y in enumerate(names):
        for column, x in enumerate(names[: row + 1]):
            axes = figure.add_subplot(grid[row, column])
            if x == y:
                axes.stairs(*np.histogram(posterior[x], bins[x]), color=_MODEL)
                for quantile in np.quantile(posterior[x], [0.05, 0.95]):
                    axes.axvline(quantile, color=_MODEL, linestyle="--", linewidth=0.8)
            else:
                _contours(axes, posterior[x], posterior[y], bins[x], bins[y])
                if y in truth:
                    axes.axhline(truth[y], color=_TRUTH, linewidth=0.8)
                axes.set_ylim(*bins[y][[0, -1]])
            if x in truth:
                axes.axvline(truth[x], color=_TRUTH, linewidth=0.8)
            axes.set_xlim(*bins[x][[0, -1]])
            _label(axes.xaxis, x if row == count - 1 else None, 45)
            _label(axes.yaxis, y if column == 0 and row > 0 else None, 0)
    figure.align_labels()
    verdict = result.meta_data["dali"]["verdict"]
    if not result.meta_data["run"]["signal_found"] and verdict != "unreliable":
        verdict = "no signal"
    figure.suptitle(f"{result.label}: {verdict}", parse_math=False)
    figure.savefig(path, dpi=_DPI)


@style.context("default")
def plot_waveform(interferometers: Any, signals: Mapping[str, Any], merger_time: float, path: Path) -> None:
    """Each detector's whitened strain with the best waveform, over the frequencies that carry the signal."""
    figure = Figure(figsize=(9, 1.2 + 2 * len(interferometers)))
    panels = figure.subplots(len(interferometers), sharex=True, squeeze=False)[:, 0]
    figure.subplots_adjust(
        left=0.09, right=0.98, top=1 - 0.5 / figure.get_figheight(), bottom=0.6 / figure.get_figheight()
    )
    frequencies = interferometers.frequency_array
    power = sum(np.abs(signals[ifo.name]) ** 2 / ifo.power_spectral_density_array for ifo in interferometers)
    cutoff = 1.5 * frequencies[np.searchsorted(np.cumsum(power), 0.99 * np.sum(power))]
    low_pass = 1 / (1 + (frequencies / cutoff) ** 16)
    times = (
        interferometers.start_time
        - merger_time
        + np.arange(2 * len(frequencies) - 2) / interferometers.sampling_frequency
    )
    models = [whiten(ifo, signals[ifo.name] * low_pass) for ifo in interferometers]
    energy = np.cumsum(np.sum(np.square(models), axis=0))
    before = np.clip(-1.5 * times[np.searchsorted(energy, (1 - _SHOWN_SIGNAL) * energy[-1])], *_WINDOW)
    shown = (times > -before) & (times < 0.1)
    for axes, ifo, model in zip(panels, interferometers, models, strict=True):
        data = whiten(ifo, ifo.frequency_domain_strain * low_pass)
        scale = np.sqrt(np.mean(low_pass[ifo.frequency_mask] ** 2))
        axes.plot(times[shown], data[shown] / scale, color=_DATA, linewidth=0.7, label="data")
        axes.plot(times[shown], model[shown] / scale, color=_MODEL, linewidth=1.3, label="best waveform")
        axes.set(ylabel=f"{ifo.name} (noise sigmas)", xlim=(-before, 0.1))
    panels[0].legend(loc="upper left", ncols=2)
    panels[0].set_title(f"Whitened strain below {min(cutoff, interferometers[0].maximum_frequency):.0f} Hz")
    panels[-1].set_xlabel(f"seconds from GPS {merger_time:.3f}")
    figure.savefig(path, dpi=_DPI)


@style.context("default")
def plot_check(result: Any, path: Path) -> None:
    """The DALI log-likelihood against the exact one, at the samples where both were computed."""
    record = result.meta_data["dali"]
    dali, exact = np.asarray(record["check_dali"]), np.asarray(record["check_exact"])
    failed = ~(np.abs(exact) < 1e300)
    dali, exact = dali[~failed], exact[~failed]
    figure = Figure(figsize=(6, 6.5))
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    figure.subplots_adjust(left=0.15, right=0.97, top=0.94, bottom=0.09, hspace=0.06)
    above.plot(exact, dali, ".", color=_MODEL, markersize=3)
    above.plot(np.sort(exact), np.sort(exact), color=_DATA, linewidth=0.8)
    remark = f"; the waveform failed at {failed.sum()}" if failed.any() else ""
    above.set(ylabel="DALI ln L ratio", title=f"{len(failed)} samples{remark}: {record['verdict']}")
    below.plot(exact, dali - exact, ".", color=_MODEL, markersize=3)
    below.axhline(0, color=_DATA, linewidth=0.8)
    below.set(xlabel="exact ln L ratio", ylabel="DALI minus exact")
    figure.savefig(path, dpi=_DPI)


def _contours(axes: Any, x: Any, y: Any, x_bins: Any, y_bins: Any) -> None:
    density = ndimage.gaussian_filter(np.histogram2d(x, y, (x_bins, y_bins))[0], 0.8)
    ranked = np.sort(density, axis=None)[::-1]
    levels = np.unique(ranked[np.searchsorted(np.cumsum(ranked), np.array([0.9, 0.5]) * ranked.sum())])
    # The outermost bins are repeated at the edges, so that a posterior visibly reaches its prior's limit.
    centres = [np.r_[bins[0], (bins[1:] + bins[:-1]) / 2, bins[-1]] for bins in (x_bins, y_bins)]
    axes.contourf(
        *centres, np.pad(density, 1, "edge").T, [*levels, 2 * ranked[0]], colors=["#b5d4ea", "#4a94c6"]
    )


def _label(axis: Any, name: str | None, rotation: float) -> None:
    # Ticks are most of the cost of a corner plot, so the inner panels have none.
    if name is None:
        axis.set_visible(False)
        return
    axis.set_major_locator(MaxNLocator(4, prune="lower"))
    axis.get_major_formatter().set_useOffset(False)
    axis.set_tick_params(labelsize=8, labelrotation=rotation)
    axis.set_label_text(_CORNER.get(name, name), fontsize=9)

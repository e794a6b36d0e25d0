"""The three plots of an analysis.

They use no pyplot state, and so need no display. Each sets the default style, which importing gwpy changes.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from bilby.core.result import Result
from bilby.gw.detector import InterferometerList
from matplotlib import style
from matplotlib.figure import Figure
from scipy.signal import resample

from ..comparison.plot import corner_plot
from ..core.arrays import Array
from ..data.glitches import whiten
from .summary import marginal_of, varies

_DPI = 100
_DATA = "0.6"
_MODEL = "tab:blue"
_CORNER = (
    *("chirp_mass", "mass_ratio", "chi_eff", "chi_p", "lambda_tilde", "eccentricity"),
    *("luminosity_distance", "theta_jn", "ra", "dec"),
)
_SHOWN_SIGNAL = 0.97  # of the squared SNR after whose start the waveform plot begins
_WINDOW = (0.15, 0.5)  # s before the merger that it shows, at least and at most
_ROLL_OFF = 0.5  # Of the filter's band. A sharp edge would make the waveform seem to ring on.
_UPSAMPLING = 4  # Enough for a smooth curve through the last cycles.


@style.context("default")
def plot_corner(result: Result, path: Path) -> None:
    """The posterior of the main parameters, with any injected values."""
    posterior = result.posterior
    names = [name for name in _CORNER if varies(posterior, name)]
    names = names or [name for name in result.search_parameter_keys if varies(posterior, name)]
    marginals = {name: marginal_of(posterior, name) for name in names}
    verdict = result.meta_data["dali"]["verdict"]
    if not result.meta_data["run"]["signal_found"] and verdict != "unreliable":
        verdict = "no signal"
    figure = corner_plot({f"{result.label}: {verdict}": marginals}, names, result.injection_parameters)
    _save(figure, path)


@style.context("default")
def plot_overlay(posteriors: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Several posteriors of the main parameters, by their labels."""
    names = [name for name in _CORNER if all(varies(posterior, name) for posterior in posteriors.values())]
    together = pd.concat(posteriors.values())
    marginals = {
        label: {name: marginal_of(posterior, name, cut_as=together) for name in names}
        for label, posterior in posteriors.items()
    }
    _save(corner_plot(marginals, names), path)


@style.context("default")
def plot_waveform(
    interferometers: InterferometerList, signals: Mapping[str, Array], merger_time: float, path: Path
) -> None:
    """Each detector's whitened strain with the best waveform, over the frequencies that carry the signal.

    Parameters
    ----------
    interferometers : InterferometerList
    signals : dict
        By detector, the best waveform's strain in the frequency domain, in 1/Hz.
    merger_time : float
        In GPS seconds.
    path : Path
    """
    figure = Figure(figsize=(9, 1.2 + 2 * len(interferometers)))
    panels = figure.subplots(len(interferometers), sharex=True, squeeze=False)[:, 0]
    figure.subplots_adjust(
        left=0.09, right=0.98, top=1 - 0.5 / figure.get_figheight(), bottom=0.6 / figure.get_figheight()
    )
    frequencies = interferometers.frequency_array
    power = sum(np.abs(signals[ifo.name]) ** 2 / ifo.power_spectral_density_array for ifo in interferometers)
    signal_end = frequencies[np.searchsorted(np.cumsum(power), 0.99 * np.sum(power))]
    cutoff = min(2 * signal_end, interferometers[0].maximum_frequency)
    low_pass = np.sin(np.pi / 2 * np.clip((1 - frequencies / cutoff) / _ROLL_OFF, 0, 1)) ** 2
    count = _UPSAMPLING * (2 * len(frequencies) - 2)
    times = interferometers.start_time - merger_time + np.arange(count) * interferometers.duration / count
    models = [resample(whiten(ifo, signals[ifo.name] * low_pass), count) for ifo in interferometers]
    energy = np.cumsum(np.sum(np.square(models), axis=0))
    before = np.clip(-1.5 * times[np.searchsorted(energy, (1 - _SHOWN_SIGNAL) * energy[-1])], *_WINDOW)
    shown = (times > -before) & (times < 0.1)
    for axes, ifo, model in zip(panels, interferometers, models, strict=True):
        data = resample(whiten(ifo, ifo.frequency_domain_strain * low_pass), count)
        scale = np.sqrt(np.mean(low_pass[ifo.frequency_mask] ** 2))
        axes.plot(times[shown], data[shown] / scale, color=_DATA, linewidth=0.7, label="data")
        axes.plot(times[shown], model[shown] / scale, color=_MODEL, linewidth=1.3, label="best waveform")
        axes.set(ylabel=rf"{ifo.name} strain $h$ (noise $\sigma$)", xlim=(-before, 0.1))
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    panels[0].set_title(f"Whitened strain, filtered to zero at {cutoff:.0f} Hz", loc="left")
    panels[-1].set_xlabel(f"Time $t$ from GPS {merger_time:.3f} (s)")
    _save(figure, path)


@style.context("default")
def plot_check(result: Result, path: Path) -> None:
    """The approximate log-likelihood against the exact one, at the samples where both were computed."""
    record = result.meta_data["dali"]
    dali = np.asarray(record["check_dali"])
    exact = np.asarray(record["check_exact"])
    failed = ~(np.abs(exact) < 1e300)
    dali = dali[~failed]
    exact = exact[~failed]
    figure = Figure(figsize=(6, 6.5))
    above, below = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    figure.subplots_adjust(left=0.15, right=0.97, top=0.94, bottom=0.09, hspace=0.06)
    above.plot(exact, dali, ".", color=_MODEL, markersize=3)
    above.plot(np.sort(exact), np.sort(exact), color=_DATA, linewidth=0.8)
    remark = f"; the waveform failed at {failed.sum()}" if failed.any() else ""
    above.set(ylabel=r"Approximate $\ln L$", title=f"{len(failed)} samples{remark}: {record['verdict']}")
    below.plot(exact, dali - exact, ".", color=_MODEL, markersize=3)
    below.axhline(0, color=_DATA, linewidth=0.8)
    below.set(xlabel=r"Exact $\ln L$, signal against noise", ylabel="Approximate less exact")
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    # The lightest compression makes a plot's file a little larger, and is several times as quick.
    figure.savefig(path, dpi=_DPI, pil_kwargs={"compress_level": 1})

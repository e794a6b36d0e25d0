"""Choose the frequency nodes, and the span of the summary data, from trial waveforms."""

import numpy as np

from ....core.arrays import Array
from ...detectors.observation import Observation
from ...waveforms.protocol import WaveformModel
from ...waveforms.twist.intrinsic import Intrinsic
from .kernel import Heterodyne, heterodyne_harmonics
from .nodes import place_nodes
from .products import Resolution
from .reference_waveform import ReferenceWaveform
from .summary_data import REACH


def resolve(
    observation: Observation,
    model: WaveformModel,
    reference: ReferenceWaveform,
    intrinsic: Intrinsic,
    arrivals: Array,
    snr: float,
    slack: float = 1.0,
) -> tuple[Resolution, float]:
    """Choose a resolution that suits some trial waveforms.

    Parameters
    ----------
    observation : Observation
    model
        Gives the harmonics of intrinsic points at any nodes.
    reference : ReferenceWaveform
    intrinsic : Intrinsic
        The trial points. A few dozen from near the posterior are enough.
    arrivals : ndarray, shape (2,)
        The first and last arrival time to cover, in s from the reference time.
    snr : float
    slack : float
        The interpolation may err by this many times the usual.

    Returns
    -------
    resolution : Resolution
    higher_share : float
        The share of the trials' squared SNR in modes other than (2, 2).
    """
    data_frequencies = observation.frequencies
    harmonics = model.harmonics
    weights = observation.weights.sum(axis=0) * data_frequencies ** (-7 / 3)
    rms_amplitudes = (
        np.repeat(2 * harmonics.modes[:, 0] + 1.0, np.diff(harmonics.mode_edges))[:, None] ** -0.5
    )
    latest: dict[str, Array] = {}

    def trials(frequencies: Array) -> Array:
        raw = model(intrinsic, model.nodes(frequencies))
        at_nodes = reference(frequencies, harmonics.orders)
        edges = np.concatenate([frequencies[:1], (frequencies[1:] + frequencies[:-1]) / 2, frequencies[-1:]])
        powers = np.abs(raw * rms_amplitudes / at_nodes[0]) ** 2 * np.diff(
            np.interp(edges, data_frequencies, np.cumsum(weights))
        )
        powers = powers[powers.any(axis=(1, 2))]
        powers = np.mean(powers / powers.sum(axis=(1, 2), keepdims=True), axis=0)
        dominant = powers[: harmonics.mode_edges[1]].sum(axis=0)
        heterodyne = Heterodyne.of(frequencies, dominant / dominant.sum(), at_nodes, np.inf)
        ratios, lags, _ = heterodyne_harmonics(raw, harmonics, heterodyne)
        latest.update(frequencies=frequencies, powers=powers.sum(axis=0), lags=lags, dominant=dominant)
        return (ratios[:, :, 0, REACH:-REACH] + 1j * ratios[:, :, 1, REACH:-REACH]) * rms_amplitudes

    nodes = place_nodes(
        trials, harmonics.mode_edges[1], data_frequencies, weights, snr / slack, model.spacing
    )
    edges = np.concatenate([[0], (nodes[1:] + nodes[:-1]) / 2, [np.inf]])
    spectrum = np.diff(
        np.interp(edges, latest["frequencies"], np.cumsum(latest["powers"]) - latest["powers"] / 2)
    )
    # Weak signals have templates at any lag. Those far out matter little, and would only lengthen the table.
    longest_lag = min(2 * float(np.quantile(np.abs(latest["lags"]), 0.9)) + 0.01, 0.3)
    higher_share = max(0.0, 1 - float(latest["dominant"].sum()))
    return Resolution(nodes, spectrum / spectrum.sum(), arrivals, longest_lag, snr), higher_share

"""Choose the frequency nodes, and the span of the summary data, from trial waveforms."""

import numpy as np

from ....core.arrays import Array
from ...detectors.observation import Observation
from ...waveforms.twist.intrinsic import Intrinsic
from ...waveforms.twisted_model import TwistedModel
from .kernel import Heterodyne, heterodyne_harmonics
from .nodes import place_nodes
from .products import Resolution
from .reference_waveform import ReferenceWaveform
from .summary_data import REACH


def resolve(
    observation: Observation,
    model: TwistedModel,
    reference: ReferenceWaveform,
    intrinsic: Intrinsic,
    arrivals: Array,
    snr: float,
    slack: float = 1.0,
) -> tuple[Resolution, float]:
    """The resolution for trial `binaries`, and the share of their squared SNR that (2, 2) lacks.

    The nodes may err by `slack` times the usual.
    """
    fine = observation.frequencies
    harmonics = model.harmonics
    weights = observation.weights.sum(axis=0) * fine ** (-7 / 3)
    sizes = np.repeat(2 * harmonics.modes[:, 0] + 1.0, np.diff(harmonics.mode_edges))[:, None] ** -0.5
    latest: dict[str, Array] = {}

    def trials(frequencies: Array) -> Array:
        raw = model(intrinsic, model.nodes(frequencies))
        waves = reference(frequencies, harmonics.orders)
        edges = np.concatenate([frequencies[:1], (frequencies[1:] + frequencies[:-1]) / 2, frequencies[-1:]])
        powers = np.abs(raw * sizes / waves[0]) ** 2 * np.diff(np.interp(edges, fine, np.cumsum(weights)))
        powers = powers[powers.any(axis=(1, 2))]
        powers = np.mean(powers / powers.sum(axis=(1, 2), keepdims=True), axis=0)
        dominant = powers[: harmonics.mode_edges[1]].sum(axis=0)
        ratios, lags, _ = heterodyne_harmonics(
            raw, harmonics, Heterodyne.of(frequencies, dominant / dominant.sum(), waves, np.inf)
        )
        latest.update(frequencies=frequencies, powers=powers.sum(axis=0), lags=lags, dominant=dominant)
        return (ratios[:, :, 0, REACH:-REACH] + 1j * ratios[:, :, 1, REACH:-REACH]) * sizes

    nodes = place_nodes(trials, harmonics.mode_edges[1], fine, weights, snr / slack, model.edge_on.spacing)
    edges = np.concatenate([[0], (nodes[1:] + nodes[:-1]) / 2, [np.inf]])
    spectrum = np.diff(
        np.interp(edges, latest["frequencies"], np.cumsum(latest["powers"]) - latest["powers"] / 2)
    )
    # Weak signals have templates at any lag. Those far out matter little, and would only lengthen the table.
    longest_lag = min(2 * float(np.quantile(np.abs(latest["lags"]), 0.9)) + 0.01, 0.3)
    return Resolution(nodes, spectrum / spectrum.sum(), arrivals, longest_lag, snr), max(
        0.0, 1 - float(latest["dominant"].sum())
    )

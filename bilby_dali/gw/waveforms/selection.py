"""What trial waveforms decide: which source of harmonics serves the user's model, and at which nodes."""

from collections.abc import Iterable

import numpy as np

from ...core.arrays import Array, Parameters, Samples
from ..detectors.observation import Observation
from ..parameters.parameter_map import COS_IOTA, DISTANCE, PHASE, PSI
from ..setup import Setup
from .generators import reference_frequency
from .source import quiet_lal
from .twist.intrinsic import AZIMUTH, read_points
from .twist.rotations import about_j, amplitudes
from .twisted_model import GENERATOR, PROPOSAL, TwistedModel

# Harmonics count as the model's own up to this fractional error, or up to this SNR of the error. On a uniform
# grid, LAL itself interpolates IMRPhenomXPHM to a few thousandths.
_FAITHFUL_SHARE = 5e-3
_FAITHFUL_SNR = 0.2
_USABLE = 0.15  # With a larger error, a model's own twist is no better a proposal than another model.
# IMRPhenomXPHM empties the last frequency, and loses (2, 2) at the one before. A smooth amplitude changes by
# far less than this share in a step.
_EDGE = 3
_EDGE_STEP = 0.15
_TESTED = 5
_TEST_FREQUENCIES = 80


def is_accurate(error: float, snr: float) -> bool:
    """Whether harmonics with this `twist_error` give the model's likelihood, for a signal of this `snr`."""
    return error < max(_FAITHFUL_SHARE, _FAITHFUL_SNR / snr)


def _generate(setup: Setup, point: Parameters) -> dict[str, Array] | None:
    try:
        with quiet_lal():
            return setup.generator.frequency_domain_strain({**setup.parameter_map.prior.fixed, **point})
    except RuntimeError:
        return None


def without_silent_edge(observation: Observation, setup: Setup, trial: Parameters) -> Observation:
    """`observation` less its last few frequencies, if the generator breaks off there, as some do."""
    if not (waveform := _generate(setup, trial)):
        return observation
    index = np.rint(observation.frequencies[-_EDGE:] * setup.generator.duration).astype(int)
    sizes = np.abs(waveform["plus"][index]) + np.abs(waveform["cross"][index])
    is_broken = np.cumsum(np.abs(np.diff(sizes)) > _EDGE_STEP * sizes[:-1]) > 0
    return observation.within(slice(len(observation.frequencies) - is_broken.sum()))


def choose_model(
    setup: Setup, observation: Observation, trials: Samples, origins: Iterable[str]
) -> tuple[str, TwistedModel, float]:
    """The first usable source of harmonics, its model, and its `twist_error`."""
    binaries = read_points(setup.parameter_map, trials, reference_frequency(setup.generator))[0][:2]
    for origin in origins:
        frequencies = _test_frequencies(setup, observation)
        if origin != GENERATOR:
            frequencies = np.union1d(frequencies, min(frequencies[0], reference_frequency(setup.generator)))
        model = TwistedModel.discover(setup, origin, binaries, frequencies)
        if model and origin == PROPOSAL:
            return origin, model, np.inf
        if model and (error := twist_error(setup, observation, model, trials)) < _USABLE:
            return origin, model, error
    raise ValueError("The waveform fails near the signal. Check the priors and the waveform arguments.")


def _test_frequencies(setup: Setup, observation: Observation) -> Array:
    duration = setup.generator.duration
    (low, high) = observation.frequencies[[0, -1]]
    steps = np.geomspace(np.ceil(low * duration), np.floor(high * duration) - 1, _TEST_FREQUENCIES)
    return np.unique(np.rint(steps)) / duration


def twist_error(
    setup: Setup, observation: Observation, model: TwistedModel, trials: Samples, nodes: Array | None = None
) -> float:
    """The typical fractional error of the harmonics against the generator, at the views of a few `trials`."""
    points = {key: value[:_TESTED] for key, value in trials.items()}
    binaries, views = read_points(setup.parameter_map, points, model.reference_frequency)
    tested = _test_frequencies(setup, observation)
    # The rotation is followed from node to node, so it needs steps as fine as those that will be used.
    others = 1 / np.linspace(1 / tested[0], 1 / tested[-1], 1500) if nodes is None else nodes
    frequencies = observation.frequencies if model.edge_on.spacing else np.union1d(tested, others)
    harmonics = model(binaries, model.nodes(frequencies))[..., np.searchsorted(frequencies, tested - 1e-9)]
    views[PSI] = 0
    views = about_j(views, binaries.opening_angles)
    orders = np.repeat(model.harmonics.orders, np.diff(model.harmonics.block_edges))
    cosine = np.cos(2 * views[PSI])
    sine = np.sin(2 * views[PSI])
    patterns = np.array([[cosine, sine], [-sine, cosine]])  # Those that give plus, and cross.
    parts = amplitudes(model.harmonics, len(orders), views[COS_IOTA], views[AZIMUTH], patterns)
    factors = (
        (parts[:, :, 0] + 1j * parts[:, :, 1]) * np.exp(1j * np.outer(orders, views[PHASE])) / views[DISTANCE]
    )
    found = np.einsum("phv,vhf->vpf", factors, harmonics)
    scale = np.sqrt(
        np.interp(tested, observation.frequencies, observation.weights.sum(axis=0)) * np.gradient(tested)
    )
    errors = []
    for row, ours in enumerate(found):
        if waveform := _generate(setup, {key: float(value[row]) for key, value in points.items()}):
            index = np.rint(tested * setup.generator.duration).astype(int)
            theirs = np.array([waveform["plus"][index], waveform["cross"][index]])
            errors.append(np.linalg.norm((ours - theirs) * scale) / np.linalg.norm(theirs * scale))
    return float(np.median(errors)) if errors else np.inf

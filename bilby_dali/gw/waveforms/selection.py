"""Choose, by trial waveforms, which `WaveformModel` serves the user's waveform generator."""

from collections.abc import Iterable, Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from ...core.arrays import Array, Parameters, Samples
from ..detectors.observation import Observation
from ..parameters.names import PHASES
from ..parameters.parameter_map import ParameterMap
from ..setup import Setup
from .asymmetric_model import AsymmetricModel, has_antisymmetric_part, own_opening_angles
from .early_merger import EarlyMerger
from .generators import (
    is_frequency_domain,
    is_lal,
    is_time_domain,
    proposal_approximant,
    reference_frequency,
    substitute,
)
from .lal_limits import approximant_of
from .protocol import WaveformModel
from .source import quiet_lal
from .time_domain_model import TimeDomainModel
from .training_set import Waveforms
from .twist.intrinsic import read_points
from .twist.rotations import Mode, polarisation_factors
from .twisted_model import GENERATOR, PROPOSAL, SEQUENCE, TwistedModel

#: Beside those of `twisted_model`, the origins of a `TimeDomainModel` and of an `AsymmetricModel`.
TIME_DOMAIN = "time-domain modes"
ASYMMETRIC = "sequence with asymmetry"
# Priors this wide, in s and in rad, take up the difference between two models' origins of time and of phase.
_FREE_TIME = 0.02
_FREE_PHASE = 3.0
# Harmonics count as the model's own up to this fractional error, or up to this SNR of the error. On a uniform
# grid, LAL itself interpolates IMRPhenomXPHM to a few thousandths.
_ACCURATE_SHARE = 5e-3
_ACCURATE_SNR = 0.2
_USABLE = 0.15  # With a larger error, a model's own twist is no better a proposal than another model.
# IMRPhenomXPHM empties the last frequency, and loses (2, 2) at the one before. A smooth amplitude changes by
# far less than this share in a step.
_EDGE = 3
_EDGE_STEP = 0.15
_TESTED = 5
# A mode counts if any of this many binaries has it. Through the generator each costs ten whole waveforms.
_MODE_TRIALS = 6
_FEW_MODE_TRIALS = 2
_TEST_FREQUENCIES = 80
_time_domain_models: WeakKeyDictionary[Setup, TimeDomainModel | None] = WeakKeyDictionary()


def time_domain_model(setup: Setup) -> TimeDomainModel | None:
    """The set-up's model, if it is a time-domain one whose modes give its polarisations. It is tried once."""
    if setup not in _time_domain_models:
        model = TimeDomainModel.discover(setup) if is_time_domain(setup.generator) else None
        _time_domain_models[setup] = model if model and model.error < _USABLE else None
    return _time_domain_models[setup]


def can_line_up(parameter_map: ParameterMap) -> bool:
    """Whether time and phase are free, so that samples of one model can be shifted to another's origins."""
    keys = parameter_map.prior.keys
    return parameter_map.time_key in keys and not set(PHASES).isdisjoint(keys)


def has_free_time_and_phase(parameter_map: ParameterMap) -> bool:
    """Whether their priors are so wide that one model's intrinsic posterior is a guide to another's."""
    prior = parameter_map.prior
    phase_range = max((np.ptp(prior.bounds(key)) for key in PHASES if key in prior.keys), default=0.0)
    return bool(np.ptp(parameter_map.time_range) >= _FREE_TIME and phase_range >= _FREE_PHASE)


def is_named(setup: Setup) -> bool:
    """Whether the generator calls an approximant of LAL or gwsignal, and not a source model of the user's."""
    generator = setup.generator
    return is_lal(generator) or is_time_domain(generator) or isinstance(generator, GWSignalWaveformGenerator)


def origins(setup: Setup) -> Iterator[str]:
    """The sources of harmonics that are worth trying for the user's model, best first."""
    if time_domain_model(setup):
        yield TIME_DOMAIN
    if is_time_domain(setup.generator):
        if can_line_up(setup.parameter_map):
            yield PROPOSAL  # A time-domain model is a poor twist in frequency, and slow.
    elif is_named(setup) and is_frequency_domain(approximant_of(setup.generator)):
        yield ASYMMETRIC if has_antisymmetric_part(setup) else SEQUENCE
    yield from (GENERATOR, PROPOSAL)


def restore_model(setup: Setup, origin: str, modes: Sequence[Mode], paired: Sequence[Mode]) -> WaveformModel:
    """The model that `choose_model` once found. See `TwistedModel` for `modes` and `paired`."""
    if origin == ASYMMETRIC:
        return AsymmetricModel.of(setup, modes, paired)
    if origin != TIME_DOMAIN:
        return TwistedModel.of(setup, origin, modes, paired)
    if model := time_domain_model(setup):
        return model
    raise ValueError(
        f"{approximant_of(setup.generator)} no longer gives the modes that the expansion was built from. "
        "Leave out `expansion` to build a new one."
    )


def with_origin_of_time(quick: WaveformModel, setup: Setup) -> WaveformModel:
    """A `quick` model that merges at about the same time as the set-up's own."""
    own = time_domain_model(setup)
    return EarlyMerger(quick, own.advance) if own and own.advance else quick


def quick_waveforms(setup: Setup, has_higher_modes: bool) -> Waveforms:
    """Aligned-spin templates of the Phenom model that is nearest to the set-up's own."""
    approximant = proposal_approximant(setup.parameter_map, has_higher_modes, precesses=False)
    waveforms = Waveforms(setup.observation, substitute(setup.generator, approximant), setup.parameter_map)
    waveforms.model = with_origin_of_time(waveforms.model, setup)
    return waveforms


def is_accurate(error: float, snr: float) -> bool:
    """Whether harmonics with this `twist_error` give the model's likelihood, for a signal of this `snr`."""
    return error < max(_ACCURATE_SHARE, _ACCURATE_SNR / snr)


def generate(setup: Setup, point: Parameters) -> dict[str, Array] | None:
    """The generator's polarisations at one point of the free parameters, or None if it fails there."""
    try:
        with quiet_lal():
            return setup.generator.frequency_domain_strain({**setup.parameter_map.prior.fixed, **point})
    except (RuntimeError, ValueError):  # LAL raises the first, and pyseobnr the second.
        return None


def without_silent_edge(observation: Observation, setup: Setup, trial: Parameters) -> Observation:
    """`observation` less its last few frequencies, if the generator breaks off there, as some do."""
    if not (waveform := generate(setup, trial)):
        return observation
    index = np.rint(observation.frequencies[-_EDGE:] * setup.generator.duration).astype(int)
    sizes = np.abs(waveform["plus"][index]) + np.abs(waveform["cross"][index])
    is_broken = np.cumsum(np.abs(np.diff(sizes)) > _EDGE_STEP * sizes[:-1]) > 0
    return observation.within(slice(len(observation.frequencies) - is_broken.sum()))


def choose_model(
    setup: Setup, observation: Observation, trials: Samples, origins: Iterable[str]
) -> tuple[str, WaveformModel, float]:
    """The first usable source of harmonics, its model, and its `twist_error`."""
    intrinsic = read_points(setup.parameter_map, trials, reference_frequency(setup.generator))[0]
    for origin in origins:
        if origin == TIME_DOMAIN and (own := time_domain_model(setup)):
            return origin, own, own.error
        frequencies = _test_frequencies(setup, observation)
        if origin != GENERATOR:
            frequencies = np.union1d(frequencies, min(frequencies[0], reference_frequency(setup.generator)))
        count = _FEW_MODE_TRIALS if origin == GENERATOR else _MODE_TRIALS
        model: WaveformModel | None = None
        if origin == ASYMMETRIC:
            model = AsymmetricModel.discover(setup, intrinsic[:count], frequencies)
        else:
            model = TwistedModel.discover(setup, origin, intrinsic[:count], frequencies)
        if model and origin == PROPOSAL:
            return origin, with_origin_of_time(model, setup), np.inf
        if model and (error := twist_error(setup, observation, model, trials)) < _USABLE:
            return origin, model, error
    raise ValueError("The waveform fails near the signal. Check the priors and the waveform arguments.")


def _test_frequencies(setup: Setup, observation: Observation) -> Array:
    duration = setup.generator.duration
    (low, high) = observation.frequencies[[0, -1]]
    # Rounding in LAL empties one more of the last frequencies for some binaries than for others. A test
    # frequency stands for a wide band, so there it would pass for an error of several per cent.
    steps = np.geomspace(np.ceil(low * duration), np.floor(high * duration) - _EDGE, _TEST_FREQUENCIES)
    return np.unique(np.rint(steps)) / duration


def twist_error(
    setup: Setup, observation: Observation, model: WaveformModel, trials: Samples, nodes: Array | None = None
) -> float:
    """The median fractional error of the harmonics against the generator, at a few `trials`."""
    points = {key: value[:_TESTED] for key, value in trials.items()}
    errors = twist_errors(setup, observation, model, points, nodes)
    return float(np.nanmedian(errors)) if np.isfinite(errors).any() else np.inf


def twist_errors(
    setup: Setup, observation: Observation, model: WaveformModel, points: Samples, nodes: Array | None = None
) -> Array:
    """The fractional error of the harmonics at each of the `points`, and NaN where the generator fails."""
    intrinsic, extrinsic = read_points(setup.parameter_map, points, model.reference_frequency)
    tested = _test_frequencies(setup, observation)
    # The rotation is followed from node to node, so it needs steps as fine as those that will be used.
    others = 1 / np.linspace(1 / tested[0], 1 / tested[-1], 1500) if nodes is None else nodes
    frequencies = observation.frequencies if model.spacing else np.union1d(tested, others)
    harmonics = model(intrinsic, model.nodes(frequencies))[..., np.searchsorted(frequencies, tested - 1e-9)]
    own_angles = own_opening_angles(model, intrinsic)
    found = polarisation_factors(model.harmonics, extrinsic, intrinsic.opening_angles, own_angles) @ harmonics
    scale = np.sqrt(
        np.interp(tested, observation.frequencies, observation.weights.sum(axis=0)) * np.gradient(tested)
    )
    errors = np.full(len(found), np.nan)
    for row, ours in enumerate(found):
        if waveform := generate(setup, {key: float(value[row]) for key, value in points.items()}):
            index = np.rint(tested * setup.generator.duration).astype(int)
            theirs = np.array([waveform["plus"][index], waveform["cross"][index]])
            errors[row] = np.linalg.norm((ours - theirs) * scale) / np.linalg.norm(theirs * scale)
    return errors

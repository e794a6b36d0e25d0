"""One random analysis: its network, waveform, parametrisation, priors and options."""

from dataclasses import dataclass, field, replace
from functools import partial

import bilby
import numpy as np
from bilby.core import prior as core
from bilby.gw import conversion

from bilby_dali.sampling.priors import deep_copy

from ..simulations import TRIGGER
from . import prior_classes
from .prior_classes import DISTANCES, Span

TURN = 2 * np.pi
DOMINANT = [[2, 2], [2, -2]]
SPIN_TAYLOR = dict(PhenomXPrecVersion=320, PhenomXPFinalSpinMod=2)
# Each model with its options, whether it has higher modes, and how often it is drawn.
MODELS = dict(
    aligned=[
        ("IMRPhenomD", {}, False, 3),
        ("IMRPhenomXAS", {}, False, 3),
        ("TaylorF2", dict(pn_spin_order=4), False, 1),
        ("IMRPhenomXHM", {}, True, 2),
        ("IMRPhenomXHM", dict(mode_array=[*DOMINANT, [3, 3], [3, -3]], PhenomXHMThresholdMband=0), True, 1),
        ("IMRPhenomHM", {}, True, 0.2),
        ("IMRPhenomXP", {}, False, 1),
    ],
    precessing=[
        ("IMRPhenomPv2", {}, False, 3),
        ("IMRPhenomXP", {}, False, 4),
        ("IMRPhenomXP", dict(PhenomXPrecVersion=102), False, 1),
        ("IMRPhenomXPHM", {}, True, 1),
        ("IMRPhenomXPHM", dict(mode_array=[*DOMINANT, [2, 1], [2, -1]], PhenomXPrecVersion=104), True, 1),
        ("IMRPhenomXPHM", SPIN_TAYLOR, True, 0.2),
    ],
    aligned_stars=[("IMRPhenomD_NRTidalv2", {}, False, 1), ("IMRPhenomXAS_NRTidalv3", {}, False, 1)],
    precessing_stars=[
        ("IMRPhenomPv2_NRTidalv2", {}, False, 1),
        ("IMRPhenomXP_NRTidalv2", {}, False, 1),
        ("IMRPhenomXP_NRTidalv3", {}, False, 1),
    ],
)
_BLACK_HOLE_MASSES = [
    dict(chirp_mass=(25, 36), mass_ratio=(0.3, 1)),
    dict(mass_1=(33, 48), mass_2=(22, 33)),
    dict(total_mass=(60, 85), mass_ratio=(0.4, 1)),
    dict(chirp_mass=(25, 36), symmetric_mass_ratio=(0.18, 0.25)),
    dict(chirp_mass_source=(22, 28), mass_ratio=(0.4, 1)),
]
_DISTANCE_RANGES = dict(zip(DISTANCES, [(300, 2500), (0.06, 0.4), (300, 1600)], strict=True))
_PERIODIC = ("ra", "azimuth", "psi", "phase", "delta_phase", "phi_12", "phi_jl")
_POLAR = ("theta_jn", "zenith", "tilt_1", "tilt_2")


@dataclass
class Setup:
    """`derived` maps the names of constraints to functions. `notes` say what is unusual."""

    detectors: list
    approximant: str
    arguments: dict
    has_higher_modes: bool
    has_tides: bool
    spans: dict = field(default_factory=dict)
    entries: dict = field(default_factory=dict)
    derived: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    notes: list = field(default_factory=list)
    #: The parameters whose priors involve others, or that others' involve.
    tied: set = field(default_factory=set)
    #: A function of the interferometers, which gives them calibration models and returns their priors.
    calibrate: object = None

    @property
    def free(self):
        return [key for key in self.spans if not self.entries[key].is_fixed]

    def priors(self):
        """A new PriorDict, of whichever class a user would need."""
        entries = deep_copy(self.entries)
        if self.derived:
            return core.ConditionalPriorDict(entries, conversion_function=partial(_derive, self.derived))
        if self.has_tides:
            return bilby.gw.prior.BNSPriorDict(entries)
        return bilby.gw.prior.BBHPriorDict(entries) if self.tied else core.PriorDict(entries)

    def copy(self):
        return replace(
            self,
            **{
                name: getattr(self, name).copy()
                for name in ("spans", "entries", "derived", "options", "notes", "tied")
            },
        )

    def constrain(self, name, function, low, high, keys):
        self.derived[name] = function
        self.entries[name] = core.Constraint(low, high)
        self.tied |= set(keys)

    def generator(self):
        source = bilby.gw.source
        return bilby.gw.WaveformGenerator(
            duration=4 if self.has_tides else 2,
            sampling_frequency=1024 if self.has_tides else 512,
            frequency_domain_source_model=source.lal_binary_neutron_star
            if self.has_tides
            else source.lal_binary_black_hole,
            parameter_conversion=conversion.convert_to_lal_binary_neutron_star_parameters
            if self.has_tides
            else None,
            waveform_arguments=dict(waveform_approximant=self.approximant, **self.arguments),
        )

    def describe(self):
        options = [f"{key}={value}" for key, value in self.options.items() if key != "fiducial_parameters"]
        return [self.approximant, str(self.arguments), "".join(self.detectors), *options, *self.notes]


def _derive(functions, sample):
    return {**sample, **{name: function(sample) for name, function in functions.items()}}


def pick(rng, choices, weights=None):
    chances = None if weights is None else np.divide(weights, np.sum(weights))
    return choices[rng.choice(len(choices), p=chances)]


def draw_setup(rng, folder, family, models=None, plain=(), free=None):
    """A set-up with a model of this `family`. The `plain` parameters keep their usual names and priors.

    If `free` is given, every other parameter is fixed.
    """
    models = models or MODELS[family]
    approximant, arguments, has_higher_modes, _ = pick(rng, models, [model[3] for model in models])
    has_tides = family.endswith("stars")
    lowest = 90.0 if has_tides else pick(rng, [20.0, 24.0])
    reference = pick(rng, [lowest, 100.0] if has_tides else [lowest, 30.0, 50.0])
    arguments = arguments | dict(minimum_frequency=lowest, reference_frequency=reference)
    count = pick(rng, [1, 2, 3, 4], [2, 4, 3, 1])
    detectors = rng.permutation(["H1", "L1", "V1", "K1"])[:count].tolist()
    setup = Setup(detectors, approximant, arguments, has_higher_modes, has_tides)
    ranges = _intrinsic_ranges(setup, family, plain, rng)
    ranges |= _extrinsic_ranges(setup, plain, "chirp_mass_source" in ranges, rng)
    for key, ends in ranges.items():
        is_open = key in (*_PERIODIC, *_POLAR, "dec")
        setup.spans[key] = span = Span(key, *ends, is_open)
        chance = 0.45 if key[-2:] in ("_1", "_2") or key == "phi_12" else 0.85
        is_free = key in free if free else key in plain or rng.random() < chance or key == "psi"
        setup.entries[key] = (
            usual_prior(span) if is_free else core.DeltaFunction(span.at(rng.uniform(0.2, 0.8)))
        )
    _make_unusual(setup, [key for key in setup.free if key not in plain], rng, folder)
    return setup


def _intrinsic_ranges(setup, family, plain, rng):
    if setup.has_tides:
        ranges = dict(chirp_mass=(1.48, 1.5), mass_ratio=(0.6, 1), lambda_1=(0, 1500), lambda_2=(0, 1500))
    else:
        ranges = dict(pick(rng, _BLACK_HOLE_MASSES, [5, 2, 1, 1, 1] if not plain else [1, 0, 0, 0, 0]))
    largest = 0.2 if setup.has_tides else 0.8
    if family.startswith("aligned"):
        if "a_1" in plain or rng.random() < 0.2:
            setup.entries |= {
                key: core.DeltaFunction(0.0) for key in ("tilt_1", "tilt_2", "phi_12", "phi_jl")
            }
            return ranges | dict(a_1=(0, largest), a_2=(0, largest))
        return ranges | dict(chi_1=(-largest, largest), chi_2=(-largest, largest))
    name, ends = pick(rng, [("tilt", (0, np.pi)), ("cos_tilt", (-1, 1))], [3, 1])
    ranges |= {"a_1": (0, largest), "a_2": (0, largest), f"{name}_1": ends, f"{name}_2": ends}
    return ranges | dict(phi_12=(0, TURN), phi_jl=(0, TURN))


def _extrinsic_ranges(setup, plain, is_source_frame, rng):
    distance = DISTANCES[0] if plain else pick(rng, DISTANCES, [6, 1, 1])
    if is_source_frame and distance == "comoving_distance":
        distance = "redshift"  # bilby's conversion fails on that pair.
    ranges = {distance: _DISTANCE_RANGES[distance], "psi": (0, np.pi)}
    ranges |= pick(rng, [dict(theta_jn=(0, np.pi)), dict(cos_theta_jn=(-1, 1))], [3, 1])
    ranges["phase" if plain or rng.random() < 0.85 else "delta_phase"] = (0, TURN)
    if len(setup.detectors) > 1 and rng.random() < 0.3:
        setup.options["reference_frame"] = "".join(setup.detectors[:2])
        ranges |= dict(azimuth=(0, TURN), zenith=(0, np.pi))
    else:
        ranges |= dict(ra=(0, TURN), dec=(-np.pi / 2, np.pi / 2))
    place = setup.detectors[0] if rng.random() < 0.25 else "geocent"
    if place != "geocent":
        setup.options["time_reference"] = place
    half = pick(rng, [0.02, 0.05, 0.1])
    return ranges | {f"{place}_time": (TRIGGER - half, TRIGGER + half)}


def usual_prior(span):
    if span.key in _POLAR:
        return core.Sine()
    if span.key == "dec":
        return core.Cosine()
    if span.key == "luminosity_distance":
        return core.PowerLaw(2, span.low, span.high)
    return core.Uniform(span.low, span.high, boundary="periodic" if span.key in _PERIODIC else None)


def _make_unusual(setup, keys, rng, folder):
    """Give some of the parameters joint, conditional or rarer priors, and perhaps a constraint."""
    keys = rng.permutation(keys).tolist()
    spans = setup.spans
    if {"ra", "dec"} <= set(keys) and rng.random() < 0.05:
        setup.entries |= prior_classes.sky_map_priors(rng, folder)
        keys = [key for key in keys if key not in ("ra", "dec")]
        setup.tied |= {"ra", "dec"}
        setup.notes.append("sky map")
    if len(keys) > 1 and rng.random() < 0.15:
        pair = [keys.pop(), keys.pop()]
        setup.entries |= prior_classes.joint_priors([spans[key] for key in pair], rng)
        setup.tied |= set(pair)
        setup.notes.append(f"joint {pair}")
    if len(keys) > 1 and rng.random() < 0.25:
        key = keys.pop()
        parent = pick(rng, keys)
        setup.entries[key] = prior_classes.conditional_prior(spans[key], spans[parent], rng)
        setup.tied |= {key, parent}
        setup.notes.append(f"{key}: {type(setup.entries[key]).__name__} of {parent}")
    for key in keys[: rng.integers(1, 5)]:
        _change_class(setup, spans[key], rng, folder)
    if keys and rng.random() < 0.005:
        setup.entries[keys[0]] = prior_classes.with_point_masses(spans[keys[0]], rng)
        setup.notes.append(f"{keys[0]}: point masses")
    if len(keys) > 1 and rng.random() < 0.3:
        _constrain_pair(setup, [spans[key] for key in rng.choice(keys, 2, replace=False)], rng)


def _change_class(setup, span, rng, folder):
    makers = prior_classes.classes_for(span, rng, folder)
    name = pick(rng, list(makers))
    prior = setup.entries[span.key] = makers[name]()
    setup.notes.append(f"{span.key}: {name}")
    is_wider = prior.minimum < span.low - 1e-6 * span.width or prior.maximum > span.high + 1e-6 * span.width
    if is_wider and not span.is_open and not (span.key.endswith("_time") and name != "Cauchy"):
        # The waveform would fail in the tails, so a user has to cut them.
        setup.constrain(f"{span.key}_copy", lambda sample: sample[span.key], span.low, span.high, [span.key])


def _constrain_pair(setup, spans, rng):
    """Cut off a tenth to a half of the prior, along a line in two parameters."""
    sign = pick(rng, [-1, 1])

    def mixed(sample):
        first, second = ((sample[span.key] - span.low) / span.width for span in spans)
        return first + sign * second

    limit = np.quantile(mixed(setup.priors().sample(300)), rng.uniform(0.5, 0.9))
    setup.constrain("mixed", mixed, -np.inf, limit, [span.key for span in spans])
    setup.notes.append(f"constraint on {[span.key for span in spans]}")


def marginalisable(setup):
    """The marginalisations that bilby does correctly for this set-up."""
    free = set(setup.free) - setup.tied
    bounded = {key for key in free if np.isfinite(setup.entries[key].maximum - setup.entries[key].minimum)}
    is_uniform = "phase" in free and setup.entries["phase"].boundary == "periodic"
    possible = dict(
        phase=is_uniform and not setup.has_higher_modes,
        distance="luminosity_distance" in bounded and "chirp_mass_source" not in setup.spans,
        time="geocent_time" in bounded,
    )
    return [f"{name}_marginalization" for name, is_possible in possible.items() if is_possible]


def simulate(setup, snr):
    """Interferometers with a signal drawn from the priors, in noise whose level gives it this `snr`."""
    truth = {key: float(values[0]) for key, values in setup.priors().sample(2).items()}
    generator = setup.generator()
    interferometers = bilby.gw.detector.InterferometerList(setup.detectors)
    start = round(TRIGGER) + 1 - generator.duration
    for ifo in interferometers:
        ifo.minimum_frequency = setup.arguments["minimum_frequency"]
    interferometers.set_strain_data_from_power_spectral_densities(
        generator.sampling_frequency, generator.duration, start
    )
    frames = {
        key: setup.options[key] for key in ("reference_frame", "time_reference") if key in setup.options
    }
    exact = bilby.gw.GravitationalWaveTransient(interferometers, generator, **frames)
    source = truth | exact.get_sky_frame_parameters(truth)
    polarisations = generator.frequency_domain_strain(dict(source))
    signals = [ifo.get_detector_response(polarisations, source) for ifo in interferometers]
    squared = sum(ifo.optimal_snr_squared(h).real for ifo, h in zip(interferometers, signals, strict=True))
    loudness = np.sqrt(squared) / snr
    for ifo, signal in zip(interferometers, signals, strict=True):
        spectrum = ifo.power_spectral_density
        ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(
            frequency_array=spectrum.frequency_array, psd_array=spectrum.psd_array * loudness**2
        )
        ifo.strain_data.frequency_domain_strain = ifo.frequency_domain_strain * loudness + signal
    return interferometers, truth

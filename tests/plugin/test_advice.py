"""Each refusal of a set-up that names a remedy: the refusal, and a result once the remedy is followed."""

from dataclasses import dataclass, field
from functools import partial

import bilby
import numpy as np
import pytest
from bilby.core import prior as core
from bilby.gw.detector.calibration import CubicSpline, Precomputed
from bilby.gw.prior import CalibrationPriorDict, HealPixMapPriorDist, HealPixPrior

from benchmarks import simulations
from benchmarks.simulations import TRIGGER
from bilby_dali import DALIGravitationalWaveTransient, DALILikelihood
from tests.plugin.drop_in import sample

pytestmark = pytest.mark.slow
REFUSALS = (ValueError, NotImplementedError, TypeError, FileNotFoundError)
DISTANCE = "luminosity_distance"
TURN = core.Uniform(0, 2 * np.pi, boundary="periodic")
SERIES = dict(coordinates=["chirp_mass", "inverse_luminosity_distance"])


@dataclass
class Script:
    """A small analysis that works, and that each case first breaks and then mends."""

    folder: object
    entries: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    conversion: object = None

    def __post_init__(self):
        simulation = simulations.simulate(
            approximant="IMRPhenomXAS", duration=2, sampling_frequency=512, snr=25
        )
        self.data = simulation.interferometers
        self.generator = simulation.generator
        self.truth = simulation.injection
        self.entries = self.truth | {"chirp_mass": core.Uniform(27, 29), DISTANCE: core.Uniform(100, 3000)}

    def build(self):
        priors = bilby.gw.prior.BBHPriorDict(dict(self.entries), conversion_function=self.conversion)
        options = {"priors": priors} | self.options
        return DALIGravitationalWaveTransient(self.data, self.generator, **options), priors

    def run(self):
        return sample(*self.build(), self.folder, 300)


def priors(**entries):
    def change(script):
        script.entries = {key: item for key, item in (script.entries | entries).items() if item is not None}

    return change


def options(**given):
    return lambda script: script.options.update(given)


def without(name):
    return lambda script: script.options.pop(name)


def arguments(**given):
    return lambda script: script.generator.waveform_arguments.update(given)


def point(**changes):
    return lambda script: script.options.update(fiducial_parameters=script.truth | changes)


def both(*changes):
    return lambda script: [change(script) for change in changes]


def derived(function):
    return lambda script: setattr(script, "conversion", lambda given: {**given, "derived": function(given)})


def splines(script):
    for ifo in script.data:
        ifo.calibration_model = CubicSpline(f"recalib_{ifo.name}_", 20, 256, 4)


def spline_priors(script):
    for ifo in script.data:
        script.entries |= CalibrationPriorDict.constant_uncertainty_spline(0.02, 0.02, 20, 256, 4, ifo.name)


def curves(script):
    ifo = script.data[0]
    band = ifo.frequency_array[ifo.frequency_mask]
    ifo.calibration_model = Precomputed.constant_uncertainty_spline(0.02, 0.02, band, 4, ifo.name, 10)


def sky_map(distance):
    def change(script):
        healpy = pytest.importorskip("healpy")
        path = script.folder / "map.fits"
        healpy.write_map(path, np.ones((4, 192)) * [[1], [1000], [300], [1e-6]], dtype=float, overwrite=True)
        dist = HealPixMapPriorDist(str(path), ["ra", "dec", DISTANCE][: 2 + distance], distance=distance)
        script.entries |= {DISTANCE: core.Uniform(100, 3000)} | {
            key: HealPixPrior(dist, key) for key in dist.names
        }

    return change


def saved(script):
    script.build()[0].save_expansion(script.folder / "saved.h5")
    script.options["expansion"] = script.folder / "saved.h5"


def missing_file(script):
    script.options["expansion"] = script.folder / "saved.h5"


def damaged_file(script):
    missing_file(script)
    script.options["expansion"].write_text("not an expansion")


def band(low, high):
    def change(script):
        for ifo in script.data:
            ifo.minimum_frequency = low
            ifo.maximum_frequency = high

    return change


def spoil_spectrum(script):
    ifo = script.data[0]
    values = np.where(ifo.frequency_array == 60, 0.0, ifo.power_spectral_density_array)
    ifo.power_spectral_density = bilby.gw.detector.PowerSpectralDensity(ifo.frequency_array, psd_array=values)


def notch(script):
    script.data[0].strain_data.notch_list = [(59, 61)]
    script.data[0].strain_data._frequency_mask_updated = False


def blip(frequencies, height, centre):
    plus = 1e-23 * height * np.exp(-(((frequencies - centre) / 15) ** 2)) + 0j
    return dict(plus=plus, cross=1j * plus)


def burst(script):
    script.generator = bilby.gw.WaveformGenerator(
        2, 512, frequency_domain_source_model=blip, parameter_conversion=lambda given: (given, [])
    )
    script.truth = dict(height=4.0, centre=120.0, ra=2.1, dec=-0.6, psi=0.9, geocent_time=TRIGGER)
    script.data.set_strain_data_from_power_spectral_densities(512, 2, TRIGGER - 1)
    script.data.inject_signal(waveform_generator=script.generator, parameters=script.truth, raise_error=False)
    script.entries = script.truth | dict(height=core.Uniform(0, 8), centre=core.Uniform(100, 140))


NEAR_TRIGGER = priors(geocent_time=core.Uniform(TRIGGER - 0.1, TRIGGER + 0.1))
TIME_IN_SERIES = both(NEAR_TRIGGER, options(time_marginalization=True, **SERIES), point())
# What the refusal says, what provokes it, and what it advises.
CASES = [
    ("so pass them", options(priors=None), without("priors")),
    ("Did you mean order", options(ordre=2), both(without("ordre"), options(order=2))),
    (
        "Free at least one",
        priors(chirp_mass=28.0, luminosity_distance=900.0),
        priors(chirp_mass=core.Uniform(27, 29)),
    ),
    ("Give each a prior or a fixed value", priors(psi=None), priors(psi=2.6)),
    ("does not reach the waveform", priors(spare=core.Uniform(0, 1)), priors(spare=None)),
    ("Add chirp_mass and mass_ratio", priors(mass_ratio=None), priors(mass_ratio=0.7)),
    ("pass both coordinates", burst, both(options(coordinates=["height", "centre"]), point())),
    ("pass both coordinates", both(burst, options(coordinates=["height", "centre"])), point()),
    ("Fix it at each such value", priors(chi_1=core.DiscreteValues([0.0, 0.2])), priors(chi_1=0.2)),
    (
        "Fix it at each such value",
        priors(chi_1=core.SlabSpikePrior(core.Uniform(0, 0.5), 0.2, 0.5)),
        priors(chi_1=0.2),
    ),
    ("Widen them", priors(mass_1=core.Constraint(5, 10)), priors(mass_1=core.Constraint(5, 100))),
    ("Pass distance=False", sky_map(distance=True), sky_map(distance=False)),
    ("Check the trigger time", priors(geocent_time=core.Uniform(TRIGGER + 50, TRIGGER + 51)), NEAR_TRIGGER),
    (
        "Narrow it about the trigger",
        priors(geocent_time=core.Uniform(TRIGGER - 20, TRIGGER + 1)),
        NEAR_TRIGGER,
    ),
    ("Set interferometer.calibration_model", spline_priors, splines),
    (
        r"Use bilby.core.prior.Categorical\(10\)",
        both(curves, priors(recalib_index_H1=core.Categorical(12))),
        priors(recalib_index_H1=core.Categorical(10)),
    ),
    (
        "higher modes.*Set phase_marginalization=False",
        both(
            arguments(waveform_approximant="IMRPhenomXHM"),
            priors(phase=TURN),
            options(phase_marginalization=True),
        ),
        options(phase_marginalization=False),
    ),
    (
        "uniform over whole turns.*Set phase_marginalization=False",
        both(priors(phase=core.Uniform(1, 2)), options(phase_marginalization=True)),
        options(phase_marginalization=False),
    ),
    (
        "tie luminosity_distance to derived.*Set distance_marginalization=False",
        both(
            derived(lambda given: given["chirp_mass"] * given[DISTANCE]),
            priors(derived=core.Constraint(0, 7e4)),
            options(distance_marginalization=True),
        ),
        options(distance_marginalization=False),
    ),
    (
        "source-frame.*Set distance_marginalization=False",
        both(
            priors(chirp_mass=None, chirp_mass_source=core.Uniform(21, 27)),
            options(distance_marginalization=True),
        ),
        options(distance_marginalization=False),
    ),
    ("Use coordinates='natural'", TIME_IN_SERIES, options(coordinates="natural")),
    (
        "or time_marginalization=False",
        TIME_IN_SERIES,
        options(time_marginalization=False, coordinates=[*SERIES["coordinates"], "geocent_time"]),
    ),
    ("Add 1 more to coordinates", both(options(coordinates=["chirp_mass"]), point()), options(**SERIES)),
    (
        "Remove 1",
        both(options(coordinates=["chirp_mass", "total_mass", DISTANCE]), point()),
        options(**SERIES),
    ),
    (
        "more than once",
        both(options(coordinates=["chirp_mass", "chirp_mass", DISTANCE]), point()),
        options(**SERIES),
    ),
    ("Move the point or widen the prior", point(chirp_mass=40.0), point()),
    ("Give a finite number", point(chirp_mass=np.nan), point()),
    ("Write one with save_expansion", missing_file, both(without("expansion"), saved)),
    ("Save it again", damaged_file, both(without("expansion"), saved)),
    ("leave out `expansion`", both(saved, priors(chirp_mass=core.Uniform(26, 29))), without("expansion")),
    (
        "leave out `expansion`",
        both(options(**SERIES), point(), saved, point(chirp_mass=28.01)),
        without("expansion"),
    ),
    ("Mend or notch them", spoil_spectrum, notch),
    ("Check minimum_frequency", band(100.1, 100.2), band(20, 256)),
    (
        "Check minimum_frequency in both",
        both(band(20, 100), arguments(minimum_frequency=150.0)),
        arguments(minimum_frequency=20.0),
    ),
]


@pytest.mark.parametrize(("message", "mistake", "remedy"), CASES, ids=[case[0][:40] for case in CASES])
def test_the_remedy_gives_a_result(message, mistake, remedy, tmp_path):
    script = Script(tmp_path)
    mistake(script)
    with pytest.raises(REFUSALS, match=message):
        script.run()
    remedy(script)
    assert script.run().meta_data["dali"]["verdict"] in ("good", "corrected")


def test_only_the_all_parameter_form_is_truncated(tmp_path):
    script = Script(tmp_path)
    with pytest.raises(ValueError, match=r"Pass coordinates=\[...\]"):
        script.build()[0].truncated(2)
    options(order=4, **SERIES)(script)
    assert script.build()[0].truncated(3).order == 3


def test_a_changed_fixed_parameter_needs_a_build_with_those_priors(tmp_path):
    script = Script(tmp_path)
    moved = script.truth | {"mass_ratio": 0.75}
    with pytest.raises(ValueError, match="Build the likelihood with the priors that you sample"):
        script.build()[0].log_likelihood_ratio(moved)
    priors(mass_ratio=0.75)(script)
    likelihood = script.build()[0]
    assert likelihood.log_likelihood_ratio(moved) == pytest.approx(
        likelihood.exact_log_likelihood_ratio(moved), abs=0.1
    )


TIMES = np.linspace(0, 1, 10)
LINE = dict(
    data=2 * TIMES, model=lambda slope: slope * TIMES, sigma=0.1, priors=dict(slope=core.Uniform(0, 4))
)
GAPPED = np.where(TIMES > 0, 2 * TIMES, np.nan)


@pytest.mark.parametrize(
    ("message", "mistake", "remedy"),
    [
        (
            "Bind any others",
            dict(model=lambda x, slope: slope * x),
            dict(model=partial(lambda x, slope: slope * x, TIMES)),
        ),
        (
            "Remove those points",
            dict(data=GAPPED),
            dict(data=GAPPED[1:], model=lambda slope: slope * TIMES[1:]),
        ),
        (
            "real and imaginary parts side by side",
            dict(data=2j * TIMES),
            dict(
                data=np.append(0 * TIMES, 2 * TIMES), model=lambda slope: np.append(0 * TIMES, slope * TIMES)
            ),
        ),
        ("Give one standard deviation", dict(sigma=np.ones(3)), dict(sigma=np.ones(10))),
    ],
)
def test_the_remedies_of_the_general_likelihood(message, mistake, remedy, tmp_path):
    with pytest.raises(ValueError, match=message):
        DALILikelihood(**LINE | mistake)
    result = sample(DALILikelihood(**LINE | remedy), dict(LINE["priors"]), tmp_path, 300)
    assert result.meta_data["dali"]["verdict"] == "good"

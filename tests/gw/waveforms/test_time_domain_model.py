"""One call of a time-domain model's modes gives the generator's own waveform at any viewing angles."""

import importlib.util
import pickle

import bilby
import numpy as np
import pytest
from bilby.core.prior import Uniform
from bilby.gw.waveform_generator import GWSignalWaveformGenerator

from benchmarks import simulations
from bilby_dali.gw.detectors.observation import Observation
from bilby_dali.gw.setup import Setup
from bilby_dali.gw.waveforms import gwsignal
from bilby_dali.gw.waveforms.generators import substitute
from bilby_dali.gw.waveforms.selection import time_domain_model
from bilby_dali.gw.waveforms.twist.intrinsic import read_points
from bilby_dali.gw.waveforms.twist.rotations import about_j, polarisation_factors
from tests.gw.waveforms.toy_gwsignal import ToyGenerator

needs_pyseobnr = pytest.mark.skipif(importlib.util.find_spec("pyseobnr") is None, reason="needs pyseobnr")
ECCENTRIC = dict(eccentricity=Uniform(0, 0.3), mean_per_ano=Uniform(0, 2 * np.pi))
PRECESSING = simulations.precessing_spins()


def setup_of(approximant, kind, others, **arguments):
    arguments = (
        dict(waveform_approximant=approximant, reference_frequency=20.0, minimum_frequency=20.0) | arguments
    )
    arguments |= {"lmax_nyquist": 1} if "v5" in approximant else {}
    options = {"frequency_domain_source_model": bilby.gw.source.lal_binary_black_hole}
    options = options if kind is bilby.gw.WaveformGenerator else {"eccentric": "eccentricity" in others}
    generator = kind(duration=4, sampling_frequency=2048, waveform_arguments=arguments, **options)
    observation = Observation.from_interferometers(
        simulations.simulate(sampling_frequency=2048).interferometers
    )
    priors = simulations.priors((24, 34), spin=0.7, **{"mass_ratio": (0.3, 1)} | others)
    return Setup(observation, generator, priors)


def errors(setup, count=3):
    """The fractional errors of the polarisations from the harmonics in time, and in frequency."""
    model, prior, found = time_domain_model(setup), setup.parameter_map.prior, []
    frequencies, weights = setup.observation.frequencies, np.sqrt(setup.observation.weights.sum(axis=0))
    index = np.rint(frequencies * setup.generator.duration).astype(int)
    for row in prior.draw(count, np.random.default_rng(2)):
        point = dict(zip(prior.keys, row.tolist(), strict=True))
        intrinsic, extrinsic = read_points(setup.parameter_map, point, 20.0)
        if model.is_asymmetric:
            model.call_at(intrinsic, about_j(extrinsic, intrinsic.opening_angles)[4])
        harmonics = model(intrinsic, model.nodes(frequencies))
        summed = (polarisation_factors(model.harmonics, extrinsic, intrinsic.opening_angles) @ harmonics)[0]
        ours, theirs = (
            np.array([waveform["plus"][index], waveform["cross"][index]])
            for waveform in (model.polarisations(point), setup.generator.frequency_domain_strain(point))
        )
        found.append(
            [
                np.linalg.norm((x - theirs) * weights) / np.linalg.norm(theirs * weights)
                for x in (ours, summed)
            ]
        )
    # Now and then, rounding moves the root by which a model finds its reference time, and so its phase.
    return np.median(found, axis=0)


@pytest.mark.parametrize(
    ("approximant", "kind", "others", "arguments"),
    [
        ("IMRPhenomTHM", bilby.gw.WaveformGenerator, {}, {}),
        ("IMRPhenomTHM", bilby.gw.WaveformGenerator, {}, {"mode_array": [[2, 2], [2, -2], [3, 3], [3, -3]]}),
        (
            "IMRPhenomTHM",
            bilby.gw.WaveformGenerator,
            {},
            {"minimum_frequency": 30.0, "maximum_frequency": 700.0, "pn_amplitude_order": 1},
        ),
        ("IMRPhenomTHM", GWSignalWaveformGenerator, {}, {}),
        ("IMRPhenomTPHM", bilby.gw.WaveformGenerator, PRECESSING | {"mass_ratio": (0.4, 3)}, {}),
        ("IMRPhenomTPHM", bilby.gw.WaveformGenerator, PRECESSING, {}),
        ("IMRPhenomTPHM", GWSignalWaveformGenerator, PRECESSING, {}),
        pytest.param("SEOBNRv5HM", GWSignalWaveformGenerator, {}, {}, marks=needs_pyseobnr),
        pytest.param("SEOBNRv5PHM", GWSignalWaveformGenerator, PRECESSING, {}, marks=needs_pyseobnr),
        pytest.param(
            "SEOBNRv5PHM",
            GWSignalWaveformGenerator,
            PRECESSING,
            {"enable_antisymmetric_modes": False},
            marks=needs_pyseobnr,
        ),
    ],
)
def test_the_harmonics_give_bilbys_polarisations(approximant, kind, others, arguments):
    setup = setup_of(approximant, kind, others, **arguments)
    in_time, in_frequency = errors(setup)
    assert in_time < (0.01 if approximant == "SEOBNRv5PHM" else 0.001)  # The manual states this limit.
    assert in_frequency < 0.015  # They lack the little power that leaks to negative frequencies.
    is_asymmetric = approximant == "SEOBNRv5PHM" and not arguments
    assert time_domain_model(setup).is_asymmetric == is_asymmetric


@pytest.mark.parametrize(
    ("approximant", "kind", "others"),
    [
        ("Eccentric", ToyGenerator, ECCENTRIC),
        pytest.param("SEOBNRv5EHM", GWSignalWaveformGenerator, ECCENTRIC, marks=needs_pyseobnr),
    ],
)
def test_a_taper_that_depends_on_the_view_is_exact_in_time(approximant, kind, others):
    in_time, in_frequency = errors(setup_of(approximant, kind, others))
    assert in_time < 0.001 < in_frequency < 0.1


def test_a_model_without_modes_is_not_taken():
    assert time_domain_model(setup_of("SEOBNRv2_opt", bilby.gw.WaveformGenerator, {})) is None


def test_a_gwsignal_model_goes_to_another_process():
    setup = setup_of("Eccentric", ToyGenerator, ECCENTRIC)
    model, prior = time_domain_model(setup), setup.parameter_map.prior
    point = dict(zip(prior.keys, setup.parameter_map.survey[0].tolist(), strict=True))
    copy = pickle.loads(pickle.dumps(model))
    assert np.array_equal(copy.polarisations(point)["plus"], model.polarisations(point)["plus"])


def test_a_gwsignal_model_is_replaced_by_the_quick_one():
    quick = substitute(
        setup_of("IMRPhenomTPHM", GWSignalWaveformGenerator, PRECESSING).generator, "IMRPhenomXPHM"
    )
    expected = simulations.waveform_generator("IMRPhenomXPHM", 4, 2048, 20.0)
    pair = [
        generator.frequency_domain_strain(dict(simulations.PRECESSING)) for generator in (quick, expected)
    ]
    assert np.array_equal(pair[0]["plus"], pair[1]["plus"])


def test_a_missing_pyseobnr_is_explained(monkeypatch):
    monkeypatch.setattr(gwsignal, "find_spec", lambda name: None)
    gwsignal.require_model("SEOBNRv5_ROM")
    with pytest.raises(ImportError, match="pip install pyseobnr"):
        gwsignal.require_model("SEOBNRv5PHM")

"""Each mode seen edge-on, against bilby's generator, also where LAL's call for one mode fails."""

from unittest import mock

import lalsimulation
import numpy as np
import pytest

from benchmarks import simulations
from benchmarks.production import SPIN_TAYLOR
from bilby_dali.gw.parameters.parameter_map import ParameterMap
from bilby_dali.gw.waveforms.edge_on import FromGenerator, FromSequence
from bilby_dali.gw.waveforms.generators import source_parameters, with_arguments
from bilby_dali.gw.waveforms.twist.intrinsic import read_points
from bilby_dali.gw.waveforms.twisted_model import TwistedModel

MODES = [(2, 2), (3, 2), (2, 1), (3, 3), (4, 4)]
EACH = [[mode] for mode in MODES]
FREQUENCIES = np.unique(np.rint(4 * np.geomspace(20, 250, 60))) / 4
# Without these, the generator interpolates, and is itself good to only a hundredth.
NO_MULTIBANDING = dict(PhenomXHMThresholdMband=0, PhenomXPHMThresholdMband=0)


def draw(arguments, chirp_masses, count, approximant="IMRPhenomXPHM", spins=None):
    generator = simulations.waveform_generator(approximant, 4, 512, 20.0)
    generator.waveform_arguments |= NO_MULTIBANDING | arguments
    priors = simulations.priors(chirp_masses, (0.2, 2), **(spins or simulations.precessing_spins()))
    parameter_map = ParameterMap(generator, priors)
    prior = parameter_map.prior
    samples = prior.as_samples(prior.draw(count, np.random.default_rng(1)))
    binaries = read_points(parameter_map, samples, generator.waveform_arguments["reference_frequency"])[0]
    return generator, parameter_map, binaries


def generated(generator, parameter_map, binaries):
    index = np.rint(FREQUENCIES * generator.duration).astype(int)
    sources = (
        source_parameters(parameter_map, *pair)
        for pair in zip(binaries.aligned, binaries.in_plane, strict=True)
    )
    made = [generator.frequency_domain_strain(source | {"theta_jn": np.pi / 2}) for source in sources]
    return np.array([[waveform["plus"][index], waveform["cross"][index]] for waveform in made])


def errors(found, expected):
    return np.linalg.norm(found - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))


@pytest.mark.parametrize(
    ("arguments", "chirp_masses", "integrations"),
    [
        (SPIN_TAYLOR, (20, 40), 1),
        (SPIN_TAYLOR, (110, 200), 1),
        (SPIN_TAYLOR | dict(reference_frequency=50.0), (40, 70), 1),
        (SPIN_TAYLOR | dict(reference_frequency=10.0), (40, 70), 1),
        (
            dict(PhenomXPrecVersion=320, reference_frequency=50.0),
            (40, 70),
            5,
        ),  # The final spin needs the angles.
    ],
)
def test_spin_taylor_modes_add_up_to_the_generators_waveform(arguments, chirp_masses, integrations):
    count = 30
    generator, parameter_map, binaries = draw(arguments, chirp_masses, count)
    edge_on = FromSequence(generator)
    make = lalsimulation.SimInspiralChooseFDWaveformSequence
    with mock.patch.object(lalsimulation, "SimInspiralChooseFDWaveformSequence", side_effect=make) as calls:
        seen = edge_on(binaries, EACH, FREQUENCIES)
    assert calls.call_count == integrations * count
    # For the heaviest binaries, LAL's own whole waveforms on a list and on a grid differ by a hundredth.
    assert errors(seen.sum(axis=1), generated(generator, parameter_map, binaries)).max() < 0.02
    assert errors(seen.sum(axis=1), edge_on(binaries, [None], FREQUENCIES)[:, 0]).max() < 1e-3


@pytest.mark.parametrize("route", ["sequence", "generator"])
@pytest.mark.parametrize("approximant", ["IMRPhenomXPHM", "IMRPhenomXHM"])
def test_a_binary_keeps_its_modes_where_only_the_whole_waveform_exists(route, approximant):
    aligned = dict(chi_1=0.3, chi_2=-0.2) if approximant == "IMRPhenomXHM" else None
    generator, parameter_map, binaries = draw({}, (20, 40), 4, approximant, aligned)
    edge_on = FromSequence(generator) if route == "sequence" else FromGenerator(generator, parameter_map)
    name = "SimInspiralChooseFDWaveformSequence" if route == "sequence" else "SimInspiralChooseFDWaveform"
    make = getattr(lalsimulation, name)

    def failing(most):
        def call(*arguments):
            options = arguments[-3 if route == "sequence" else -2]
            array = lalsimulation.SimInspiralWaveformParamsLookupModeArray(options)
            active = (
                [lalsimulation.SimInspiralModeArrayIsModeActive(array, *mode) for mode in MODES]
                if array
                else MODES
            )
            if sum(map(bool, active)) <= most:
                raise RuntimeError("Internal function call failed: Input domain error")
            return make(*arguments)

        return mock.patch.object(lalsimulation, name, call)

    with failing(most=1):
        seen = edge_on(binaries, EACH, FREQUENCIES)
        model = TwistedModel(edge_on, tuple(MODES), (), aligned is None, reference_frequency=20.0)
        dominant = model.dominant(binaries, model.nodes(FREQUENCIES))
    expected = model(binaries, model.nodes(FREQUENCIES))[:, : dominant.shape[1]]
    assert errors(dominant, expected).max() < 1e-5
    for index, (degree, k) in enumerate(MODES):
        alone = with_arguments(generator, {"mode_array": [[degree, k], [degree, -k]]})
        others = seen[:, 0] * bool(index)  # LAL's rounding is a share of the strongest mode.
        assert (
            errors(others + seen[:, index], others + generated(alone, parameter_map, binaries)).max() < 1e-5
        )
    with failing(most=4):  # Now (3, 2) cannot be told from (2, 2).
        seen = edge_on(binaries, EACH, FREQUENCIES)
    assert errors(seen.sum(axis=1), generated(generator, parameter_map, binaries)).max() < 1e-5
    with failing(most=5):
        assert not edge_on(binaries, EACH, FREQUENCIES).any()

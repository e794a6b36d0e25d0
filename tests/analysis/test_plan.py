import lal
import lalsimulation
import pytest
from bilby.core.prior import Sine, Uniform

import bilby_dali
from bilby_dali.analysis.options import Options
from bilby_dali.analysis.plan import make_plan
from tests.simulated import START, psd_file, strain_files


@pytest.fixture(scope="module")
def long_noise(tmp_path_factory):
    return strain_files(tmp_path_factory.mktemp("long"), duration=300)


def plan(strain, merger, **options):
    return make_plan(Options(trigger_time=START + merger, strain=strain, **options), print)


@pytest.mark.parametrize(
    ("lightest", "merger", "duration", "raised"),
    [
        (25, 290, 4, False),
        (8, 290, 16, False),
        (3, 290, 64, False),
        (1.19, 290, 128, True),
        (1.19, 30, 128, True),
    ],
)
def test_the_segment_holds_the_lightest_signal(long_noise, lightest, merger, duration, raised):
    chosen = plan(long_noise, merger, chirp_mass=(lightest, 1.1 * lightest))
    ifo, mass = chosen.interferometers[0], lightest * 2**0.2 * lal.MSUN_SI
    length = lalsimulation.SimIMRPhenomDChirpTime(mass, mass, 0, 0, ifo.minimum_frequency)
    assert START + merger - length > ifo.start_time + 0.4
    assert (ifo.duration, ifo.minimum_frequency > 20) == (duration, raised)
    assert any("The band starts at" in note for note in chosen.notes) == raised


@pytest.mark.parametrize(
    ("options", "waveform", "has", "lacks"),
    [
        ({"chirp_mass": (25, 35)}, "IMRPhenomXAS", "chi_1", "lambda_1"),
        ({"chirp_mass": (1.4, 1.5)}, "IMRPhenomD_NRTidalv2", "lambda_1", "a_1"),
        ({"chirp_mass": (1.4, 1.5), "waveform": "IMRPhenomD"}, "IMRPhenomD", "chi_1", "lambda_1"),
        (
            {
                "chirp_mass": (25, 35),
                "prior": {"a_1": Uniform(0, 1), "tilt_1": Sine(), "phi_12": 0, "phi_jl": 0},
            },
            "IMRPhenomXPHM",
            "chi_2",
            "chi_1",
        ),
    ],
)
def test_the_waveform_suits_the_priors(long_noise, options, waveform, has, lacks):
    chosen = plan(long_noise, 290, minimum_frequency=50, **options)
    assert chosen.generator.waveform_arguments["waveform_approximant"] == waveform
    assert has in chosen.priors
    assert lacks not in chosen.priors


@pytest.mark.parametrize(
    ("chirp_mass", "mass_ratio", "spin", "distance"), [(2.8, 0.2, -0.5, 250), (130, 0.8, 0, 7000)]
)
def test_the_search_brackets_the_chirp_mass(tmp_path, chirp_mass, mass_ratio, spin, distance):
    binary = {
        "chirp_mass": chirp_mass,
        "mass_ratio": mass_ratio,
        "chi_1": spin,
        "luminosity_distance": distance,
    }
    strain = strain_files(tmp_path, 64, merger=60, f_low=20, **binary)
    prior = plan(strain, 60, psd=psd_file(tmp_path / "psd.txt")).priors["chirp_mass"]
    assert 0.15 < (chirp_mass - prior.minimum) / (prior.maximum - prior.minimum) < 0.85


def test_a_signal_beside_the_trigger_is_pointed_to(tmp_path):
    with pytest.raises(bilby_dali.NoSignalError, match=rf"try --trigger-time {START + 16}\.[34]"):
        plan(strain_files(tmp_path, merger=16.4), 16)

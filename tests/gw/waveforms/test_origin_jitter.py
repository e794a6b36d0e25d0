"""The jitter is learnt from durations alone: here, post-Newtonian chirp times with a known ripple."""

import lal
import numpy as np
import pytest
from bilby.gw.conversion import chirp_mass_and_mass_ratio_to_component_masses

from bilby_dali.gw.waveforms.conditioning import Conditioning, Start
from bilby_dali.gw.waveforms.origin_jitter import OriginJitter

STEP = 1 / 1024
START = Start(20.0, 15.5, True, STEP)


def binaries(count, seed, chirp_mass=(28, 34)):
    low, high = [chirp_mass[0], 0.5, -0.8, -0.8, 0, 0], [chirp_mass[1], 1, 0.8, 0.8, 0, 0]
    return np.random.default_rng(seed).uniform(low, high, (count, 6)).T.copy()


def samples_to_peak(columns):
    found = []
    for chirp_mass, ratio, *spins in columns[:4].T:
        masses = np.array(chirp_mass_and_mass_ratio_to_component_masses(chirp_mass, ratio))
        frequency = Conditioning.of(masses, spins, START.minimum_frequency, True).start_frequency
        frequency = min(frequency, START.reference_frequency)
        total = masses.sum() * lal.MTSUN_SI
        eta = ratio / (1 + ratio) ** 2
        v = (np.pi * total * frequency) ** (1 / 3)
        spin = masses @ spins / masses.sum()
        found.append(5 * total / (256 * eta * v**8) * (1 + (3 + 4 * eta) * v**2 + (15 * spin - 20) * v**3))
    return np.array(found) / STEP


def ripple(samples):
    return 0.015 * np.cos(2 * np.pi * samples + 1) + 0.004 * np.sin(4 * np.pi * samples)


def fitted(change, count=280, **options):
    columns = binaries(count, 1, **options)
    return OriginJitter.fit(columns, change(samples_to_peak(columns)) * STEP, START)


@pytest.mark.parametrize("chirp_mass", [(28, 34), (12, 12.3)])
def test_a_ripple_is_predicted_at_new_binaries_despite_failures_and_outliers(chirp_mass):
    def change(samples):
        found = samples + ripple(samples)
        found[:3] = np.nan
        found[3:6] += 0.3
        return found

    jitter = OriginJitter.from_arrays(fitted(change, chirp_mass=chirp_mass).to_arrays())
    others = binaries(200, 2, chirp_mass)
    delays = -ripple(samples_to_peak(others)) * STEP
    assert np.std(jitter(others) - delays) < 0.25 * np.std(delays)


def test_it_is_zero_far_away_and_at_unphysical_points():
    jitter = fitted(lambda samples: samples + ripple(samples))
    others = binaries(4, 2)
    others[0] = [5.0, -1.0, np.nan, 1e4]
    assert jitter(others).tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize(
    "change",
    [
        lambda samples: samples,
        np.round,
        lambda samples: samples + 0.01 * np.random.default_rng(0).standard_normal(len(samples)),
        lambda samples: samples * np.nan,
    ],
    ids=["smooth", "a start on the grid", "noise", "failures"],
)
def test_other_durations_give_none(change):
    assert fitted(change) is None


def test_too_few_calls_give_none():
    assert fitted(lambda samples: samples + ripple(samples), count=60) is None

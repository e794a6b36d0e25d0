"""Tempering leaves out the higher modes only while they are negligible."""

import pytest

from bilby_dali.gw.mode_by_mode.sampler.weights import ImportanceWeights
from tests.gw.mode_by_mode.setups import build, priors_of, simulate

pytestmark = pytest.mark.slow
DOMINANT = 5  # Harmonics.


def harmonics_by_beta(monkeypatch, **source):
    """How many harmonics each stage of a build used."""
    used = {}
    marginalise = ImportanceWeights.marginalise

    def noting(self, waveforms, fixed, components, effort, rng):
        used[effort.beta] = waveforms.ratios.shape[1]
        return marginalise(self, waveforms, fixed, components, effort, rng)

    monkeypatch.setattr(ImportanceWeights, "marginalise", noting)
    simulation = simulate("IMRPhenomXPHM", 25, **source)
    likelihood = build(simulation, priors_of(simulation, "luminosity_distance", "phase", "chirp_mass"))
    return likelihood, [used[beta] for beta in sorted(used)]


def test_equal_masses_start_without_higher_modes_and_end_with_them(monkeypatch):
    likelihood, counts = harmonics_by_beta(monkeypatch, mass_ratio=0.99)
    assert counts[0] == DOMINANT < counts[-1]
    binning = likelihood._form.binning
    intrinsic = binning.read(likelihood.priors.sample(3))[0]
    alone, whole = (binning.heterodyned(intrinsic, suffices) for suffices in (True, False))
    assert alone.ratios == pytest.approx(whole.ratios[:, :DOMINANT], rel=1e-12, abs=0)


def test_unequal_masses_keep_every_mode_throughout(monkeypatch):
    _, counts = harmonics_by_beta(monkeypatch, mass_ratio=0.15)
    assert min(counts) == max(counts) > DOMINANT

"""Derived parameters from a fit to a few hundred waveforms against bilby's, and when the fit is left out."""

from unittest import mock

import numpy as np
import pytest
from bilby.gw import conversion

from bilby_dali import DALIGravitationalWaveTransient
from bilby_dali.gw.inner_products.binned import Binned
from bilby_dali.plugin.postprocessing import generate_all
from tests.gw.derived.setups import assert_bilbys, near_the_signal
from tests.plugin.drop_in import TRUTH, make_data, make_generator, make_priors

pytestmark = pytest.mark.slow
COUNT = 2500
WIDTHS = dict(chirp_mass=0.3, mass_ratio=0.015, chi_1=0.06, chi_2=0.06)


def converted(words="", approximant="IMRPhenomD", spread=1.0):
    """The number of binned waveforms that a conversion took, having held its outlying rows to bilby's."""
    generator = make_generator(waveform_approximant=approximant)
    priors = make_priors(["luminosity_distance", "phase", "geocent_time"])
    options = {f"{word}_marginalization": True for word in words.split()}
    likelihood = DALIGravitationalWaveTransient(make_data(generator), generator, priors=priors, **options)
    samples = near_the_signal(priors, COUNT)
    rng = np.random.default_rng(3)
    offsets = rng.uniform(-1, 1, (len(WIDTHS), COUNT))
    for (key, width), offset in zip(WIDTHS.items(), offsets, strict=True):
        samples[key] = TRUTH[key] + spread * width * offset
    samples["theta_jn"] = rng.uniform(0, np.pi, COUNT)

    with mock.patch.object(Binned, "waveforms", autospec=True, side_effect=Binned.waveforms) as made:
        table = generate_all(conversion.generate_all_bbh_parameters, samples, likelihood, priors)
    outlying = np.argsort(-np.linalg.norm(offsets, axis=0))[:40]
    assert_bilbys(*(rows.iloc[outlying].reset_index(drop=True) for rows in (table, samples)), likelihood)
    return sum(len(call.args[1]["psi"]) for call in made.call_args_list)


@pytest.mark.parametrize(("words", "spread"), [("", 1.0), ("time phase distance", 1.0), ("", 0.0)])
def test_a_few_hundred_waveforms_serve_a_narrow_posterior(words, spread):
    assert converted(words, spread=spread) < 600


@pytest.mark.parametrize("words", ["", "time phase distance"])
@pytest.mark.parametrize("spread", [8.0, 12.0])
def test_a_fit_that_errs_in_the_tails_is_dropped(words, spread):
    assert converted(words, spread=spread) > COUNT


def test_higher_modes_take_a_waveform_a_sample():
    assert converted(approximant="IMRPhenomXHM") >= COUNT

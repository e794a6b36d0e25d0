"""What the tests of derived parameters and of inner products share."""

from contextlib import contextmanager
from unittest import mock

import bilby
import numpy as np
import pandas as pd
from bilby.gw import conversion

from benchmarks.production import add_calibration
from bilby_dali import DALIGravitationalWaveTransient
from tests.plugin.drop_in import TRUTH, make_data, make_generator, make_priors

FREE = ["chirp_mass", "luminosity_distance", "phase", "geocent_time"]


def curve_options(interferometers, folder):
    files = {ifo.name: str(folder / f"{ifo.name}.h5") for ifo in interferometers}
    return dict(calibration_lookup_table=files, number_of_response_curves=40)


def build(words, folder=None, generator=None, **options):
    """A likelihood that marginalises what the `words` name, and its priors. "spline" samples calibration."""
    generator = generator or make_generator()
    data = make_data(generator)
    priors = make_priors(FREE)
    if "spline" in words or "calibration" in words:
        add_calibration(data, priors, nodes=4)
    if "calibration" in words:
        options |= curve_options(data, folder)
    options |= {f"{word}_marginalization": True for word in words.split() if word != "spline"}
    likelihood = DALIGravitationalWaveTransient(data, generator, priors=priors, **options)
    likelihood.outdir = folder
    return likelihood, priors


def near_the_signal(priors, count):
    """A table of every parameter, with the free ones of the source close to the truth."""
    bilby.core.utils.random.seed(2)
    table = pd.DataFrame(priors.sample(count))
    for key in FREE:
        if np.ptp(table[key]):
            table[key] = TRUTH[key] + (table[key] - TRUTH[key]) * 0.01
    return table


@contextmanager
def counted_waveforms():
    """A list that grows by one for each full waveform that LAL makes."""
    calls = []
    make = bilby.gw.source.lalsim_SimInspiralChooseFDWaveform
    with mock.patch.object(
        bilby.gw.source, "lalsim_SimInspiralChooseFDWaveform", lambda *given: calls.append(1) or make(*given)
    ):
        yield calls


def assert_bilbys(table, samples, likelihood):
    whole = table[list({*samples, *likelihood.marginalized_parameters})].copy()
    conversion.compute_snrs(whole, likelihood)
    alone = conversion.compute_per_detector_log_likelihoods(samples.copy(), likelihood)
    for name in ("H1", "L1"):
        for key in (f"{name}_matched_filter_snr", f"{name}_optimal_snr"):
            np.testing.assert_allclose(table[key], whole[key], atol=0.01, err_msg=key)
        np.testing.assert_allclose(
            table[f"{name}_log_likelihood"], alone[f"{name}_log_likelihood"], atol=0.02
        )

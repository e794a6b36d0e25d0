"""The compiled antenna patterns and arrival times, against bilby's."""

import numpy as np
import pytest
from bilby.core.prior import Sine, Uniform
from bilby.gw.likelihood import GravitationalWaveTransient

from bilby_dali.gw.detectors.observation import Observation
from bilby_dali.gw.inner_products.antennas import BilbysAntennas, CompiledAntennas
from bilby_dali.gw.inner_products.protocol import Times
from bilby_dali.gw.setup import Setup
from tests.plugin.drop_in import TRIGGER, make_data, make_generator, make_priors

COUNT = 50


@pytest.mark.parametrize("case", ["sky", "past the pole", "detector frame", "fixed antenna", "time", "times"])
def test_compiled_antennas_are_bilbys(case):
    generator = make_generator()
    data = make_data(generator, ("H1", "L1", "V1"))
    priors = make_priors()
    options = {}
    frame = {}
    if case == "past the pole":
        priors["dec"] = Uniform(1.0, 2.0)
    if case == "fixed antenna":
        data[1].reference_time = TRIGGER + 1000
    if case == "detector frame":
        del priors["ra"], priors["dec"], priors["geocent_time"]
        priors.update(zenith=Sine(), azimuth=Uniform(0, 6), H1_time=Uniform(TRIGGER - 0.05, TRIGGER + 0.05))
        options = dict(reference_frame="H1L1", time_reference="H1")
        frame = dict(reference_frame=data[:2], reference_ifo=data[0])
    summed = frozenset({"time"} if case.startswith("time") else ())
    setup = Setup(Observation.from_interferometers(data), generator, priors, marginalised=summed, **frame)
    prior = setup.parameter_map.prior
    samples = prior.as_samples(prior.draw(COUNT, np.random.default_rng(0)))
    times = Times(np.linspace(1.95, 2.05, COUNT), 4, 0.002) if case == "times" else None
    to_sky_frame = GravitationalWaveTransient(data, generator, **options).get_sky_frame_parameters
    patterns, arrivals = CompiledAntennas(setup)(samples, times)
    expected_patterns, expected_arrivals = BilbysAntennas(setup, to_sky_frame)(samples, times)
    np.testing.assert_allclose(patterns, expected_patterns, atol=2e-5)
    np.testing.assert_allclose(arrivals, expected_arrivals, rtol=0, atol=1e-6)  # GPS times round to 2e-7 s.

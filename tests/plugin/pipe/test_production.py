from pathlib import Path

import bilby
import numpy as np
import pytest
from bilby_pipe.utils import DataDump

from tests.plugin.pipe.jobs import read, run


@pytest.mark.slow
def test_the_production_example_runs_and_its_snrs_are_bilbys():
    run("production", sampler_kwargs="{nsamples: 300}", final_result=False, plot_data=False)
    result = read("H1L1")
    assert result.meta_data["dali"]["verdict"] in ("good", "corrected")
    posterior = result.posterior
    for key in ("chirp_mass", "chi_eff", "luminosity_distance", "geocent_time"):
        assert abs(posterior[key].mean() - result.injection_parameters[key]) < 3 * posterior[key].std(), key
    assert posterior["chirp_mass"].std() < 3
    assert posterior["recalib_H1_phase_5"].std() == pytest.approx(0.03, rel=0.3)
    generator = bilby.gw.WaveformGenerator(
        frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
        waveform_arguments=result.waveform_arguments,
    )
    interferometers = DataDump.from_pickle(next(Path().glob("outdir_*/data/*.pickle"))).interferometers
    for ifo in interferometers:
        ifo.calibration_model = bilby.gw.calibration.CubicSpline(f"recalib_{ifo.name}_", 20, 448, 10)
    theirs = posterior[:30].copy()
    bilby.gw.conversion.compute_snrs(theirs, bilby.gw.GravitationalWaveTransient(interferometers, generator))
    for key in ("H1_matched_filter_snr", "L1_optimal_snr"):
        np.testing.assert_allclose(posterior[key][:30], theirs[key], atol=0.01)

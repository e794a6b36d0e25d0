import bilby
import numpy as np
import pytest

from bilby_dali.cli.main import main


@pytest.mark.slow
def test_the_demo_recovers_its_signal(tmp_path, capsys):
    assert main(["demo", "--outdir", str(tmp_path)]) == 0
    result = bilby.gw.result.CBCResult.from_hdf5(str(tmp_path / "demo_result.hdf5"))
    for name in ("chirp_mass", "chi_eff", "luminosity_distance", "dec", "geocent_time"):
        assert 0.005 < np.mean(result.posterior[name] < result.injection_parameters[name]) < 0.995
    printed = capsys.readouterr().out
    assert f"{result.posterior['luminosity_distance'].median():.0f}" in printed
    assert f"Verdict     {result.meta_data['dali']['verdict']}" in printed
    assert (tmp_path / "demo_corner.png").read_bytes().startswith(b"\x89PNG")

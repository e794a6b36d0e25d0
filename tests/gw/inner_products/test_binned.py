"""The check's shortcut, against bilby's exact likelihood."""

import numpy as np
import pytest

from tests.gw.derived.setups import build, near_the_signal


@pytest.mark.slow
@pytest.mark.parametrize("words", ["", "phase distance", "time spline distance", "calibration time phase"])
def test_binned_values_are_bilbys_or_else_withheld(words, tmp_path):
    likelihood, priors = build(words, tmp_path)
    problem = likelihood.sampling_problem(priors)
    points = problem.prior.as_points(near_the_signal(priors, 30))
    # No number of nodes follows a chirp that is so unlike the others.
    points[-4:, problem.prior.keys.index("chirp_mass")] = [3.0, 3.5, 4.0, 4.5]
    values = problem.shortcut(points)
    known = np.isfinite(values)
    assert known[:-4].all()
    assert not known.all()
    np.testing.assert_allclose(values[known], problem.exact(points[known]), atol=0.02)

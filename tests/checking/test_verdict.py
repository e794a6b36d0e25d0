import numpy as np

from bilby_dali.checking.thresholds import HEAVY_TAIL
from bilby_dali.checking.verdict import Diagnosis

# Evenly spaced quantiles of a Pareto distribution of shape 1.
TAIL = 1 / np.linspace(1, 0, 300, endpoint=False)


def test_a_large_pareto_k_of_nearly_equal_weights_is_explained():
    diagnosis = Diagnosis.of(np.log1p(1e-3 * TAIL))
    assert diagnosis.pareto_k > HEAVY_TAIL
    assert diagnosis.needs_no_weights
    assert "harmless since no weight is large" in str(diagnosis)


def test_a_heavy_tail_is_not_excused():
    diagnosis = Diagnosis.of(np.log(TAIL))
    assert diagnosis.heavy_tail
    assert "harmless" not in str(diagnosis)

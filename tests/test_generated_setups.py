"""A slice of the generated set-ups. `python -m benchmarks.generated` runs all 300."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.generated.trials import Answer, judge, run_trial


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 4, 5, 10, 11, 12, 13, 79, 104])
def test_a_generated_setup_is_right(seed):
    record = run_trial(seed)
    assert record["outcome"] == "right", record


@pytest.mark.parametrize(
    ("shift", "offset", "outcome"), [(0, 0, "right"), (0.4, 0, "wrong"), (0, 0.4, "wrong")]
)
def test_the_judge_sees_a_shift_and_a_wrong_evidence(shift, offset, outcome):
    rng = np.random.default_rng(1)
    report = {"verdict": "good", "timings": {"audit": 0.0}}
    found = Answer(pd.DataFrame({"x": rng.normal(shift, 1, 1000)}), offset, 1.0, 500, report=report)
    expected = Answer(pd.DataFrame({"x": rng.normal(0, 1, 4000)}), 0.0, 0.0, 4000)
    assert judge(found, expected)["outcome"] == outcome

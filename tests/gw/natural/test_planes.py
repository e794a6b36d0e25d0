import numpy as np
import pytest

from benchmarks.generated.trials import run_trial
from bilby_dali.gw.natural.planes import dividing_height, leaf_of


@pytest.mark.parametrize("count", range(17, 26))
def test_no_point_lies_on_a_dividing_plane(count):
    heights = np.geomspace(1, 1000, count)  # So lopsided that the plane is at a quartile.
    height = dividing_height(heights)
    assert np.abs(heights - height).min() > 1
    assert np.mean(heights > height) == pytest.approx(0.25, abs=0.06)


def test_points_are_led_to_their_patches():
    planes = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 2.0]])
    children = np.array([[-1, 1], [-2, -3]])
    features = np.array([[-1.0, 5.0], [1.0, 1.0], [1.0, 3.0]])
    assert leaf_of(planes, children, features).tolist() == [0, 1, 2]
    assert leaf_of(planes[:0], children[:0], features).tolist() == [0, 0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", [202, 214])
def test_a_template_that_crosses_into_a_neighbours_patch_is_no_rival(seed):
    assert run_trial(seed)["outcome"] == "right"

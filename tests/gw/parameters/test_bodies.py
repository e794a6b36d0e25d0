import numpy as np
import pytest

from bilby_dali.gw.parameters.bodies import exchanged_samples


def test_exchanging_twice_gives_the_same_samples():
    samples = {
        key: np.array([value]) for key, value in dict(mass_ratio=0.5, a_1=0.1, a_2=0.7, phi_12=1.0).items()
    }
    images = exchanged_samples(samples, 0.0)
    assert [images[key].item() for key in samples] == pytest.approx([2.0, 0.7, 0.1, 2 * np.pi - 1])
    for key, values in exchanged_samples(images, 0.0).items():
        assert values == pytest.approx(samples[key])


@pytest.mark.parametrize("key", ["mass_1", "mass_1_source", "mass_2", "chirp_mass"])
def test_one_free_mass_has_no_mirror_image(key):
    assert exchanged_samples({key: np.array([30.0])}) is None

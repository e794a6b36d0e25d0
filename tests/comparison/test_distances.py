import numpy as np
import pytest
from scipy import integrate, stats

from bilby_dali import compare


def measured(reference, other, name="x", **options):
    as_table = [side if isinstance(side, dict) else {name: side} for side in (reference, other)]
    return compare(*as_table, **options)["other_1"][name]


def normal(seed, size, mean=0.0, sigma=1.0):
    return np.random.default_rng(seed).normal(mean, sigma, size)


def test_shifted_gaussians_have_the_closed_form_distances():
    found = measured(normal(0, 100_000, 1.2e9, 0.01), normal(1, 100_000, 1.2e9 + 0.005, 0.01))

    def js_density(x):
        p, q = stats.norm.pdf(x), stats.norm.pdf(x, 0.5)
        return p * np.log(2 * p / (p + q))

    assert found["wasserstein"] == pytest.approx(0.5, rel=0.03)
    assert found["kl"] == pytest.approx(0.125, rel=0.05)
    assert found["js"] == pytest.approx(integrate.quad(js_density, -9, 9)[0], rel=0.05)


def test_kl_and_the_unit_are_the_references():
    found = measured(normal(0, 100_000), normal(1, 100_000, sigma=2))
    assert found["kl"] == pytest.approx(np.log(2) + 1 / 8 - 1 / 2, rel=0.05)
    assert found["wasserstein"] == pytest.approx(np.sqrt(2 / np.pi), rel=0.03)


def test_identical_and_disjoint_samples_reach_the_limits():
    same, apart = measured(normal(0, 2000), normal(0, 2000)), measured(normal(0, 2000), normal(1, 900, 50))
    assert same["wasserstein"] == same["kl"] == same["js"] == 0
    assert apart["js"] == pytest.approx(np.log(2), abs=0.04)
    assert 2 < apart["kl"] < np.inf


@pytest.mark.parametrize("column", ["weights", "log_weight"])
def test_weights_are_used_and_raise_the_floor(column):
    reference, wide = normal(0, 5000), normal(1, 5000, 1, 2)
    logs = stats.norm.logpdf(wide) - stats.norm.logpdf(wide, 1, 2)
    found = measured(reference, {"x": wide, column: np.exp(logs) if column == "weights" else logs + 2000})
    expected = stats.wasserstein_distance(reference, wide, v_weights=np.exp(logs)) / reference.std()
    assert found["wasserstein"] == pytest.approx(expected)
    assert found["js"] < 3 * found["js_floor"]
    assert found["wasserstein_floor"] > 1.1 * measured(reference, wide)["wasserstein_floor"]


@pytest.mark.parametrize(("name", "draw"), [("x", "exponential"), ("phase", "uniform")])
def test_the_floor_is_the_mean_distance_between_true_samples(name, draw):
    sample = getattr(np.random.default_rng(2), draw)
    trials = [measured(2 * np.pi * sample(size=1500), 2 * np.pi * sample(size=400), name) for _ in range(100)]
    for measure in ("wasserstein", "kl", "js"):
        mean, floor = (np.mean([trial[key] for trial in trials]) for key in (measure, f"{measure}_floor"))
        assert floor == pytest.approx(mean, rel=0.2)


@pytest.mark.parametrize(
    ("name", "period", "options"),
    [("ra", 2 * np.pi, {}), ("psi", np.pi, {}), ("x", 3, dict(periods={"x": 3}))],
)
def test_angles_go_the_short_way_round(name, period, options):
    found = measured(
        normal(0, 20000, -0.05, 0.1) % period, normal(1, 20000, 0.05, 0.1) % period, name, **options
    )
    assert found["wasserstein"] == pytest.approx(1, rel=0.03)


def test_two_conventions_for_an_angle_agree_and_degrees_do_not_wrap():
    angles = np.random.default_rng(0).uniform(-np.pi, np.pi, 3000)
    assert measured(angles, angles % (2 * np.pi), "phase")["wasserstein"] < 1e-9
    assert measured(normal(0, 9000, 200, 5), normal(1, 9000, 205, 5), "ra")["wasserstein"] == pytest.approx(
        1, 0.05
    )

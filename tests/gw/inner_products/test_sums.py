import numpy as np
import pytest
from scipy.special import i0e, logsumexp

from bilby_dali.gw.detectors.quadrature import distance_table
from bilby_dali.gw.inner_products.sums import lookup_table, sum_terms


@pytest.mark.parametrize("over_phase", [False, True])
@pytest.mark.parametrize("snr", [1, 5, 25, 200])
@pytest.mark.parametrize("best_distance", [90.0, 1000.0, 5200.0])
def test_a_sum_through_the_table_is_the_plain_sum(over_phase, snr, best_distance):
    rng = np.random.default_rng(0)
    distances = np.geomspace(100, 5000, 40_000)
    even = np.linspace(100, 5000, 10_000)
    table = distance_table(even, even**2)
    powers = (snr * best_distance) ** 2 * (1 + 0.1 / snr**2 * rng.uniform(-1, 1, (1, 30)))
    overlaps = np.sqrt(powers) * (snr + (rng.normal(size=30) + 1j * rng.normal(size=30)) / snr)
    sizes = np.abs(overlaps if over_phase else overlaps.real).T / distances
    terms = (
        sizes + np.log(i0e(sizes)) if over_phase else overlaps.real.T / distances
    ) - powers.T / distances**2 / 2
    weights = distances**2 * np.gradient(distances)
    weights[[0, -1]] /= 2
    each = logsumexp(terms, b=weights / weights.sum(), axis=1)
    count = 2000
    arguments = (np.zeros((1, 30)), (np.arange(count) + 0.5) / count, over_phase, table)
    sums, drawn = sum_terms(
        overlaps.repeat(count, 0),
        powers.repeat(count, 0),
        *arguments,
        lookup_table(table.tobytes(), over_phase),
    )
    assert sums[0] == pytest.approx(logsumexp(each), abs=0.002, rel=1e-6)
    np.testing.assert_allclose(
        np.bincount(drawn, minlength=30) / count, np.exp(each - logsumexp(each)), atol=0.002
    )

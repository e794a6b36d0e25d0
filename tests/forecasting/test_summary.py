import numpy as np
import pytest

from bilby_dali.forecasting.summary import intervals, sky_area

SQUARE_DEGREES = np.degrees(1) ** 2
ELLIPSE = 2 * np.pi * np.log(10)


@pytest.mark.parametrize("case", ["ellipse across ra = 0", "antipodes", "ring", "pole", "whole sky"])
def test_sky_area_has_its_closed_form(case):
    rng = np.random.default_rng(1)
    x, y = rng.standard_normal((2, 2000))
    around, side = rng.uniform(0, 2 * np.pi, 2000), rng.integers(2, size=2000)
    ra, dec, area = {
        "ellipse across ra = 0": (0.02 * x % (2 * np.pi), 1 + 1e-4 * y, ELLIPSE * 2e-6 * np.cos(1)),
        "antipodes": (1 + np.pi * side + 1e-3 * x, 1e-3 * y, 2 * ELLIPSE * 1e-6),
        "ring": (around, 0.5 + 0.02 * y, 2 * np.pi * np.cos(0.5) * 3.29 * 0.02),
        "pole": (np.arctan2(y, x), np.pi / 2 - 0.01 * np.hypot(x, y), ELLIPSE * 1e-4),
        "whole sky": (around, np.arcsin(rng.uniform(-1, 1, 2000)), 0.9 * 4 * np.pi),
    }[case]
    assert sky_area(ra, dec, rng) == pytest.approx(area * SQUARE_DEGREES, rel=0.1)


def test_angles_are_measured_across_their_cuts_and_copies():
    rng = np.random.default_rng(1)
    truth = dict(ra=0.001, psi=3.1, phase=0.05)
    copies = np.pi / 2 * rng.integers(4, size=20_000)
    samples = {name: value + 0.1 * rng.standard_normal(20_000) for name, value in truth.items()}
    samples = dict(
        ra=samples["ra"] % (2 * np.pi),
        psi=(samples["psi"] + copies) % np.pi,
        phase=(samples["phase"] + copies) % (2 * np.pi),
    )
    found = intervals(samples, truth, has_odd_modes=False)
    assert [width for _, width in found.values()] == pytest.approx([0.329] * 3, rel=0.03)
    assert found["psi"][0] == pytest.approx(3.1, abs=0.01)
    # Odd harmonics tell the copies apart, so any that remain are real.
    assert intervals(samples, truth, has_odd_modes=True)["phase"][1] > 3

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bilby_dali.analysis.many.published_plot import plot_against_published

TABLE = pd.DataFrame({"label": ["a", "b", "c"], "verdict": ["good", "unreliable", "good"]})
OURS = {"chi_eff_median": [0.1, 0.3, 0.5], "chi_eff_lower_90": 0.0, "chi_eff_upper_90": 0.6}
PUBLISHED = {
    "chi_eff_gwosc": [0.2, 0.4, np.nan],
    "chi_eff_gwosc_lower_90": -0.1,
    "chi_eff_gwosc_upper_90": 0.7,
}


def test_each_event_with_published_values_gets_both_intervals(tmp_path, monkeypatch):
    figures = []
    save = Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *given, **more: figures.append(self) or save(self, *given, **more)
    )
    plot_against_published(tmp_path / "plot.png", TABLE.assign(**OURS, **PUBLISHED))
    assert (tmp_path / "plot.png").stat().st_size > 0
    panels = figures[0].axes
    assert [label.get_text() for label in panels[0].get_yticklabels()] == ["a", "b"]
    drawn = [
        (list(line.get_xdata()), bars.get_segments()[0][:, 0]) for line, _, (bars,) in panels[3].containers
    ]
    assert [medians for medians, _ in drawn] == [[0.2, 0.4], [0.1], [0.3]]
    np.testing.assert_allclose([ends for _, ends in drawn], [[-0.1, 0.7], [0, 0.6], [0, 0.6]], atol=1e-12)


def test_without_published_values_no_picture_is_left(tmp_path):
    (tmp_path / "plot.png").touch()
    plot_against_published(tmp_path / "plot.png", TABLE.assign(**OURS))
    assert not list(tmp_path.iterdir())

from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import pyplot
from support import BISYMMETRIC, EXPONENTIAL, ignore_doubts

import hawkspec as hs

pytestmark = [pytest.mark.slow, ignore_doubts]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_plots_draw_the_estimate_and_its_band_on_the_axes_given():
    fit = hs.estimate(EXPONENTIAL.simulate(1e4, seed=0), 0.1, 2)
    ax = pyplot.subplots()[1]
    assert fit.plot(ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit.values[:, 0, 0])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((fit.values + 1.96 * fit.stderr).max())
    assert [panel.get_yscale() for panel in fit.plot()] == ["linear", "log"]


def test_the_signature_plot_shows_the_data_beside_the_model():
    covariance = hs.covariance(BISYMMETRIC.simulate(1e4, seed=0), 0.1, 5)
    data, model = covariance.plot_signature(model=BISYMMETRIC, pair=("up", "down")).lines
    assert data.get_ydata()[0] == covariance.signature()[1][0]
    np.testing.assert_array_equal(model.get_ydata(), BISYMMETRIC.covariance(0.1, 5).signature()[1])


@pytest.mark.parametrize("grid", ["linear", "log"])
def test_the_report_is_self_contained_and_names_stay_text(tmp_path, grid):
    symbols, rng = ["<script>alert(1)</script>", r"_$\bad$"], np.random.default_rng(0)
    rows = [
        f"{t:.3f},{rng.choice(symbols)},{rng.integers(90, 99)},100"
        for t in np.sort(rng.uniform(0, 3000, 5000))
    ]
    (path := tmp_path / "<b>&amp;.csv").write_text("\n".join(["time,symbol,bid,ask", *rows]))
    hs.estimate(hs.read(path, events="mid", by="symbol"), 0.5, 10, grid=grid).report(
        tmp_path / "page.html"
    )
    page = Page(tmp_path / "page.html")
    assert not page.tags & {"script", "b", "link"}
    assert len(page.sources) == 10 and all(
        source.startswith("data:image/png") for source in page.sources
    )
    for expected in (*symbols, path.name, "Symmetry", "Signature plot", "Epps", "clock", "dropped"):
        assert expected in page.text


@pytest.mark.parametrize(
    "data", [BISYMMETRIC.covariance(0.1, 2), hs.Events([0.0, 1.0, 1.3, 5.0])], ids=["exact", "tiny"]
)
def test_a_report_needs_no_error_bars(tmp_path, data):
    hs.estimate(data, 0.1, 2).report(tmp_path / "page.html")
    text = Page(tmp_path / "page.html").text
    assert "Branching ratio" in text and "nan" not in text

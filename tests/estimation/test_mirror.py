"""`structure="mirror"`, against data that is pooled with its own image."""

import numpy as np
import pytest
from support import SIGMAS, ignore_doubts

import hawkspec as hs

NAMES = ["up", "trade ask", "down", "trade bid", "news"]
IMAGE = [2, 3, 0, 1, 4]
HALF = np.array([[2, 3, 1, 0, 1], [0, 1, 0, 0, 0], [0] * 5, [0] * 5, [1, 0, 0, 0, 1]]) / 10
NORMS = HALF + HALF[np.ix_(IMAGE, IMAGE)]
KERNELS = [[hs.Exponential(5 * n, 5) for n in row] for row in NORMS]


@ignore_doubts
@pytest.mark.parametrize("grid", ["linear", "log"])
def test_it_is_the_general_estimate_of_the_data_and_its_image(grid):
    day = hs.Hawkes(1, KERNELS, names=NAMES).simulate(100, seed=0)
    image = hs.Events(
        dict(zip(NAMES, (day.times[n] for n in IMAGE), strict=True)), start=0, end=100
    )
    both = hs.estimate([day, image], 0.05, 1, grid=grid, structure="general", drift=None)
    fit = hs.estimate(day, 0.05, 1, grid=grid, structure="mirror", drift=None)
    np.testing.assert_allclose(fit.values, both.values, atol=1e-8)
    np.testing.assert_allclose(fit.exogenous, both.exogenous, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spectral", "likelihood"])
def test_it_finds_the_norms(method, tmp_path):
    day = hs.Hawkes(1, KERNELS, names=NAMES).simulate(5000, seed=0)
    hs.estimate(day, 0.05, 1.5, structure="mirror", method=method).save(tmp_path / "fit")
    fit = hs.load(tmp_path / "fit")
    assert (np.abs(fit.norms - NORMS) < SIGMAS * fit.norms_stderr).all()
    np.testing.assert_array_equal(fit.values, fit.values[:, IMAGE][..., IMAGE])
    assert fit.structure == "mirror" and not fit.symmetry.rejected


@pytest.mark.slow
def test_a_lopsided_market_warns():
    day = hs.Hawkes([1, 1, 1, 2, 1], KERNELS, names=NAMES).simulate(2000, seed=0)
    with pytest.warns(hs.EstimationWarning, match="rejects symmetry"):
        hs.estimate(day, 0.05, 1.5, structure="mirror")


@ignore_doubts
def test_names_without_sides_pair_with_their_neighbours():
    times = list(np.random.default_rng(0).uniform(0, 100, (4, 200)))
    norms = hs.estimate(hs.Events(times), 0.1, 1, structure="mirror").norms
    np.testing.assert_array_equal(norms, norms[np.ix_([1, 0, 3, 2], [1, 0, 3, 2])])
    for events in (hs.Events(times[:3]), hs.Events({"up": times[0], "bid": times[1]})):
        with pytest.raises(hs.InputError, match="pair up"):
            hs.estimate(events, 0.1, 1, structure="mirror")

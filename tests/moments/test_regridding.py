"""Moments on other lags, against those that are counted there or known in closed form."""

import numpy as np
import pytest
from support import CHAIN, assert_mean

import hawkspec as hs
from hawkspec.estimation.solvers.tails import coarsened
from hawkspec.moments.covariance import from_records, on_grid
from hawkspec.moments.grids import make_grid
from hawkspec.moments.regridding import Rows, joined, rows_of, sums_on, uncentred


@pytest.mark.parametrize(("step", "max_lag"), [(0.05, 3), (0.5, 3)])
def test_coarser_bins_have_the_models_covariance_on_them(step, max_lag):
    fine, expected = CHAIN.covariance(0.002, 4), CHAIN.covariance(step, max_lag).values
    grid = make_grid(step, max_lag)
    found = sums_on(grid, rows_of(fine._grid, fine.values, fine.rates), fine.rates)
    # Lag 0 blurs the jump of a one-way covariance over a fine step.
    np.testing.assert_allclose(
        found, expected, atol=0.002 * np.abs(fine.values[1]).max() / step + 1e-5
    )
    summed = coarsened(fine._grid, round(step / 0.002), fine.values)[1]
    np.testing.assert_allclose(summed[: len(expected)], expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("end", [500, 20_000], ids=["from the profile", "from the slow grid"])
def test_further_lags_are_near_those_that_are_counted(end):
    kernels = [[hs.Exponential(0.2, 0.5), None], [hs.Exponential(0.3, 0.5), None]]
    model, misses = hs.Hawkes([hs.Tabulated([0, end / 2, end], [1, 3]), 1], kernels), []
    for seed in range(10):
        events = model.simulate(end, seed=seed)
        found = on_grid(hs.covariance(events, 0.1, 2), make_grid(0.1, 20))
        counted = hs.covariance(events, 0.1, 20)
        np.testing.assert_allclose(found.values[:21], counted.values[:21], atol=1e-7)
        misses.append((found.values - counted.values)[21:].mean(axis=0))
    assert_mean(misses, 0)


def test_uncentred_poisson_counts_have_no_covariance():
    days = [hs.Hawkes(3, None).simulate(10, seed=seed) for seed in range(400)]
    measured = hs.covariance(days, 0.25, 2)
    records = [r._replace(moments=uncentred(r.moments, measured._grid)) for r in measured._records]
    means = [from_records(measured._grid, ("0",), [own]).values[1:].mean() for own in records]
    assert_mean(means, 0)
    assert measured.values[1:].mean() == pytest.approx(-3 * 0.25 / 10, rel=0.3)


def test_a_curved_density_goes_on_without_a_jump_where_its_sources_meet():
    def density(lags):
        return (lags - 9) ** 2

    fine, wide = np.arange(81) * 0.05, np.arange(1, 10) * 0.8
    rows = joined(Rows(x, np.full(len(x), x[1] - x[0]), density(x)) for x in (fine, wide))
    # The mean of the last eighth of the fine rows is above the curve by their lags' variance.
    np.testing.assert_allclose(rows.density, density(rows.lags), atol=fine[70:].var())

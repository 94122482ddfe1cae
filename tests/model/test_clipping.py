"""The integral of a clipped intensity, against root finding on the sum over all earlier events."""

import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import power_law

import hawkspec as hs

pytestmark = pytest.mark.filterwarnings("ignore:the intensity is zero")


def _random_term(rng, norm):
    scale, kind = 10 ** rng.uniform(-7, 3), rng.integers(3)
    if kind == 0:
        return hs.Exponential(norm / scale, 1 / scale)
    if kind == 1:
        return power_law(norm, -rng.uniform(1.1, 6), scale)
    edges = scale * np.cumsum(rng.exponential(size=4)) * [rng.integers(2), 1, 1, 1]
    return hs.Tabulated(edges, norm * rng.uniform(-0.2, 0.5, 3) / np.diff(edges))


def _random_case(seed):
    rng = np.random.default_rng(seed)
    d, gap = rng.integers(1, 3), 10 ** rng.uniform(-6, 2.5)

    def entry():
        norms = [-(10 ** rng.uniform(-2, 0)), *rng.uniform(-2, 0.2, rng.integers(3))]
        return sum(_random_term(rng, norm / d) for norm in norms) + _random_term(rng, 0.3 / d)

    shaped = hs.Tabulated(gap * np.array([0, 1, 2.5]), np.array([0.2, 2]) / gap)
    model = hs.Hawkes(shaped if seed % 4 == 0 else 1 / gap, [[entry() for _ in range(d)]] * d)
    return model, model.simulate(8 * gap, seed=rng)


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 10**9))
def test_residuals_and_likelihood_at_any_time_scale(seed):
    model, events = _random_case(seed)
    expected, residuals = 0.0, model.residuals(events)
    for i, times in enumerate(events.times):
        ends, areas = naive.clipped_gaps(model, events, i)
        running = areas.cumsum()[ends.searchsorted(times)]
        np.testing.assert_allclose(residuals[i], np.diff(running, prepend=0), rtol=0, atol=1e-6)
        assert (residuals[i] >= 0).all()
        expected += np.log(naive.intensity(model, events, times)[:, i]).sum() - areas.sum()
    tolerance = 1e-6 * max(events.counts.sum(), 1)
    assert model.log_likelihood(events) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("rate", [1e-3, 1, 1e3, 1e7])
@pytest.mark.parametrize("depth", [2, 2e5, 1e12])
def test_a_lone_inhibition_has_a_closed_form(rate, depth):
    baseline = rate / 50
    model = hs.Hawkes(baseline, hs.Exponential(-depth * baseline, rate))
    events = hs.Events(np.array([100, 200, 300]) / rate, start=0, end=400 / rate)
    silenced = (np.log(depth) + 1) / 50
    np.testing.assert_allclose(model.residuals(events)[0], [2, 2 - silenced, 2 - silenced], 1e-9)


def test_an_intensity_that_dips_below_zero_twice():
    rates = np.array([1.0, 2, 3, 4])
    # With x = exp(-t), a polynomial in x that has these zeros.
    polynomial = np.polynomial.Polynomial.fromroots([0.2, 0.4, 0.6, 0.8])
    kernel = sum(hs.Exponential(w, r) for w, r in zip(polynomial.coef[1:], rates, strict=True))
    model, events = hs.Hawkes(polynomial.coef[0], kernel), hs.Events([0.0, 9.0], start=0, end=9)
    t = (np.arange(10**6) + 0.5) * 9e-6
    expected = 9 * np.maximum(polynomial(np.exp(-t)), 0).mean()
    assert model.residuals(events)[0][1] == pytest.approx(expected, abs=1e-10)


def test_a_tall_brief_cell_leaves_no_trace_in_a_long_gap():
    kernel = hs.Tabulated([0, 1e-9, 2e-9, 1e4], [-1e12, 3e8 / 7, -1e-5 / 3])
    model, events = hs.Hawkes(1e-4, kernel), hs.Events([0.0, 9e3], start=0, end=9e3)
    expected = 0.3 / 7 + (1e-4 - 1e-5 / 3) * 9e3
    assert model.residuals(events)[0][1] == pytest.approx(expected, abs=1e-11)

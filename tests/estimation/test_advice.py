"""Every remedy that a warning names is accepted on the same data, and helps."""

import ast
import re

import numpy as np
import pytest
from support import SIGMAS, ignore_doubts, power_law, switching

import hawkspec as hs

pytestmark = [pytest.mark.slow, ignore_doubts]
E = hs.Exponential
_OPTION = re.compile(
    r'\b(step|max_lag|grid|drift|seasonal|structure|tail|method)=("\w+"|True|[\d.e+-]*\d)'
)


def remedy(warning):
    return {name: ast.literal_eval(value) for name, value in _OPTION.findall(warning)}


def followed(data, topic, **options):
    """The estimate that warns, and the one after doing as it says."""
    fit = hs.estimate(data, **options)
    (warning,) = (text for text in (*fit.warnings, *fit.notes) if topic in text)
    assert remedy(warning)
    return fit, hs.estimate(data, **options | remedy(warning))


def test_lags_too_long_to_remove_a_drift():
    events = switching(E(2, 4), 0, 3000, 6e4)
    before, after = followed(events, "drifting", step=0.2, max_lag=3000)
    assert "drifting" in " ".join(before.warnings) and not after.warnings
    assert abs(after.branching_ratio - 0.5) < SIGMAS * after.branching_ratio_stderr


def test_a_kernel_that_ends_at_the_last_lag_is_not_cut_off():
    events = hs.Hawkes(1, hs.Tabulated([0, 1], [0.5])).simulate(5e4, seed=0)
    assert not hs.estimate(events, 0.05, 1).warnings


def test_a_negative_baseline():
    model = hs.Hawkes([1, 0], [[None, None], [E(2, 4), None]])
    fits = [hs.estimate(model.simulate(500, seed=seed), 0.1, 3) for seed in range(16)]
    assert 0 < sum(fit.baseline.min() < 0 for fit in fits) < len(fits)
    for fit in fits:
        assert ("baseline of '1' is negative" in " ".join(fit.warnings)) == (fit.baseline[1] < 0)


def test_a_grid_too_large_for_the_data_is_named():
    events = hs.Hawkes(1, [[None] * 8] * 8).simulate(100, seed=0)
    with pytest.raises(hs.InputError, match=r"grid is too large for the data.*shorter max_lag"):
        hs.estimate(events, 0.1, 45, structure="general")


def test_a_blurred_peak():
    events = hs.Hawkes(1, E(500, 1000)).simulate(2e4, seed=0)
    _, after = followed(events, "wider than", step=0.1, max_lag=2)
    assert not after.warnings


@pytest.mark.parametrize("rate", [10, 30_000])
@pytest.mark.parametrize(("ticks", "topic"), [(0.5, "finer than"), (2.5, "beat")])
def test_a_step_off_the_clock(rate, ticks, topic):
    times = hs.Hawkes(rate / 500, E(rate / 40, rate / 20)).simulate(3e6 / rate, seed=0).times[0]
    stamps = np.unique(np.floor(times * rate)) / rate
    _, after = followed(stamps, topic, step=ticks / rate, max_lag=200 / rate)
    assert not after.warnings


def _awkward():
    bursts = hs.Hawkes(0.2, E(60, 100) + power_law(0.3, -1.3, 1)).simulate(2e4, seed=0).times[0]
    cascade = np.sort(np.random.default_rng(0).pareto(0.7, 15_000)) * 100
    yield "a coarse clock", np.floor(bursts), {"step": 1, "max_lag": 60}
    yield "a coarse clock, merged", np.unique(np.floor(bursts)), {}
    yield "a cascade", cascade[cascade < 5e5], {"step": 10, "max_lag": 1000}
    yield "with drift", bursts, {"step": 0.1, "max_lag": 5, "drift": 12}


@pytest.mark.parametrize("case", range(4))
def test_no_advice_is_refused_or_leads_in_a_circle(case):
    name, data, options = list(_awkward())[case]
    tried = [options]

    def advice(options):
        fit = hs.estimate(data, **options)
        return [text for text in (*fit.warnings, *fit.notes) if not text.startswith("chose")]

    assert advice(options), name
    for _ in range(6):
        remedies = list(filter(None, map(remedy, advice(tried[-1]))))
        for other in remedies[1:]:
            hs.estimate(data, **tried[-1] | other)
        if not remedies:
            return
        assert tried[-1] | remedies[0] not in tried, name
        tried.append(tried[-1] | remedies[0])
    pytest.fail(f"{name}: the advice does not end: {tried}")

"""Models with states: along events, simulated, and followed live."""

import pickle

import naive
import numba
import numpy as np
import pytest
from scipy import stats
from support import CHANCE, MIXED, assert_mean, random_states, with_states

import hawkspec as hs

LAST = hs.Factors([[0.5, 1.4], [1.3, 0.6]])
MODEL = with_states(
    MIXED,
    size=hs.Factors([[0.5, 1.5], [1, 1], [1.4, 0.3]], edges=[0, 1]),
    mood=hs.Factors([[0.8, 1.2], [1.2, 0.7]], levels=["calm", "wild"]),
    last=LAST,
)


def paths(seed, end):
    """With missing values, and a label that the model does not know."""
    rng = np.random.default_rng(seed)
    (when, sizes), (changes, moods) = (random_states(rng, end, 4) for _ in range(2))
    return {
        "size": (when, np.array([0, 1, 2, np.nan])[sizes]),
        "mood": (changes, np.array(["calm", "wild", "new", None])[moods]),
    }


@pytest.mark.parametrize("seed", range(3))
def test_intensity_and_likelihood_are_the_obvious_ones(seed):
    events = MODEL.simulate(40, seed=seed, states=paths(seed, 40))
    at = np.concatenate([*events.times, events.states["size"][0][1:], [0, 40]])
    expected = naive.intensity(MODEL, events, at) * naive.factors(MODEL, events, at)
    np.testing.assert_allclose(MODEL.intensity(events, at), expected, rtol=1e-6)
    expected = naive.log_likelihood_with_states(MODEL, events)
    assert pickle.loads(pickle.dumps(MODEL)).log_likelihood(events) == pytest.approx(expected)


@pytest.mark.slow
def test_simulated_events_have_unit_exponential_residuals():
    events = MODEL.simulate(20_000, seed=0, states=paths(0, 20_000))
    for own, wrong in zip(MODEL.residuals(events), MIXED.residuals(events), strict=True):
        assert stats.kstest(own, "expon").pvalue > CHANCE > stats.kstest(wrong, "expon").pvalue


def test_last_alone_is_a_markov_chain():
    model = hs.Hawkes([1, 2], [[None] * 2] * 2, states={"last": hs.Factors([[0, 1], [3, 0.5]])})
    times = model.simulate(2000, seed=0).times
    order = np.repeat([0, 1], [*map(len, times)])[np.argsort(np.concatenate(times))]
    assert order[1:][order[:-1] == 0].all()
    after = order[1:][order[:-1] == 1]
    assert stats.binomtest(int(after.sum()), len(after), 1 / 4).pvalue > CHANCE


def test_chunks_are_the_same_path():
    states = paths(1, 200)
    whole = MODEL.simulate(200, seed=1, states=states, method="thinning")
    chunks = list(MODEL.simulate_chunks(200, seed=1, states=states, size=50))
    assert sum(chunk.counts for chunk in chunks).tolist() == whole.counts.tolist()
    assert all(set(chunk.states) == set(states) for chunk in chunks)


def updates(events):
    """Events come before the changes of their own time."""
    rows = [(t, 0, j, None) for j, times in enumerate(events.times) for t in times]
    for name, (when, values) in events.states.items():
        rows += [(max(t, 0.0), 1, name, x) for t, x in zip(when, values, strict=True)]
    return sorted(rows, key=lambda row: row[:2])


def test_a_tracker_follows_the_states():
    events, tracker = MODEL.simulate(30, seed=2, states=paths(2, 30)), MODEL.track()
    tracker.update([[], []], now=0.0)
    for t, is_change, which, value in updates(events):
        if is_change:
            tracker.update([[], []], now=float(t), states={which: value})
        else:
            tracker.update([[t] if j == which else [] for j in range(2)])
        if t:
            at = [t, t + 1e-9]
            found = [tracker.intensity(one) for one in at]
            np.testing.assert_allclose(found, MODEL.intensity(events, at), rtol=1e-3)
    warm = MODEL.track(events)
    np.testing.assert_allclose(warm.intensity(0.5), MODEL.intensity(events, [30.5])[0], rtol=1e-3)
    with pytest.raises(hs.InputError, match="not 'sise'"):
        tracker.update([[], []], now=31.0, states={"sise": 1})


def test_a_compiled_tracker_follows_the_states():
    @numba.njit
    def follow(tracker, rows):
        out = np.empty((len(rows), 2))
        for n, (t, is_change, which, value) in enumerate(rows):
            if is_change:
                tracker.set_state(t, int(which), value)
            else:
                tracker.update(t, int(which))
            for i in range(2):
                out[n, i] = tracker.intensity(t + 1e-9, i)
        return out

    events = MODEL.simulate(30, seed=3, states=paths(3, 30))
    codes = {"size": 0, "mood": 1, "calm": 0, "wild": 1, "new": np.nan, None: np.nan}
    rows = np.array([[codes.get(cell, cell) for cell in row] for row in updates(events)], float)
    found, later = follow(MODEL.track().compiled(), rows), rows[:, 0] > 0
    expected = MODEL.intensity(events, rows[later, 0] + 1e-9)
    np.testing.assert_allclose(found[later], expected, rtol=1e-3)


@pytest.mark.slow
def test_a_forecast_with_last_agrees_with_simulations():
    model, past = with_states(MIXED, last=LAST), hs.Events([[1.0], [1.9]], start=0, end=2)
    counts = [model.simulate(2, seed=seed, history=past).counts for seed in range(1500)]
    found = model.forecast(2, history=past, paths=100_000, seed=0)
    assert_mean(counts, found.counts.mean(axis=0), slack=4 * stats.sem(found.counts).max())


def test_what_cannot_be_done_says_why():
    plain = MIXED.simulate(10, seed=0)
    for call, words in (
        (lambda: MODEL.log_likelihood(plain), "'size' is needed, but these events have no states"),
        (lambda: MODEL.simulate(10), "needs its path"),
        (lambda: MODEL.simulate(10, method="cluster", states=paths(0, 10)), "no clusters"),
        (lambda: MODEL.rates, "with states"),
        (lambda: MODEL.refine(plain), "with states"),
        (lambda: hs.Factors([1, -1], levels=["a", "b"]), "not negative"),
        (lambda: with_states(MIXED, x=hs.Factors([1, 2], levels=["a", "b"])), "1 components"),
        (lambda: hs.Events([1.0], states={"x": ([0, 1], [1])}), "2 times but 1 values"),
        (lambda: hs.Events([1.0], states={"last": ([0], [1])}), "built in"),
    ):
        with pytest.raises(hs.InputError, match=words):
            call()

"""Marked models, against sums written out by hand."""

import pickle

import numpy as np
import pytest
from scipy import stats
from support import CHANCE, assert_mean

import hawkspec as hs

SMALL = [[hs.Exponential(0.4, 4), None], [hs.PowerLaw(0.02, -2, 0.2), None]]
LARGE = [[hs.Exponential(3, 6), hs.Tabulated([0, 1], [0.3])], [None, hs.Exponential(1, 2)]]
SAMPLES = {"b": [1, 9], "a": [1, 2, 5, 7]}
MODEL = hs.MarkedHawkes([1, 0.5], [SMALL, LARGE], edges=[5], marks=SAMPLES, names="ab")


def by_hand(events, at):
    total = np.tile([1, 0.5], (len(at), 1))
    for j, (times, marks) in enumerate(zip(events.times, events.marks, strict=True)):
        for time, mark in zip(times, marks, strict=True):
            for i, row in enumerate(LARGE if mark > 5 else SMALL):
                total[:, i] += row[j](at - time) * (at > time) if row[j] else 0
    return total


def test_the_means_are_over_each_components_marks():
    np.testing.assert_allclose(MODEL.norms, [[0.2, 0.15], [0.075, 0.25]])


def test_intensity_and_likelihood():
    events, cells = MODEL.simulate(10, seed=0), (np.arange(200_000) + 0.5) / 20_000
    np.testing.assert_allclose(MODEL.intensity(events, cells[::999]), by_hand(events, cells[::999]))
    logs = sum(np.log(by_hand(events, own)[:, i]).sum() for i, own in enumerate(events.times))
    expected = logs - by_hand(events, cells).sum() / 20_000
    # The midpoint rule misses at most half a cell at each jump, and jumps are at most 3.
    assert MODEL.log_likelihood(events) == pytest.approx(expected, abs=events.counts.sum() * 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["thinning", "cluster"])
def test_paths_have_the_rates_marks_and_residuals(method):
    days = [MODEL.simulate(1000, seed=s, method=method, burn_in=200) for s in range(20)]
    assert_mean([day.counts / 1000 for day in days], MODEL.rates)
    values, counts = np.unique(np.concatenate([day.marks[0] for day in days]), return_counts=True)
    assert values.tolist() == SAMPLES["a"] and stats.chisquare(counts).pvalue > CHANCE
    assert MODEL.goodness_of_fit(MODEL.simulate(2e4, seed=0, method=method)).pvalue > CHANCE


@pytest.mark.slow
def test_chunks_and_pickles_give_the_same_path():
    past = MODEL.simulate(5, seed=1)
    whole = MODEL.simulate(300, seed=0, history=past)
    chunks = [
        *pickle.loads(pickle.dumps(MODEL)).simulate_chunks(300, seed=0, history=past, size=99)
    ]
    np.testing.assert_array_equal(np.concatenate([one.marks[1] for one in chunks]), whole.marks[1])


def test_bad_input_is_named():
    with pytest.raises(hs.InputError, match="2 classes"):
        hs.MarkedHawkes(1, [None], edges=[1], marks=[1])
    with pytest.raises(hs.InputError, match="explosive"):
        hs.MarkedHawkes(1, [None, hs.Exponential(3, 1)], edges=[1], marks=[1, 2])
    with pytest.raises(hs.InputError, match="no marks"):
        MODEL.log_likelihood(hs.Events({"a": [1.0], "b": [2.0]}))

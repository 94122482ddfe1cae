"""Marks: against a cascade simulated by hand, and against classes estimated as components."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import CHANCE, SIGMAS, assert_covers, assert_mean, ignore_doubts

import hawkspec as hs

pytestmark = ignore_doubts
EDGES = [0.5, 2.0]
CHILDREN = np.array([0.2, 0.5, 0.9])


def cascade(seed, end=3000, children=CHILDREN):
    rng = np.random.default_rng(seed)
    born, times, marks = rng.uniform(0, end, rng.poisson(end)), [], []
    while len(born):
        times.append(born)
        marks.append(rng.lognormal(size=len(born)))
        born = np.repeat(born, rng.poisson(children[np.searchsorted(EDGES, marks[-1])]))
        born = born + rng.exponential(0.25, len(born))
        born = born[born < end]
    return hs.Events(np.concatenate(times), marks=np.concatenate(marks), start=0, end=end)


def two_sided(seed):
    buy, sell = cascade(seed), cascade(seed + 1000)
    times = {"buy": buy.times[0], "sell": sell.times[0]}
    return hs.Events(times, marks={"sell": sell.marks[0], "buy": buy.marks[0]}, start=0, end=3000)


def test_marks_are_sorted_with_their_times():
    events = hs.Events({"a": [3, 1, 2], "b": [5]}, marks={"b": [50], "a": [30, 10, 20]})
    for own in (events, pickle.loads(pickle.dumps(events))):
        assert [marks.tolist() for marks in own.marks] == [[10, 20, 30], [50]]
    assert hs.Events([1, 2]).marks is None


@pytest.mark.parametrize(
    ("marks", "message"),
    [
        ([1, np.nan, 3], "marks has NaN at index 1"),
        ([1, np.inf, 3], "infinite at index 1"),
        ([1, 2], "3 events but 2 marks"),
        ([[1, 2, 3], [1, 2, 3]], "shape them alike"),
        (["a", "b", "c"], "numbers"),
    ],
)
def test_bad_marks_are_named(marks, message):
    with pytest.raises(hs.InputError, match=message):
        hs.Events([1, 2, 3], marks=marks)


@pytest.mark.parametrize("marks", [0, 2.5, [2, 1], [np.nan], 1000, True])
def test_bad_classes_are_named(marks):
    with pytest.raises(hs.InputError, match="marks"):
        hs.estimate(cascade(0, 100), 0.1, 1, marks=marks)


def test_events_without_marks_are_refused():
    with pytest.raises(hs.InputError, match="no marks"):
        hs.estimate(cascade(0, 100).times[0], 0.1, 1, marks=[1])


@pytest.mark.parametrize("grid", ["linear", "log"])
def test_classes_are_components_summed_over_targets(grid):
    events = cascade(0, 500)
    classes = np.searchsorted(EDGES, events.marks[0])
    split = hs.Events([events.times[0][classes == m] for m in range(3)], start=0, end=500)
    whole = hs.estimate(split, 0.05, 2, grid=grid, structure="general", drift=None)
    fit = hs.estimate(events, 0.05, 2, grid=grid, marks=EDGES, drift=None)
    np.testing.assert_allclose(fit.marks.values[..., 0, 0], whole.values.sum(axis=1).T, atol=1e-9)
    np.testing.assert_allclose(fit.values, np.average(fit.marks.values, 0, whole.counts), atol=1e-9)
    plain = hs.covariance(events, 0.05, 2, grid=grid)
    np.testing.assert_allclose(fit.covariance.values, plain.values, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "seeds"), [("spectral", 30), ("likelihood", 12)])
def test_offspring_is_unbiased_and_covered(method, seeds):
    found = [
        hs.estimate(cascade(s, 1e4), 0.1, 1.5, marks=EDGES, method=method).marks
        for s in range(seeds)
    ]
    norms, errors = (
        np.array([getattr(m, n)[:, 0, 0] for m in found]) for n in ("norms", "norms_stderr")
    )
    assert_mean(norms, CHILDREN)
    assert_covers(norms, errors, CHILDREN)
    assert max(marks.pvalue for marks in found) < CHANCE


@pytest.mark.slow
def test_idle_marks_test_as_idle():
    days = (cascade(seed, 1000, np.full(3, 0.5)) for seed in range(60))
    pvalues = np.array([hs.estimate(day, 0.1, 1.5, marks=3).marks.pvalue for day in days])
    assert (pvalues < 0.1).sum() <= stats.binom.isf(CHANCE, 60, 0.1)


@given(
    st.lists(st.sampled_from([1, 5, 100, 100, 100, 100, 200, 1000]), min_size=3), st.integers(1, 4)
)
def test_piled_marks_get_the_most_even_classes(marks, count):
    from itertools import combinations

    def unevenness(edges):
        return np.square(np.bincount(np.searchsorted(edges, marks))).sum()

    events, values = hs.Events(np.arange(len(marks)), marks=marks), sorted(set(marks))
    edges, cuts = hs.covariance(events, 1, 1, marks=count).mark_edges, min(count, len(values)) - 1
    assert len(edges) == cuts
    assert unevenness(edges) == min(map(unevenness, combinations(values[:-1], cuts)))


@pytest.mark.slow
def test_days_files_workers_and_updates_agree(tmp_path):
    days = [cascade(seed, 400) for seed in range(3)]
    fit = hs.estimate(days, 0.1, 2, marks=3)
    assert np.ptp(fit.marks.counts) <= 1
    edges = fit.marks.edges
    with ThreadPoolExecutor(2) as pool:
        others = [hs.estimate(iter(days[::-1]), 0.1, 2, marks=3, executor=pool)]
    for n, day in enumerate(days):
        hs.covariance(day, 0.1, 2, marks=edges).save(tmp_path / str(n))
    others.append(hs.estimate(sum(hs.load(tmp_path / str(n)) for n in range(3))))
    for other in others:
        np.testing.assert_array_equal(other.marks.edges, edges)
        np.testing.assert_allclose(other.marks.values, fit.marks.values, atol=1e-9)
    with pytest.raises(hs.InputError, match="different classes"):
        hs.covariance(days[0], 0.1, 2, marks=3) + hs.covariance(days[1], 0.1, 2, marks=3)

    table = pa.table({"time": days[0].times[0], "size": days[0].marks[0]})
    (read,) = data = hs.read(table, mark="size", unit="s")
    live = hs.OnlineEstimator(0.1, 2, marks=edges)
    live.update(read)
    for other in (hs.estimate(data, 0.1, 2, marks=edges), live.estimate()):
        expected = hs.estimate(read, 0.1, 2, marks=edges).marks.values
        np.testing.assert_allclose(other.marks.values, expected, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["spectral", "likelihood"])
@pytest.mark.parametrize(
    "options",
    [{"structure": "mirror"}, {"structure": "symmetric", "drift": 100}, {"seasonal": True}],
)
def test_marks_go_with_the_other_options(tmp_path, method, options):
    fit = hs.estimate(
        [two_sided(0), two_sided(1)], 0.1, 1.5, marks=[*EDGES, 1e6], method=method, **options
    )
    truth = CHILDREN[:, None, None] * np.eye(2)
    assert (np.abs(fit.marks.norms[:3] - truth) < SIGMAS * fit.marks.norms_stderr[:3]).all()
    assert np.isnan(fit.marks.norms[3]).all()
    if "structure" in options:
        np.testing.assert_allclose(fit.marks.norms, fit.marks.norms[:, ::-1, ::-1], atol=1e-12)
    np.testing.assert_allclose(fit.smooth().marks.norms, fit.marks.norms, atol=1e-6)
    fit.save(tmp_path / "fit")
    for copy in (hs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        np.testing.assert_array_equal(copy.marks.stderr, fit.marks.stderr)
        assert str(copy) == str(fit)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["tabulated", "exponential"])
def test_the_model_keeps_the_marks(form):
    events, later = cascade(0, 2e4), cascade(1)
    model = hs.estimate(events, 0.1, 1.5, marks=EDGES, method="likelihood").to_model(form)
    again = hs.estimate(model.simulate(2e4, seed=0), 0.1, 1.5, marks=EDGES).marks
    assert (
        np.abs(again.offspring[:, 0] - CHILDREN) < 1.5 * SIGMAS * again.offspring_stderr[:, 0]
    ).all()
    unmarked = hs.estimate(events, 0.1, 1.5, method="likelihood").to_model(form)
    assert model.log_likelihood(later) > unmarked.log_likelihood(later)


def test_an_empty_class_is_named():
    events = hs.Events(np.random.default_rng(0).uniform(0, 1e3, 999), marks=np.arange(999))
    with pytest.warns(hs.EstimationWarning, match="'marks over 5000' has no events"):
        hs.estimate(events, 0.5, 2, marks=[500, 5000])

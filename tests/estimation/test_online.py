import pickle
import sys
import threading
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BISYMMETRIC, EXPONENTIAL, ignore_doubts, python

import hawkspec as hs

pytestmark = ignore_doubts
FORMS = {
    "floats": lambda ms: ms / 1000 + 1.7e9,
    "integers": lambda ms: ms,
    "dates": lambda ms: ms.astype("M8[ms]"),
}


def stream(seed, cuts, end=400):
    """Tied millisecond stamps of two components, cut anywhere."""
    stamps = [(t * 100).astype(np.int64) * 10 for t in BISYMMETRIC.simulate(end, seed=seed).times]
    joined, owners = np.concatenate(stamps), np.repeat([0, 1], list(map(len, stamps)))
    parts = np.split(np.argsort(joined), sorted(int(cut * len(joined)) for cut in cuts))
    return stamps, [[joined[part][owners[part] == i] for i in range(2)] for part in parts]


@pytest.mark.parametrize("grid", ["linear", "log"])
@given(
    seed=st.integers(0, 999),
    cuts=st.lists(st.floats(0, 1), max_size=8),
    form=st.sampled_from(list(FORMS)),
)
def test_cumulative_results_equal_the_batch_however_the_stream_is_cut(grid, seed, cuts, form):
    (stamps, chunks), unit = stream(seed, cuts), "ms" if form == "integers" else "s"
    live = hs.OnlineEstimator(0.05, 2, unit=unit, grid=grid)
    for chunk in chunks:
        live.update([FORMS[form](times) for times in chunk])
    batch = hs.estimate(hs.Events([FORMS[form](t) for t in stamps], unit=unit), 0.05, 2, grid=grid)
    np.testing.assert_array_equal(live.estimate().values, batch.values)
    np.testing.assert_array_equal(live.covariance()._blocks.sums, batch.covariance._blocks.sums)
    assert live.covariance().ties == batch.covariance.ties


@pytest.mark.parametrize("grid", ["linear", "log"])
@given(
    seed=st.integers(0, 999),
    cuts=st.lists(st.floats(0, 1), max_size=8),
    window=st.sampled_from([4, 9, 33.3, 700, 5000]),
)
def test_a_rolling_window_equals_the_batch_on_that_window(grid, seed, cuts, window):
    stamps, chunks = stream(seed, cuts, end=1000)
    live = hs.OnlineEstimator(0.05, 2, window=window, start=0, unit="ms", grid=grid)
    for chunk in chunks:
        live.update(chunk)
    found, end = live.covariance(), max(t[-1] for t in stamps)
    start = end - round(found.duration * 1000)
    assert min(window, end / 1000) - found._grid.widths[-1] < found.duration <= window + 1e-9
    recent = hs.Events([t[t >= start] for t in stamps], start=start, unit="ms")
    np.testing.assert_allclose(
        found.values, hs.covariance(recent, 0.05, 2, grid=grid).values, atol=1e-11
    )


def test_a_window_forgets_across_a_long_silence():
    times = EXPONENTIAL.simulate(300, seed=0).times[0]
    live = hs.OnlineEstimator(0.5, 2, window=400, start=0)
    live.update(times)
    live.update(times + 1e6, now=1e6 + 300)
    expected = hs.covariance(hs.Events(times, start=-100, end=300), 0.5, 2, drift=None)
    np.testing.assert_allclose(live.covariance().values, expected.values)


@pytest.mark.parametrize(
    ("update", "message"),
    [
        ({"times": {"up": [1e6], "down": [5.0]}}, "'down' has a late event"),
        ({"times": {"up": [1e6, np.nan]}}, "NaN at index 1"),
        ({"times": {"sideways": [1e6]}}, "components"),
        ({"times": {"up": [1e6]}, "now": 999}, "now"),
        ({"times": {"up": [1e6, 1e300]}}, "limit"),
        ({"times": {"up": np.array([10**6], "M8[s]")}}, "one kind"),
    ],
)
def test_a_refused_update_leaves_the_state_intact(update, message):
    live = hs.OnlineEstimator(0.1, 1)
    live.update(BISYMMETRIC.simulate(200, seed=0))
    before = live.estimate()
    with pytest.raises(hs.InputError, match=message):
        live.update(**update)
    np.testing.assert_array_equal(live.estimate().values, before.values)
    live.update({"down": [201]})
    assert live.covariance().counts.tolist() == (before.counts + np.array([0, 1])).tolist()


def test_single_events_mixed_types_and_a_checkpoint():
    live = hs.OnlineEstimator(0.5, 1)
    with pytest.raises(hs.InputError, match="no events yet"):
        live.estimate()
    for update in ([], 1, [2, 3], [], 3.25):
        live.update(update)
    live = pickle.loads(pickle.dumps(live))
    live.update(np.array([9, 4]))
    np.testing.assert_array_equal(
        live.covariance().values, hs.covariance([1, 2, 3, 3.25, 4, 9], 0.5, 1).values
    )


@pytest.mark.slow
@pytest.mark.parametrize("window", [None, 1e5])
def test_the_state_does_not_grow_and_threads_do_not_change_it(window):
    sizes, results = [], []
    for threads in (1, 3):
        live = hs.OnlineEstimator(0.05, 2, window=window, threads=threads)
        for chunk in EXPONENTIAL.simulate_chunks(2e6, seed=0, size=300_000):
            live.update(chunk)
            sizes.append(len(pickle.dumps(live)))
        results.append(live.estimate().values)
    assert max(sizes) < 1.1 * sizes[0]
    np.testing.assert_array_equal(*results)


@pytest.mark.slow
@pytest.mark.thorough
def test_nothing_compiles_after_warmup():
    code = """
import numpy as np, hawkspec as hs
from numba.core.dispatcher import Dispatcher
hs.warmup()
def refuse(self, *arguments):
    raise AssertionError(f"compiling {self}")
Dispatcher.compile = refuse
times = np.sort(np.random.default_rng(0).integers(0, 10**7, (3, 200_000)))
for d in (1, 3):
    for convert in (lambda t: t, lambda t: t / 1, lambda t: t.astype("M8[ms]")):
        for options in ({}, {"window": 999}, {"grid": "log"}):
            live = hs.OnlineEstimator(0.05, 2, unit="ms", **options)
            live.update(list(convert(times[:d])))
            live.estimate()
print(hs.estimate(times[0] / 1000, 0.05, 500).counts)
"""
    assert python(code) == "[200000]\n"


@pytest.mark.parametrize("window", [None, 50, sys.maxsize, 1e300])
def test_fractions_may_follow_whole_numbers_under_any_window(window):
    live = hs.OnlineEstimator(1, 2, window=window)
    live.update([1, 2, 3])
    live.update([], now=5.5)
    live.update([7.5])
    np.testing.assert_allclose(live.covariance().values, hs.covariance([1, 2, 3, 7.5], 1, 2).values)


def test_updates_before_the_first_event_set_the_time_and_the_components():
    live = hs.OnlineEstimator(1, 2, start=0)
    with pytest.raises(hs.InputError, match="junk"):
        live.update([], now="junk")
    live.update({"a": [], "b": []}, now=500)
    with pytest.raises(hs.InputError, match="late event"):
        live.update({"a": [0.2]})
    live.update({"a": [501]})
    live.update({"b": [502]})
    assert live.covariance().rates.tolist() == [1 / 502] * 2


def test_an_interrupted_update_is_not_passed_off_as_whole(monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    live = hs.OnlineEstimator(1, 2)
    live.update([1, 2, 9])
    monkeypatch.setattr("hawkspec.moments.counters.tally._widen", interrupt)
    with pytest.raises(KeyboardInterrupt):
        live.update(np.arange(100) + 10**6)
    with pytest.raises(hs.InputError, match="interrupted"):
        live.estimate()


@pytest.mark.slow
def test_checkpoints_are_whole_while_another_thread_updates():
    live, chunks = hs.OnlineEstimator(1, 2), np.split(np.arange(10**6), 500)
    live.update(chunks[0])
    feeder = threading.Thread(target=lambda: [live.update(chunk) for chunk in chunks[1:]])
    feeder.start()
    for _ in range(100):
        copy = pickle.loads(pickle.dumps(live)).covariance()
        assert copy.counts[0] == copy.duration + 1
    feeder.join()


@pytest.mark.filterwarnings("ignore::hawkspec.EstimationWarning")
@pytest.mark.parametrize("kind", [float, int])
@pytest.mark.parametrize("window", [None, 200])
def test_events_one_by_one_equal_one_batch(kind, window):
    rng = np.random.default_rng(0)
    times, sides = np.sort(rng.integers(0, 400_000, 700)).astype(kind), rng.integers(2, size=700)
    whole, single = (
        hs.OnlineEstimator(0.1, 2, start=kind(0), unit="ms", window=window) for _ in range(2)
    )
    whole.update({"a": times[sides == 0], "b": times[sides == 1]}, now=kind(400_000))
    single.update({"a": [], "b": []})
    for time, side in zip(times.tolist(), sides, strict=True):
        single.update({"ab"[side]: [time]})
        with pytest.raises(hs.InputError, match="late") if time % 50 == 1 else nullcontext():
            single.update({"a": [time - 1] * (time % 50 == 1)})
    single.update({}, now=kind(400_000))
    single = pickle.loads(pickle.dumps(single))
    assert repr(single) == repr(whole)
    np.testing.assert_allclose(single.covariance().values, whole.covariance().values, atol=1e-12)


@pytest.mark.parametrize("window", [None, 2000])
def test_a_warning_that_arises_later_is_issued_once_and_always_carried(window):
    live = hs.OnlineEstimator(0.1, 2, window=window)
    live.update(np.sort(np.random.default_rng(0).uniform(0, 3000, 9000)))
    assert not live.estimate().warnings
    live.update(np.arange(3000, 60_000, 1 / 3) + np.random.default_rng(0).random(171_000) / 20)
    with pytest.warns(hs.EstimationWarning) as caught:
        first = live.estimate()
    assert any("throttling" in str(warning.message) for warning in caught)
    assert pickle.loads(pickle.dumps(live.estimate())).warnings == first.warnings

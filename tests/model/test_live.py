"""Trackers and forecasts: against `intensity`, closed forms and `simulate`."""

import pickle
from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats
from support import CHAIN, CHANCE, EXPONENTIAL, MIXED, SIGMAS, assert_mean, power_law

import hawkspec as hs
from hawkspec.model.live import present

MODELS = {
    "exponential": EXPONENTIAL,
    "heavy tail": hs.Hawkes(1, power_law(0.9, -1.2, 0.01)),
    "mixed": MIXED,
    "seasonal": hs.Hawkes(
        hs.Tabulated([0, 2, 7], [3, 0.2]), hs.Tabulated([0, 0.5, 4], [0.8, 0.05])
    ),
    "rising": hs.Hawkes(lambda t: 1 + t / 50, None),
    "marked": hs.MarkedHawkes(1, [None, hs.Exponential(3, 4)], edges=[1], marks=[1, 2]),
    "clipped": hs.Hawkes(2, hs.Exponential(-6, 3)),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_tracker_agrees_with_intensity(name):
    model, rng = MODELS[name], np.random.default_rng(0)
    path = model.simulate(30, seed=0)

    def between(lo, hi, origin):
        own = [(lo < times) & (times <= hi) for times in path.times]
        times = [times[kept] - origin for times, kept in zip(path.times, own, strict=True)]
        return times, path.marks and [m[kept] for m, kept in zip(path.marks, own, strict=True)]

    times, marks = between(0, 10, 0)
    live, cuts = (
        model.track(hs.Events(times, marks=marks, start=0, end=10)),
        np.sort(rng.uniform(15, 30, 25)),
    )
    for lo, hi in zip([10, *cuts], cuts.tolist(), strict=False):
        times, marks = between(lo, hi, 10)
        times = dict(zip(model.names, times, strict=True))
        live.update(times, marks=marks and dict(zip(model.names, marks, strict=True)))
        # A function is sampled on cells there, and is exact here.
        slack = {"rtol": 1e-5 if name == "rising" else 1e-8, "atol": 1e-8}
        np.testing.assert_allclose(live.intensity(hi - 10), model.intensity(path, hi)[0], **slack)
        live.update([], now=hi - 10)
        np.testing.assert_allclose(live.intensity(), model.intensity(path, hi)[0], **slack)
        live = live if name == "rising" else pickle.loads(pickle.dumps(live))


def test_now_includes_the_last_event_and_a_named_time_does_not():
    live = EXPONENTIAL.track()
    live.update([0.5, 0.5])
    live.update(0.5)
    assert (live.now, live.intensity(), live.intensity(0.5)) == (0.5, 4, 1)


@pytest.mark.parametrize(
    ("times", "options"),
    [
        ({"0": [3.0], "1": [1.0]}, {}),
        ({"0": [*np.arange(20.0)]}, {}),
        ({"0": [3.0]}, {"now": 2.5}),
        ({"0": [3.0, np.nan]}, {}),
        ({"0": [1.7e18]}, {}),
        ({"other": [3.0]}, {}),
        ({"0": [np.datetime64("2024-06-03")]}, {}),
    ],
)
def test_a_refused_update_changes_nothing(times, options):
    live = MIXED.track()
    live.update({"0": 1.5, "1": 2.0})
    before = pickle.dumps(live)
    with pytest.raises(hs.InputError):
        live.update(times, **options)
    assert pickle.dumps(live) == before


def test_datetimes_count_from_the_end_of_the_history():
    start = np.datetime64("2024-06-03T09:30:00.000")
    live = EXPONENTIAL.track(hs.Events(start + np.array([0, 500]), end=start + 1000))
    live.update([start + 1250])
    assert live.intensity(start + 1500) == pytest.approx(1 + np.exp([-6, -4, -1]).sum())


@pytest.mark.slow
def test_the_state_does_not_grow_with_the_past():
    sizes = [len(pickle.dumps(MIXED.track(MIXED.simulate(end, seed=0)))) for end in (1e2, 1e5)]
    assert sizes[1] < 1.2 * sizes[0]


@given(st.floats(0.05, 0.95), st.floats(-2, 4), st.floats(-2, 3))
def test_expected_counts_have_the_closed_form(norm, log_decay, log_horizon):
    decay, horizon = 10**log_decay, 10**log_horizon
    live = hs.Hawkes(2, hs.Exponential(norm * decay, decay)).track()
    live.update(0.0)
    steady, relaxation = 2 / (1 - norm), decay * (1 - norm)
    transient = (live.intensity() - steady) * -np.expm1(-relaxation * horizon) / relaxation
    assert live.expected(horizon) == pytest.approx(steady * horizon + transient, rel=2e-4)


def test_expected_counts_follow_the_direction_of_each_kernel():
    norms = np.array([[0.2, 0.0], [0.6, 0.3]])
    live = hs.Hawkes([1, 0], [[hs.Exponential(3 * n, 3) for n in row] for row in norms]).track()
    # The excess intensity, the counts and a constant obey a linear equation.
    system = np.zeros((5, 5))
    system[:2, :2], system[2:4, :2] = 3 * (norms - np.eye(2)), np.eye(2)
    system[:2, 4], system[2, 4] = 3 * norms[:, 0], 1
    live.update({"1": 0.0})
    expected = linalg.expm(2 * system) @ [*(3 * norms[:, 1]), 0, 0, 1]
    np.testing.assert_allclose(live.expected(2), expected[2:4], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_forecasts_agree_with_simulate_and_with_expected(name):
    model = MODELS[name]
    past = model.simulate(31, seed=3)
    found = model.forecast(3, history=past, paths=40_000, seed=0)
    paths = [
        model.simulate(3, history=past, seed=s) for s in range(20 if name == "rising" else 300)
    ]
    waits = [np.append(path.times[0], np.inf)[0] for path in paths]
    assert (
        stats.ks_2samp(found.first[:, 0].clip(0, 9), np.clip(waits, 0, 9), method="asymp").pvalue
        > CHANCE
    )
    error = found.counts.std(axis=0) / len(paths) ** 0.5
    assert (
        np.abs(np.mean([p.counts for p in paths], axis=0) - found.counts.mean(axis=0))
        < SIGMAS * error
    ).all()
    np.testing.assert_array_equal(np.isinf(found.first), found.counts == 0)
    live = model.track(past)
    if name == "clipped":
        with pytest.warns(hs.EstimationWarning, match="forecast"):
            live.expected(3)
    else:
        assert_mean(found.counts, live.expected(3))
        assert_mean(model.forecast(3, history=live, seed=1).counts, live.expected(3))


@pytest.mark.slow
def test_threads_change_no_path():
    bursts = hs.Hawkes(0.05, hs.Tabulated([0, 0.1], [9.9]))  # Some paths outgrow their buffers.
    for model in (CHAIN, bursts):
        one, three = (model.forecast(20, paths=3000, seed=0, threads=n) for n in (1, 3))
        np.testing.assert_array_equal(one.counts, three.counts)
        np.testing.assert_array_equal(one.first, three.first)
    assert_mean(one.counts, bursts.track().expected(20))


def test_another_models_tracker_is_refused():
    with pytest.raises(hs.InputError, match="other kernels"):
        EXPONENTIAL.forecast(1, history=MODELS["clipped"].track())


def test_chunks_that_go_on_from_the_history_keep_its_clock():
    first, *rest = MIXED.simulate_chunks(900, seed=0, size=500)
    live = MIXED.track(first)
    for chunk in rest:
        live.update(chunk)
        live = pickle.loads(pickle.dumps(live))
    assert len(rest) > 1 and live.now == pytest.approx(900 - first.end)
    expected = MIXED.intensity(MIXED.simulate(900, seed=0), 900)[0]
    np.testing.assert_allclose(live.intensity(), expected, rtol=1e-8)


def test_a_raw_stamp_is_not_taken_for_a_long_silence():
    live = EXPONENTIAL.track([1.7e9, 1.7e9 + 1])
    with pytest.raises(hs.InputError, match="subtract 1700000001"):
        live.update(1.7e9 + 1.25)
    live.update(0.25)
    assert live.intensity()[0] == pytest.approx(2 + np.exp(-1) + np.exp(-5))
    EXPONENTIAL.track([0.0, 1.0]).update(1.25)  # A plausible wait.
    with pytest.warns(hs.EstimationWarning, match="own clock"):
        EXPONENTIAL.track(EXPONENTIAL.simulate(500, seed=0)).update(500.5)


def test_a_dict_may_hold_single_datetimes():
    start = np.datetime64("2024-06-03T09:30:00")
    live = hs.Hawkes(1, hs.Exponential(1, 4), names=["buy"]).track({"buy": [start]})
    live.update({"buy": start + 1})
    assert live.intensity()[0] == pytest.approx(2 + np.exp(-4))


def test_components_in_another_order_are_refused_whatever_their_case():
    model = hs.Hawkes(1, [[None] * 2] * 2, names=["buy", "sell"])
    with pytest.raises(hs.InputError, match="in the order"):
        model.track({"SELL": [2.0], "BUY": [1.0]})


@pytest.mark.parametrize("name", ["mixed", "exponential"])
def test_batches_change_nothing_and_an_interrupt_between_them_takes_no_event(name, monkeypatch):
    model = MODELS[name]
    path, whole = model.simulate(100, seed=0), model.track()
    whole.update(path)
    monkeypatch.setattr(present, "WORK_PER_BATCH", 200)
    live = model.track()
    before = pickle.dumps(live)
    with monkeypatch.context() as interrupted:
        interrupted.setattr(present, "stop_if_asked", Mock(side_effect=[None, KeyboardInterrupt]))
        with pytest.raises(KeyboardInterrupt):
            live.update(path)
    assert pickle.dumps(live) == before
    live.update(path)
    np.testing.assert_allclose(live.intensity(), whole.intensity(), rtol=1e-12)

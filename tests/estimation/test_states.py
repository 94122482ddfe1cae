import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import naive
import numpy as np
import pytest
from scipy import optimize
from support import (
    EXPONENTIAL,
    SIGMAS,
    assert_covers,
    assert_mean,
    ignore_doubts,
    random_states,
    with_states,
)

import hawkspec as hs
from hawkspec.likelihood.bases import cells
from hawkspec.likelihood.on_cells import likeliest as driver

pytestmark = ignore_doubts
T = hs.Tabulated
PLAIN = hs.Hawkes(
    [0.6, 0.8],
    [[T([0, 0.5, 1], [0.5, 0.2]), T([0, 1], [0.15])], [T([0, 1], [0.2]), T([0, 1], [0.25])]],
)
MODEL = with_states(
    PLAIN,
    x=hs.Factors([[0.5, 1.3], [1, 1], [1.5, 0.7]], edges=[0, 1]),
    last=hs.Factors([[0.7, 1.2], [1.3, 0.8]]),
)


def simulated(seed, end, model=MODEL):
    rng = np.random.default_rng(seed)
    return model.simulate(end, seed=rng, states={"x": random_states(rng, end)})


def fitted(data, states=("x", "last"), **options):
    return hs.estimate(data, 0.5, 1, method="likelihood", states=states, **options)


def flat(fit, suffix=""):
    factors = (getattr(own, "factors" + suffix) for own in fit.states.values())
    return np.concatenate([getattr(fit, "norms" + suffix), *factors]).ravel()


@pytest.mark.slow
def test_a_general_optimiser_finds_no_higher_likelihood(monkeypatch):
    monkeypatch.setattr(driver, "_is_biased", lambda design, found: False)
    events = simulated(0, 400)
    model = fitted(events).to_model()
    changes = events.states["x"][0].clip(0)
    cuts = np.unique(np.concatenate([[400], *events.times, changes]))
    first = min(times[0] for times in events.times)  # Up to it, "last" has no level to fit.
    cuts = cuts[cuts >= first]
    # Each feature is the intensity of a model with one cell at 1.
    units = [hs.Hawkes([1, 1], [[None] * 2] * 2)] + [
        hs.Hawkes([0, 1], [[T(cell, [1.0]) if k == j else None for k in range(2)], [None] * 2])
        for cell in pairwise(model.kernel[0][0].edges)
        for j in range(2)
    ]  # fmt: skip
    areas = np.diff([naive.compensator(unit, events, cuts)[:, 0] for unit in units]).T

    def levels(at):
        order = np.argsort(times := np.concatenate(events.times))
        last = (order >= events.counts[0])[times[order].searchsorted(at) - 1] * 1
        x = events.states["x"][1][changes.searchsorted(at) - 1].astype(int)
        return np.column_stack([np.eye(3)[x], np.eye(2)[last]])

    def cost(theta, features, at_events, between):
        logs = np.log(features @ theta[:7]).sum() + at_events @ theta[7:]
        return np.exp(between @ theta[7:]) @ areas @ theta[:7] - logs

    best = 0.0
    for times in (own[own > first] for own in events.times):
        features = np.array([naive.intensity(unit, events, times)[:, 0] for unit in units]).T
        given = features, levels(times).sum(axis=0), levels(cuts[1:])
        bounds = [(1e-9, None)] * 7 + [(0, 0), (-3, 3), (-3, 3), (0, 0), (-3, 3)]
        best -= optimize.minimize(cost, np.r_[[0.3] * 7, [0] * 5], given, bounds=bounds).fun
    found = model.log_likelihood(events) - model.log_likelihood(events.between(0, first + 1e-9))
    assert found == pytest.approx(best, abs=0.02)  # Each search stops within 0.005 of its top.


@pytest.mark.slow
def test_factors_and_norms_have_no_bias_and_calibrated_errors():
    def ratios(fit):
        """They do not depend on the scale."""
        return [np.log(own.factors[1:] / own.factors[0]) for own in fit.states.values()]

    limit = fitted(simulated(1000, 2e5))
    fits = [fitted(simulated(seed, 2000)) for seed in range(60)]
    assert_mean([np.concatenate(ratios(fit)) for fit in fits], np.concatenate(ratios(MODEL)))

    def product(model):
        """Of the norms and the factors of the first levels."""
        return model.norms * np.prod([own.factors[0] for own in model.states.values()], 0)[:, None]

    assert_mean([product(fit) for fit in fits], product(MODEL))
    for n, truth in enumerate(flat(limit)):
        values, errors = ([flat(fit, suffix)[n] for fit in fits] for suffix in ("", "_stderr"))
        assert_covers(values, errors, truth)


@pytest.mark.slow
def test_factors_average_one_so_the_kernel_explains_the_rates():
    fit = fitted(events := simulated(1, 3000), ["x"])
    when, values = events.states["x"]
    cuts = np.append(when.clip(0), 3000)
    unscaled = hs.Hawkes(fit.baseline, fit.to_model().kernel)
    grid = np.arange(0.01, 3000, 0.02)
    weights = unscaled.intensity(events, grid)
    factors = fit.states["x"].factors[values[cuts.searchsorted(grid) - 1].astype(int)]
    np.testing.assert_allclose((weights * factors).sum(axis=0) / weights.sum(axis=0), 1, atol=2e-3)
    np.testing.assert_allclose(fit.baseline + fit.norms @ fit.rates, fit.rates, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"seasonal": True}, {"drift": 100}, {"marks": 2}])
def test_states_go_with_levels_profiles_and_marks(options):
    def day(seed):
        rng = np.random.default_rng(seed)
        profile = np.array([0.7, 1.3] if "seasonal" in options else [1, 1])
        level = T([0, 200, 400], rng.uniform(0.5, 1.5) * profile)
        events = simulated(seed, 400, hs.Hawkes([level] * 2, MODEL.kernel, states=MODEL.states))
        marks = [rng.random(count) for count in events.counts]
        return hs.Events(events.times, start=0, end=400, marks=marks, states=events.states)

    fit = fitted([*map(day, range(20))], **options)
    for name, own in fit.states.items():
        shifts, errors = np.log(own.factors / MODEL.states[name].factors), own.factors_stderr
        assert (np.abs(shifts - shifts.mean(axis=0)) < SIGMAS * errors / own.factors).all()
        # A log factor is known about as well as the count of its level's events.
        poisson = np.sqrt(len(own.levels) / fit.counts)
        assert 0.6 < np.mean(errors / own.factors / poisson) < 1.4
    assert fit.to_model().score(day(99)).impossible == 0


@pytest.mark.slow
def test_threads_executors_and_the_size_of_tables_change_nothing(monkeypatch):
    days = [simulated(seed, 300) for seed in range(3)]
    expected = flat(fitted(days, threads=1))
    with ThreadPoolExecutor(2) as executor:
        np.testing.assert_array_equal(flat(fitted(days, executor=executor)), expected)
    monkeypatch.setattr(cells, "TABLE_BYTES", 400)
    np.testing.assert_allclose(flat(fitted(days)), expected, rtol=1e-5)


def with_values(events, values):
    when = np.linspace(0, events.duration, len(values), endpoint=False)
    return hs.Events(events.times, start=0, end=events.duration, states={"x": (when, values)})


def test_levels_are_values_labels_or_classes():
    events, rng = EXPONENTIAL.simulate(600, seed=0), np.random.default_rng(0)

    def own(values, classes=None):
        return fitted(with_values(events, values), {"x": classes}).states["x"]

    assert own(rng.choice([-0.01, 0.01, 0.02], 300)).levels == ("-0.01", "0.01", "0.02")
    assert own(rng.choice(["b", "a", None], 300)).levels == ("a", "b")
    np.testing.assert_allclose(own(rng.random(3000)).edges, [0.2, 0.4, 0.6, 0.8], atol=0.06)
    assert len(own(rng.random(300), 2).levels) == 2
    unseen = own(rng.random(300), [0.5, 7])
    assert unseen.factors[2] == 1 and np.isnan(unseen.factors_stderr[2])


def test_a_level_without_events_keeps_a_finite_score():
    times = EXPONENTIAL.simulate(500, seed=0).times[0]
    states = {"x": ([0, 500], ["open", "halted"])}
    fit = fitted(hs.Events(times, start=0, end=600, states=states), ["x"])
    assert 0 < fit.states["x"].factors[0, 0] < 0.02
    later = hs.Events([1.0, 2, 3], start=0, end=9, states={"x": ([0, 1.5], ["halted", "new"])})
    assert np.isfinite(fit.to_model().log_likelihood(later))


@pytest.mark.slow
def test_many_short_sequences_with_forced_and_forbidden_steps():
    rng = np.random.default_rng(0)
    table = rng.random((10, 10)) * (rng.random((10, 10)) < 0.5)
    table[:3] = 3 * np.eye(10)[1:4]
    model = hs.Hawkes([0.5] * 10, [[None] * 10] * 10, states={"last": hs.Factors(table)})
    days = [model.simulate(25, seed=rng) for _ in range(400)]
    fit = fitted(days[:300], ["last"])
    found = hs.compare({"fit": fit, "true": model, "plain": fitted(days[:300], None)}, days[300:])
    assert found.names == ("true", "fit", "plain")
    # With k unknowns and n events, a fit loses about k / 2n.
    assert found.differences[1] > -300 / fit.counts.sum() - SIGMAS * found.differences_stderr[1]
    assert found.scores["fit"].impossible <= 2


def test_a_fit_with_states_is_saved_pickled_and_reported(tmp_path):
    events = with_values(EXPONENTIAL.simulate(600, seed=0), ["<b>", "$x$"] * 50)
    fit = fitted(events, ["x", "last"])
    fit.save(tmp_path / "fit")
    for other in (hs.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert str(other) == str(fit) and "by x" in str(fit)
        np.testing.assert_array_equal(flat(other, "_stderr"), flat(fit, "_stderr"))
        assert other.to_model().log_likelihood(events) == fit.to_model().log_likelihood(events)
    fit.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "<h2>States</h2>" in page and "&lt;b&gt;" in page and "<b>" not in page
    assert "&lt;b&gt;" in fit.states["x"]._repr_html_()


def test_unusable_states_are_named():
    events = with_values(EXPONENTIAL.simulate(300, seed=0), [f"id{n}" for n in range(3000)])
    for call, words in (
        (lambda: fitted(events, ["x"]), "over 64 labels"),
        (lambda: fitted(events, ["y"]), "'y' is needed, but these events have 'x'"),
        (lambda: hs.estimate(events, states=["x"]), 'method="likelihood"'),
        (lambda: fitted(with_values(events, [np.nan]), ["x"]), "no value"),
        (lambda: fitted(with_values(events, ["a", "b"]), {"x": 3}), "holds labels"),
    ):
        with pytest.raises(hs.InputError, match=words):
            call()


@pytest.mark.parametrize(("price", "tick"), [(60_000, 0.01), (1.1, 1e-5), (2e-6, 1e-10)])
def test_rounding_splits_no_level(price, tick):
    rng, times = np.random.default_rng(0), EXPONENTIAL.simulate(300, seed=0).times
    ticks, bids = rng.integers(1, 4, 300), round(price / tick) + rng.integers(0, 1000, 300)
    noisy = (bids + ticks) * tick - bids * tick
    assert len(set(noisy)) > 3
    days = [hs.Events(times, states={"x": (np.arange(300), x)}) for x in (ticks, noisy)]
    exact, found = (hs.estimate(x, 0.5, 2, method="likelihood", states=["x"]) for x in days)
    assert [*map(float, found.states["x"].levels)] == pytest.approx(
        tick * np.arange(1, 4), rel=1e-12, abs=0
    )
    np.testing.assert_array_equal(found.states["x"].factors, exact.states["x"].factors)
    tracker = found.to_model().track()
    for own in (tracker, tracker.compiled()):
        for n, (value, level) in enumerate(zip(noisy[:30], ticks - 1, strict=False)):
            if own is tracker:
                own.update([], now=float(n), states={"x": value})
            else:
                own.set_state(float(n), 0, value)
            expected = found.baseline * found.states["x"].factors[level]
            np.testing.assert_allclose(own.intensity(n + 0.5), expected)


@pytest.mark.parametrize(("name", "advice"), [("last", "never a column"), ("x", "unit and origin")])
def test_a_state_with_one_level_warns(name, advice):
    times = EXPONENTIAL.simulate(300, seed=0).times
    events = hs.Events(times, states={"x": ([-20, -10], ["a", "b"])})
    assert advice in " ".join(
        hs.estimate(events, 0.5, 2, method="likelihood", states=name).warnings
    )

"""Many realizations, short ones and unlike ones, on every route to the likelihood."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pytest
from support import CONSTANT, SIGMAS, assert_mean, ignore_doubts

import hawkspec as hs

pytestmark = [ignore_doubts, pytest.mark.slow]
E = hs.Exponential
KERNEL = [[E(1.2, 3), E(0.9, 3)], [None, E(1.8, 3)]]
NORMS = np.array([[0.4, 0.3], [0, 0.6]])
ROUTES = {
    "cells": partial(hs.estimate, step=0.1, max_lag=2, method="likelihood", structure="general"),
    "network": hs.network,
    "refine": hs.Hawkes(0.5, [[E(1, 2), E(1, 2)], [None, E(1, 2)]]).refine,
}


@cache
def paths(kind, count=800, length=10):
    rng, found = np.random.default_rng(0), []
    for _ in range(count):
        levels = 0.5 * rng.lognormal(0, 0.7 * (kind == "unequal"), 2)
        first, second = hs.Hawkes(levels, KERNEL).simulate(length, seed=rng).times
        is_silenced = kind == "silenced" and rng.random() < 0.4
        found.append(hs.Events([first[: 0 if is_silenced else None], second], start=0, end=length))
    return found


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(
    ("kind", "said"), [("equal", "pooled"), ("unequal", "own baseline"), ("silenced", "silenced")]
)
def test_short_paths_keep_their_norms(route, kind, said):
    fit = ROUTES[route](paths(kind))
    assert (np.abs(fit.norms - NORMS) <= SIGMAS * fit.norms_stderr).all()
    assert fit.norms_stderr.max() < 0.03  # Free levels would take 0.1 off the 0.6.
    assert said in " ".join(fit.notes)


@pytest.mark.parametrize("route", [hs.network, hs.Hawkes(0.5, E(1, 2)).refine])
def test_a_busy_day_is_no_excitation(route):
    levels = [0.2, 1, 0.4, 2, 0.3, 1.5]
    fit = route([hs.Hawkes(mu, E(0.8, 2)).simulate(4000, seed=n) for n, mu in enumerate(levels)])
    assert abs(fit.norms[0, 0] - 0.4) < SIGMAS * fit.norms_stderr[0, 0] < 0.1


def test_the_spectral_method_is_corrected_for_centring():
    """Uncorrected, it would be lower by (1 - 0.5) * 2 / 20, which is 5 errors."""
    path = hs.Hawkes(1, E(2, 4)).simulate(40_000, seed=0).times[0]
    windows = [
        hs.Events(path[(path >= t) & (path < t + 20)], start=t, end=t + 20)
        for t in range(0, 40_000, 20)
    ]
    fit = hs.estimate(windows, 0.1, 2, method="spectral")
    assert abs(fit.branching_ratio - 0.5) < SIGMAS * fit.branching_ratio_stderr < 0.05


def test_a_network_does_not_understate_inhibition():
    model = hs.Hawkes([1, 1], [[E(1, 4), E(-1.5, 5)], [None, E(1, 4)]])
    assert_mean([hs.network(model.simulate(1e4, seed=n)).norms[0, 1] for n in range(8)], -0.3)


def test_a_network_is_the_same_from_a_list_a_stream_and_workers(monkeypatch):
    days = paths("unequal", 4, 4000)
    whole = hs.network(days, threads=1)
    monkeypatch.setattr("hawkspec.networks.finding.MOST_HELD", 0)
    monkeypatch.setattr("hawkspec.moments.measuring.MOST_HELD", 0)
    with ThreadPoolExecutor(2) as pool:
        others = hs.network(iter(days), threads=3), hs.network(iter(days), executor=pool)
    for other in others:
        np.testing.assert_array_equal(other.norms, whole.norms)
        np.testing.assert_array_equal(other.norms_stderr, whole.norms_stderr)


@pytest.mark.parametrize("method", ["likelihood", "spectral"])
def test_each_window_of_the_day_has_its_own_profile(tmp_path, method):
    """The rate falls through the morning and rises through the afternoon."""
    edges, rng, stamps = np.linspace(0, 3600, 61), np.random.default_rng(0), []
    for day in range(8):
        for hour, shape in ((9, np.linspace(3, 0.3, 60)), (13, np.linspace(0.3, 3, 60))):
            model = hs.Hawkes(hs.Tabulated(edges, rng.uniform(0.5, 1) * shape), E(2, 4))
            opening = 1_700_006_400 + 86_400 * day + 3600 * hour
            stamps.append(
                opening * 10**6 + (model.simulate(3600, seed=rng).times[0] * 1e6).astype(int)
            )
    np.savetxt(tmp_path / "days.csv", np.concatenate(stamps), "%d")
    days = hs.read(tmp_path / "days.csv", hours=[("09:00", "10:00"), ("13:00", "14:00")], tz="UTC")
    fit = hs.estimate(days, 0.1, 3, seasonal=True, method=method)
    assert abs(fit.branching_ratio - 0.5) < SIGMAS * fit.branching_ratio_stderr < 0.05
    assert hs.estimate(days, 0.1, 3, method=method, **CONSTANT).branching_ratio > 0.6

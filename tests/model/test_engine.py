"""The likelihood engine, against a likelihood written out pair by pair and finite differences."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp
from support import ignore_doubts

import hawkspec as hs
from hawkspec.likelihood.baselines import Baseline, innovations_of
from hawkspec.likelihood.bases.cells import Cells
from hawkspec.likelihood.bases.exponentials import FixedDecays
from hawkspec.likelihood.bases.parametric_terms import Parametric
from hawkspec.likelihood.batches import Batches, Cuts, Source
from hawkspec.likelihood.evaluation import Row
from hawkspec.likelihood.passes import Request, evaluate
from hawkspec.moments.measuring import one_at_a_time

pytestmark = ignore_doubts
E = hs.Exponential
KNOTS = (np.linspace(0, 12, 4),)


def _days(count, length, kernel, seed=0):
    """With unequal levels. The first component is silenced in every fourth."""
    rng, days = np.random.default_rng(seed), []
    for n in range(count):
        model = hs.Hawkes(0.6 * rng.lognormal(0, 0.7, len(kernel)), kernel)
        first, *others = model.simulate(length, seed=rng).times
        days.append(hs.Events([first[: None if n % 4 else 0], *others], start=0, end=length))
    return days


def _bases():
    law = Parametric([(0, hs.PowerLaw(0.05, -2.0, 0.2)), (1, E(0.5, 2))], 2, 0.0, 12.0)
    decays = FixedDecays(np.array([0, 1, 1]), np.array([3.0, 1.0, 4.0]), 2, 0.0)
    return {
        "cells": (Cells(np.array([0, 0.3, 1.0]), np.ones((2, 1))), [0.5, 0.3, 0.2, 0.1]),
        "decays": (decays, [0.3, 0.1, 0.2]),
        "parametric": (law, law.start),
    }


def _baselines():
    others = innovations_of(((1,),), np.array([[0.3, 0.2], [0.1, 0.4]]), np.array([1.2, 1.3]))
    return {
        "one level": (Baseline(), [0.6]),
        "levels": (Baseline(0.2), [0.6, 1.0, 0.2]),
        "drift": (Baseline(0.2, drifts=True), [0.6, 1.0, 0.2]),
        "slopes": (Baseline(0.2, sets=((1,),), innovations=others), [0.6, 1.0, 0.2, 0.3]),
        "knots": (Baseline(0.2, knots=KNOTS), [0.6, 1.0, 0.2, 1.3, 0.8, 1.0, 1.1]),
    }


def _evaluator(days, row, cuts):
    seen = list(one_at_a_time(days))
    batches = Batches(Source(seen, sum(day.counts for day in seen), len(seen)), cuts)
    return lambda theta: evaluate(batches, [Request(row, np.array(theta), True)], None)[0]


def _assert_derivatives(at, theta, slack, median=None):
    found, steps = at(theta), 1e-4 * np.eye(len(theta))
    pairs = [(at(theta + step), at(theta - step)) for step in steps]
    score = np.array([up.value - down.value for up, down in pairs]) / 2e-4
    information = np.array([down.score - up.score for up, down in pairs]) / 2e-4
    if median:  # Its information leaves out a term that is zero at the maximum.
        information[median, median] -= score[median] / theta[median]
    units = np.sqrt(np.abs(information.diagonal()))
    np.testing.assert_allclose(found.score / units, score / units, atol=slack / 10)
    scale = np.outer(units, units)
    np.testing.assert_allclose(found.information / scale, information / scale, atol=slack)


@pytest.mark.slow
@pytest.mark.parametrize("baseline", _baselines())
@pytest.mark.parametrize("basis", ["cells", "decays", "parametric"])
def test_the_score_and_the_information_are_the_derivatives(basis, baseline):
    days = _days(8, 12, [[E(0.9, 3), E(0.4, 2)], [E(0.3, 3), E(1.2, 3)]])
    (basis, kernel), (baseline, own) = _bases()[basis], _baselines()[baseline]
    cuts = Cuts(5.0, 4.0 if baseline.drifts else np.inf, baseline.knots)
    # Two polynomials hold nearly all of the score's posterior variance.
    slack, median = (0.02, basis.size) if baseline.noise else (1e-4, None)
    at = _evaluator(days, Row(0, basis, baseline), cuts)
    _assert_derivatives(at, np.r_[kernel, own], slack, median)


@pytest.mark.slow
def test_they_are_so_where_the_intensity_is_clipped():
    days = _days(4, 40, [[E(0.9, 3), E(-3, 4)], [None, E(1.2, 3)]])
    row = Row(0, FixedDecays(np.array([0, 1]), np.array([3.0, 4.0]), 2, 0.0), Baseline())
    _assert_derivatives(_evaluator(days, row, Cuts(10.0)), np.array([0.3, -0.6, 2.0]), 1e-2)


def _obvious(days, x):
    """Of one exponential kernel, with log-normal levels and a chance of silence."""
    (norm, decay, median, sd, silence), z, total = x, np.linspace(-8, 8, 161), 0.0
    levels, weights = median * np.exp(sd * z), stats.norm.logpdf(z) + np.log(z[1] - z[0])
    for day in days:
        t, length = day.times[0], day.duration
        lags = t[:, None] - t
        excited = norm * decay * np.exp(-decay * np.where(lags > 0, lags, np.inf)).sum(axis=1)
        given = np.log(levels[:, None] + excited).sum(axis=1) - levels * length
        present = logsumexp(given + weights) + norm * np.expm1(-decay * (length - t)).sum()
        present += np.log1p(-silence)
        total += present if len(t) else np.logaddexp(present, np.log(silence))
    return total


@pytest.mark.slow
def test_levels_give_the_maximum_that_a_general_optimiser_finds():
    days = _days(60, 20, [[E(1.5, 3)]])
    bounds = [(0.01, 0.99), (0.1, 30), (0.01, 9), (0.05, 3), (1e-6, 0.9)]
    best = minimize(lambda x: -_obvious(days, x), [0.3, 1, 1, 0.4, 0.1], bounds=bounds).x
    model = hs.Hawkes(1, E(0.3, 1)).refine(days)
    errors = model.norms_stderr[0, 0], model.kernel_stderr[0][0][0]["beta"]
    misses = np.array([model.norms[0, 0], model.kernel[0][0].beta]) - best[:2]
    assert (np.abs(misses) < 0.05 * np.array(errors)).all()

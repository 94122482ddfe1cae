"""Models and helpers that several test files share."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import hawkspec as hs

# A statistical test fails by chance about once in ten thousand seeds.
CHANCE = 1e-4
SIGMAS = 4.0
ignore_doubts = pytest.mark.filterwarnings("ignore::hawkspec.EstimationWarning")

CONSTANT = {"seasonal": False, "drift": None}  # The baseline of the paper's estimator.
EXPONENTIAL = hs.Hawkes(1, hs.Exponential(1, 4))
POWER_LAW = hs.Hawkes(1, hs.PowerLaw(32, -5, 2))
_SELF, _CROSS = hs.Exponential(0.5, 8), hs.Exponential(1, 4)
BISYMMETRIC = hs.Hawkes([1, 1], [[_SELF, _CROSS], [_CROSS, _SELF]], names=["up", "down"])
CHAIN = hs.Hawkes(
    [1, 0.5, 0.7],
    [
        [hs.Exponential(1, 4), None, None],
        [hs.Exponential(2, 4), hs.Exponential(0.5, 2), None],
        [None, hs.Exponential(2, 5), None],
    ],
)
MIXED = hs.Hawkes(
    [0.5, 0.3],
    [
        [
            hs.PowerLaw(0.05, -1.5, 0.1) + hs.Exponential(1, 10),
            hs.Tabulated([0.2, 1, 3], [0.2, 0.05]),
        ],
        [hs.Exponential(0.6, 2), None],
    ],
)


def refused(cause):
    return pytest.raises(hs.InputError, match=cause)


def power_law(norm, beta, gamma):
    return hs.PowerLaw(norm * (-beta - 1) * gamma ** (-beta - 1), beta, gamma)


def assert_mean(samples, expected, slack=0.0):
    """The mean of independent samples is `expected`, within its Student interval and `slack`."""
    samples = np.asarray(samples)
    margin = stats.t.isf(CHANCE / 2 / samples[0].size, len(samples) - 1) * stats.sem(samples)
    np.testing.assert_array_less(np.abs(samples.mean(axis=0) - expected), margin + slack + 1e-12)


def python(code, **options):
    """Run code in a new interpreter, and return what it printed."""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def assert_covers(estimates, errors, truth, least=0.95):
    """95% intervals cover no less often than `least`, and errors are not a quarter too wide."""
    sigmas = np.abs(np.subtract(estimates, truth)) / np.asarray(errors)
    assert (sigmas < 1.96).sum() >= stats.binom.ppf(CHANCE, sigmas.size, least)
    assert np.square(1.25 * sigmas).sum() >= stats.chi2.ppf(CHANCE, sigmas.size)


def assert_share(share, count, expected):
    """Within the binomial error, on both sides."""
    low, high = stats.binom.interval(1 - CHANCE, count, expected)
    assert low <= round(share * count) <= high


def switching(kernel, seed, scale=200, end=1e5, d=1):
    """Each baseline is 0.5 or 1.5, redrawn about every `scale` seconds."""
    rng = np.random.default_rng(seed)
    edges = [0, *np.sort(rng.uniform(0, end, rng.poisson(end / scale))), end]
    baselines = [hs.Tabulated(edges, rng.choice([0.5, 1.5], len(edges) - 1)) for _ in range(d)]
    return hs.Hawkes(baselines, kernel).simulate(end, seed=rng)


def random_states(rng, end, levels=3, scale=2.0):
    """Uniform levels, redrawn about every `scale` seconds from before time 0 on."""
    when = np.append(-1.0, np.sort(rng.uniform(0, end, rng.poisson(end / scale))))
    return when, rng.integers(levels, size=len(when))


def with_states(model, **states):
    return hs.Hawkes(model.baseline, model.kernel, names=model.names, states=states)


def without_shortfall(fit):
    """The values, norms and ratio of a constant-baseline estimate, by docs/method.md's formula."""
    d, lag = len(fit.names), fit.edges[-1]
    own = fit.norms.diagonal().clip(0, 1)
    clusters = (
        1.5 * (own + 1.5 * own**2) / (fit.covariance.counts.clip(1) * np.maximum(1 - own, 0.1) ** 2)
    )
    excess = (2 + d / 2) * lag / fit.covariance.duration + np.minimum(clusters, 1)
    more = np.where(excess > 0.01, excess / (1 + excess), 0)[:, None] * (np.eye(d) - fit.norms)
    return fit.values + more / lag, fit.norms + more, np.linalg.eigvals(fit.norms + more).real.max()

"""The time and the error bars of refining by likelihood."""

import copy
import os
from pathlib import Path

import numpy as np

import hawkspec as hs

from .. import short
from .. import workloads as work
from ..workloads import MODELS
from .markdown import Rows
from .timing import medians, ms


def refinement() -> Rows:
    cases = {}
    if folder := os.environ.get("HAWKSPEC_DATA"):
        for name, hours, count in (("gold", "13:00-17:00", 2), ("eurusd", "08:00-11:00", 4)):
            days = list(hs.read(Path(folder) / name, hours=hours))[:count]
            cases[f"{name}, {count} days"] = hs.estimate(days, grid="log"), days
    for end in (1000, 10_000):
        events = work.sparse_network(30).simulate(end, seed=0)
        cases[f"30 components, {end:,} s"] = hs.estimate(events), [events]
    yield "data", "events", "terms", "`refine`", "ratio: estimate", "refined"
    for name, (fit, days) in cases.items():
        start = fit.to_model("exponential")
        (spent,) = medians(lambda start=start, days=days: start.refine(days), rounds=3)
        model = start.refine(days)
        yield (
            name,
            f"{fit.counts.sum():,}",
            str(sum(len(k.terms) for row in start.kernel for k in row if k)),
            f"{spent:.2f} s",
            f"{fit.branching_ratio:.3f}",
            f"{model.branching_ratio:.3f} ± {model.branching_ratio_stderr:.3f}",
        )


def short_realizations() -> Rows:
    """The mean error of the links' norms on random models, and how often their intervals cover."""
    yield "realizations", "levels", "kernel times", *short.ROUTES
    rows = [(design, "equal", length) for design in short.DESIGNS[:3] for length in (5, 20, 100)]
    rows += [("20 events", "equal", 20)]
    rows += [("from nothing", levels, 10) for levels in list(short.LEVELS)[1:]]
    for design, levels, length in rows:
        cases = [short.case(seed, length, design, levels, 1 + seed % 2) for seed in range(12)]
        outcomes = (short.outcome(route, cases) for route in short.ROUTES)
        cells = (f"{misses.mean():+.3f}, {covered.mean():.0%}" for misses, covered in outcomes)
        yield design, levels, str(length), *cells


def against_peers() -> Rows:
    import intensify
    from hawkes import univariate

    events = work.simulated("exponential", 1e6)
    times, end = events.times[0].copy(), events.duration
    theirs = intensify.Hawkes(mu=0.8, kernel=intensify.ExponentialKernel(alpha=0.3, beta=2.0))
    jobs = {
        "hawkspec": lambda: hs.Hawkes(0.8, hs.Exponential(0.6, 2)).refine(events),
        "intensify": lambda: copy.deepcopy(theirs).fit(times, T=end),
        "hawkes-rs": lambda: univariate.fit(times, end),
    }
    spent = medians(*jobs.values(), rounds=3)
    yield "one exponential, 1e6 events", "time", "over hawkspec"
    for name, own in zip(jobs, spent, strict=True):
        yield name, ms(own), f"{own / spent[0]:.1f}x"


def refined_coverage() -> Rows:
    yield "model (400 simulations)", "branching ratio", "baseline", "alpha", "beta"
    cases = {
        "exponential": MODELS["exponential"],
        "2-D, two decays": MODELS["2-D, two decays"],
        "power law": hs.Hawkes(1, work.power_law(0.6, -1.8, 0.01)),
        "clipped inhibition": hs.Hawkes(2, hs.Exponential(-4, 2)),
    }

    def quoted(model: hs.Hawkes) -> np.ndarray:
        term = model.kernel[0][0]
        return np.array([model.branching_ratio, model.baseline[0], term.alpha, term.beta])

    for name, truth in cases.items():
        covered = []
        for seed in range(400):
            fit = truth.refine(truth.simulate(10_000, seed=seed))
            term = fit.kernel_stderr[0][0][0]
            errors = fit.branching_ratio_stderr, fit.baseline_stderr[0], term["alpha"], term["beta"]
            covered.append(np.abs(quoted(fit) - quoted(truth)) < 1.96 * np.array(errors))
        yield name, *(f"{share:.1%}" for share in np.mean(covered, axis=0))

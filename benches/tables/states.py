"""States and scores: their errors on random models, and what they gain and cost on a real book."""

import os
from functools import partial
from pathlib import Path

import numpy as np

import hawkspec as hs

from ..workloads import random_path
from .markdown import Rows
from .timing import medians, ms

BOOK = ["spread", "ask_size", "bid_size", "last"]


def _random_model(rng: np.random.Generator) -> hs.Hawkes:
    d, levels = rng.integers(1, 4), rng.integers(2, 5)
    norms = rng.random((d, d)) * (rng.random((d, d)) < 0.7)
    norms *= rng.uniform(0.1, 0.5) / max(np.abs(np.linalg.eigvals(norms)).max(), 0.3)
    decays = rng.uniform(2, 10, (d, d))
    kernel = [[*map(hs.Exponential, *row)] for row in zip(norms * decays, decays, strict=True)]
    states = {"x": hs.Factors(rng.uniform(0.4, 1.4, (levels, d)), edges=np.arange(levels - 1))}
    states |= {"last": hs.Factors(rng.uniform(0.5, 1.3, (d, d)))} if d > 1 else {}
    return hs.Hawkes(rng.uniform(0.3, 1.5, d), kernel, states=states)


def _averaging_one(model: hs.Hawkes, events: hs.Events) -> dict[str, np.ndarray]:
    """The true factors and norms, on the scale that a fit to these events gives them."""
    grid, states = np.arange(0.05, events.duration, 0.1), model.states

    def mean(*without: str) -> np.ndarray:
        others = {name: own for name, own in states.items() if name not in without}
        rest = hs.Hawkes(model.baseline, model.kernel, states=others)
        return model.intensity(events, grid).sum(axis=0) / rest.intensity(events, grid).sum(axis=0)

    whole, means = mean(*states), {name: mean(name) for name in states}
    share = (whole / np.prod([*means.values()], axis=0)) ** (1 / len(states))
    truth = {name: own.factors / means[name] / share for name, own in states.items()}
    return truth | {"links": model.norms * whole[:, None]}


def factor_errors() -> Rows:
    sigmas: dict[str, list[float]] = {"x": [], "last": [], "links": []}
    for seed in range(300):
        model = _random_model(rng := np.random.default_rng(seed))
        end, levels = rng.uniform(1500, 6000), len(model.states["x"].levels)
        path = random_path(rng, end, levels, 10 ** rng.uniform(-0.7, 1.5))
        events = model.simulate(end, seed=rng, states={"x": path})
        fit = hs.estimate(events, grid="log", method="likelihood", states=[*model.states])
        found = {name: (own.factors, own.factors_stderr) for name, own in fit.states.items()}
        found["links"] = fit.norms, fit.norms_stderr
        for name, truth in _averaging_one(model, events).items():
            sigmas[name] += [*((found[name][0] - truth)[truth > 0] / found[name][1][truth > 0])]
    yield "", "in 95%", "in 50%", "mean miss, in errors"
    for title, own in zip(("a given state", '`"last"`', "links"), sigmas.values(), strict=True):
        covered = (f"{np.mean(np.abs(own) < bound):.1%}" for bound in (1.96, 0.674))
        yield title, *covered, f"{np.mean(own):+.2f}"


def book_states() -> Rows:
    yield "model", "gain over the first", "direction", "fit", "score"
    if not (folder := os.environ.get("HAWKSPEC_DATA")):
        return
    path = Path(folder) / "lobster"
    (day,) = hs.read(path, events="book", hours="09:30-16:00", states=[*BOOK, "imbalance"])
    train, test = day.between(0, 16_200), day.between(16_200, 23_400)
    spectral = partial(hs.estimate, train, 1e-5, 300, grid="log")
    jobs = {
        ", ".join(states) or "likelihood": partial(spectral, method="likelihood", states=states)
        for states in ([], ["spread", "imbalance"], BOOK[:3], BOOK[3:], BOOK)
    } | {"`network`": partial(hs.network, train), "spectral": spectral}
    moves, first = np.concatenate(test.times[:2]), None
    for (name, job), spent in zip(jobs.items(), medians(*jobs.values(), rounds=3), strict=True):
        model = job().to_model()
        gain, (up, down) = model.score(test).gain, model.intensity(test, moves).T[:2]
        right = np.mean((up > down) == (np.arange(len(moves)) < test.counts[0]))
        first, (scoring,) = first or gain, medians(partial(model.score, train), rounds=1)
        yield name, f"{gain - first:+.3f}", f"{right:.3f}", ms(spent), ms(scoring)

"""Many short realizations of random models, sampled in the ways that such data comes."""

from typing import NamedTuple

import numpy as np

import hawkspec as hs

DESIGNS = "from nothing", "cut from a path", "first to last event", "20 events"
LEVELS = {
    "equal": lambda rng, d: np.ones(d),
    "log-normal": lambda rng, d: rng.lognormal(-0.25, 0.7, d),
    "busy together": lambda rng, d: np.full(d, rng.lognormal(-0.25, 0.7)),
    "0.1 or 1.5": lambda rng, d: rng.choice([0.125, 1.875], d),
}
EVENTS = 20_000
_PAST = 40  # Kernel times. The slowest model has forgotten its start by then.


class Case(NamedTuple):
    data: list[hs.Events]
    truth: hs.Hawkes


def _model(rng, d, length):
    """Its kernels decay in 1 s, and a realization has 4 to 30 events of each component."""
    norms = np.diag(rng.uniform(0.2, 0.7, d)) + np.diag(rng.uniform(0.2, 0.4, d - 1), 1)
    rates = np.exp(rng.uniform(np.log(4), np.log(30))) / length
    kernels = [[hs.Exponential(x, 1) if x else None for x in row] for row in norms]
    return hs.Hawkes(rates * (1 - norms.diagonal()), kernels)


def _paths(rng, norms, baselines, ends):
    """One from 0 to each of the `ends`. By generations, and so without the library's simulators."""
    span = 2 * ends.max() + 100  # They are laid in a row, this far apart.
    starts, parents = span * np.arange(len(ends)), []
    for rates in baselines.T:
        own = np.repeat(np.arange(len(ends)), rng.poisson(rates * ends))
        parents.append(starts[own] + rng.uniform(0, ends[own]))
    found = parents
    while any(map(len, parents)):
        born = (
            np.concatenate(
                [t.repeat(rng.poisson(x, len(t))) for x, t in zip(row, parents, strict=True)]
            )
            for row in norms
        )
        born = (t + rng.exponential(1, len(t)) for t in born)
        parents = [t[t % span < ends[np.int64(t // span)]] for t in born]
        found = [np.append(*pair) for pair in zip(found, parents, strict=True)]
    by_component = [np.split(t % span, t.searchsorted(starts[1:])) for t in map(np.sort, found)]
    return zip(*by_component, strict=True)


def _realizations(rng, model, length, design, levels, count=100):
    d, past = len(model.names), _PAST * (design in DESIGNS[1:3])
    baselines = model.baseline * np.array([LEVELS[levels](rng, d) for _ in range(count)])
    ends = 50 / baselines.sum(axis=1) if design == "20 events" else np.full(count, past + length)
    for path in _paths(rng, model.norms, baselines, ends):
        times, end = [t[t >= past] - past for t in path], length
        if design == "20 events":
            end = np.sort(np.concatenate(times))[19]
        if design != "first to last event":
            yield hs.Events([t[t <= end] for t in times], start=0, end=end)
        elif sum(map(len, times)) > 1:
            yield hs.Events(times)


def case(seed, length, design, levels="equal", d=1):
    """`length` is in kernel times."""
    rng = np.random.default_rng(seed)
    model, data = _model(rng, d, length), []
    while sum(one.counts.sum() for one in data) < EVENTS:
        data += _realizations(rng, model, length, design, levels)
    return Case(data, model)


ROUTES = {
    "`estimate`": lambda case: hs.estimate(case.data),
    "`network`": lambda case: hs.network(case.data),
    "`refine`": lambda case: case.truth.refine(case.data),
}


def outcome(route, cases):
    """The misses of the links' norms, and whether their 95% intervals cover."""
    misses, covered = [], []
    for one in cases:
        fit, links = ROUTES[route](one), one.truth.norms > 0
        misses += list(own := (fit.norms - one.truth.norms)[links])
        covered += list(np.abs(own) < 1.96 * fit.norms_stderr[links])
    return np.array(misses), np.array(covered)

"""Baselines that drift, each with mean 1 and with its time scale in seconds."""

import numpy as np
from scipy.signal import lfilter

import hawkspec as hs


def switching(scale: float):
    """0.5 or 1.5, redrawn at random times."""

    def draw(rng: np.random.Generator, end: float) -> hs.Tabulated:
        changes = np.sort(rng.uniform(0, end, rng.poisson(end / scale)))
        return hs.Tabulated([0, *changes, end], rng.choice([0.5, 1.5], len(changes) + 1))

    return draw, scale


def _sampled(curve):
    def draw(rng: np.random.Generator, end: float) -> hs.Tabulated:
        edges = np.arange(end + 1)
        return hs.Tabulated(edges, curve(rng, edges[1:]))

    return draw


def _mean_reverting(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    memory = np.exp(-1 / 1000)
    logs = lfilter([0.4 * np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=len(t)))
    return np.exp(logs - 0.08)


BASELINES = {
    "constant": (lambda rng, end: 1.0, 1000),
    "switching every 1,000 s": switching(1000),
    "switching every 200 s": switching(200),
    "1 + 0.7 sin(t / 500)": (_sampled(lambda rng, t: 1 + 0.7 * np.sin(t / 500)), 1000),
    "a ramp from 0.3 to 1.7": (_sampled(lambda rng, t: 0.3 + 1.4 * t / t[-1]), 20_000),
    "mean-reverting over 1,000 s": (_sampled(_mean_reverting), 1000),
}


def drifting(name: str, norm: float, seed: int, end: float = 1e5) -> hs.Events:
    rng = np.random.default_rng(seed)
    model = hs.Hawkes(BASELINES[name][0](rng, end), hs.Exponential(4 * norm, 4))
    return model.simulate(end, seed=rng)

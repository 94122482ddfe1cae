"""Compilation ahead of a loop that must not stall."""

import numpy as np

from hawkspec._native.counting.fft_pairs import count_by_fft
from hawkspec._support.results import unwrap
from hawkspec.estimation.batch import factor
from hawkspec.estimation.likelihood.driver import likeliest
from hawkspec.events.events import Events
from hawkspec.model.hawkes import Hawkes
from hawkspec.model.kernels import Exponential, PowerLaw, Tabulated
from hawkspec.moments.batch import covariance


def warmup(*, models: bool = False) -> None:
    """Compile or load all that `estimate` and `OnlineEstimator` use, so that no call waits for it.

    Compiled code is cached on disk, so only the first call on a machine takes more than a moment.

    Parameters
    ----------
    models : bool
        Also what simulation, tracking, models' likelihoods, refinement and
        ``method="likelihood"`` use.
    """
    stamps = np.cumsum(np.random.default_rng(0).integers(1, 1000, (2, 500)), axis=1)
    for times, step in ((stamps, 0.1), (stamps, 0.1005), (stamps / 1.0, 0.1)):
        measured = covariance(Events(list(times), unit="ms"), step, 1)
        covariance(Events(times[0], unit="ms", marks=times[1]), step, 1, marks=2)
    covariance(stamps[0], 10_000, 100_000)  # Dense events are counted by other kernels.
    for structure in ("symmetric", "general"):
        factor(unwrap(measured), structure, "extend")
    factor(unwrap(covariance(stamps[0], 100, 10_000)), "general", "extend")
    count_by_fft(np.ones((2, 2), np.int64), 0, 0, 1, 0, 1, np.zeros((1, 2), np.int64))
    if models:
        model = Hawkes([1, 1], [[Exponential(1, 4), None], [None, None]])
        events = model.simulate(100, seed=0)
        model.log_likelihood(events)
        model.refine(events)
        live = Hawkes(1, Exponential(1, 4) + Tabulated([0, 1], [0.1])).track([1.0, 2.0])
        live.intensity()
        model.forecast(1, paths=1)
        model.simulate(20_000, seed=0, method="cluster")
        likeliest(
            factor(unwrap(covariance(events, 0.5, 1, drift=20)), "general", "extend")[0],
            events,
            None,
            1,
        )
        Hawkes(1, Exponential(-1, 4)).residuals([1.0, 2.0])
        for kernel in (Exponential(1, 4), PowerLaw(1, -3, 1)):
            Hawkes(1, kernel).simulate(1, seed=0)

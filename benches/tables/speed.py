"""How fast estimation and simulation are, beside the peers."""

import numpy as np

import hawkspec as hs

from .. import workloads as work
from ..workloads import GRIDS, MODELS, seconds, simulated
from .markdown import Rows
from .peers import tick_fit
from .timing import medians, ms


def estimation() -> Rows:
    yield "step, max lag (s)", "tick", "hawkspec", "ratio", "one thread", "ratio", "bare reads"
    times = simulated("exponential", 1e6).times[0].copy()
    for grid in GRIDS.values():
        theirs, ours, alone, bare = medians(
            lambda grid=grid: tick_fit(times, *grid),
            lambda grid=grid: hs.estimate(times, *grid),
            lambda grid=grid: hs.estimate(times, *grid, threads=1),
            times.sum,
        )
        ratios = f"{theirs / ours:.0f}x", ms(alone), f"{theirs / alone:.0f}x", f"{ours / bare:.0f}"
        yield f"{grid[0]}, {grid[1]}", ms(theirs), ms(ours), *ratios


def online() -> Rows:
    yield "window", "p50", "p99", "tick refit", "ratio at p50"
    times = simulated("exponential", 2e6).times[0].copy()
    past, later = np.array_split(times, 2)
    hs.warmup()
    for window in (None, 1e5):
        latencies, refits = [], []
        for _ in range(5):
            live = hs.OnlineEstimator(*GRIDS["40 lags"], window=window)
            live.update(past)
            latencies.append(work.online_latencies(live, later))
            refits.append(seconds(lambda: tick_fit(past, *GRIDS["40 lags"])))
        (p50, p99), refit = np.quantile(latencies, [0.5, 0.99]), np.median(refits)
        yield (
            f"{window:,.0f} s" if window else "cumulative",
            ms(p50),
            ms(p99),
            ms(refit),
            f"{refit / p50:.0f}x",
        )


def simulation() -> Rows:
    from hawkes import multivariate, univariate
    from tick.hawkes import SimuHawkesExpKernels

    def tick() -> int:
        process = SimuHawkesExpKernels(
            [[0.25]], [[4.0]], baseline=[1.0], end_time=75e4, seed=1, verbose=False
        )
        process.simulate()
        return process.n_total_jumps

    pair = multivariate.Parameters(np.ones(2), np.array(MODELS["2-D"].norms), 4.0)
    jobs = {
        "tick: exponential": tick,
        "hawkes-rs: exponential": lambda: len(
            univariate.simulate(univariate.Parameters(1.0, 0.25, 4.0), 75e4, 1)
        ),
        "hawkes-rs: 2-D": lambda: sum(map(len, multivariate.simulate(pair, 34e4, 1))),
    }
    jobs |= {
        f"thinning: {name}": lambda name=name: simulated(name, 1e6).counts.sum() for name in MODELS
    }
    jobs["clusters: heavy tail"] = lambda: simulated("heavy tail", 1e6, "cluster").counts.sum()
    rates = [
        job() / spent
        for job, spent in zip(jobs.values(), medians(*jobs.values(), rounds=15), strict=True)
    ]
    yield "simulator", "million events/s", "over tick's exponential"
    for name, rate in zip(jobs, rates, strict=True):
        yield name, f"{rate / 1e6:.1f}", f"{rate / rates[0]:.2f}x"

"""Time, peak memory and events per second of each stage, from 1e5 to 1e7 events."""

import numpy as np

import hawkspec as hs

from .workloads import (
    BURSTY,
    BURSTY_GRID,
    GRIDS,
    MODELS,
    SIZES,
    online_latencies,
    scaled,
    seconds,
    simulated,
    working_bytes,
)


class _Stage:
    """`prepare` gives the job and how many events it handles."""

    def setup(self, *params):
        self.job, self.events = self.prepare(*params)
        self.job()

    def time_run(self, *params):
        self.job()

    def peakmem_run(self, *params):
        self.job()

    def track_working_memory(self, *params):
        return working_bytes(self.job)

    def track_events_per_second(self, *params):
        return self.events / min(seconds(self.job) for _ in range(3))

    track_working_memory.unit = "bytes"
    track_events_per_second.unit = "events/s"


class Binning(_Stage):
    params, param_names = [SIZES, ["float", "integer"]], ["events", "stamps"]

    def prepare(self, count, kind):
        from hawkspec.events.clocks import Binner  # Private, so a version may lack it.

        times = simulated("exponential", count).times[0]
        stamps = times if kind == "float" else (times * 1e9).astype(np.int64)
        stamps.flags.writeable = False
        binner = Binner(0.0, 0.05, 1) if kind == "float" else Binner(0, 0.05, 10**9)
        bins = np.empty(len(stamps), np.int64)
        return lambda: binner.fill(stamps, bins), len(stamps)


class Covariance(_Stage):
    grids = GRIDS | {"sparse": (0.001, 10), "dense": (1, 10_000), "log": (1e-4, 1000)}
    params, param_names = [SIZES, list(grids)], ["events", "grid"]

    def prepare(self, count, grid):
        events, kind = simulated("exponential", count), "log" if grid == "log" else "linear"
        return lambda: hs.covariance(events, *self.grids[grid], grid=kind), events.counts.sum()


class Factorisation(_Stage):
    cases = {"1-D": ("exponential", 0.1, 100), "2-D": ("2-D", 0.05, 2), "10-D": ("10-D", 0.01, 2)}
    params, param_names = [SIZES, list(cases)], ["events", "case"]

    def prepare(self, count, case):
        name, step, max_lag = self.cases[case]
        covariance = hs.covariance(simulated(name, count), step, max_lag)
        structure = "general" if case == "10-D" else "symmetric"
        return lambda: hs.estimate(covariance, structure=structure), covariance.counts.sum()


class EndToEnd(_Stage):
    params, param_names = [SIZES, ["exponential", "2-D", "10-D"]], ["events", "model"]

    def prepare(self, count, name):
        events = simulated(name, count)
        return lambda: hs.estimate(events, *GRIDS["40 lags"]), events.counts.sum()


class Online(_Stage):
    params, param_names = [SIZES, [None, 10_000]], ["events", "window"]

    def prepare(self, count, window):
        times = simulated("exponential", count).times[0]

        def job():
            return online_latencies(hs.OnlineEstimator(*GRIDS["40 lags"], window=window), times)

        return job, len(times)

    def track_p50(self, *params):
        return np.quantile(self.job(), 0.5)

    def track_p99(self, *params):
        return np.quantile(self.job(), 0.99)

    track_p50.unit = track_p99.unit = "seconds"


class Thinning(_Stage):
    method = "thinning"
    params, param_names = (
        [SIZES, ["exponential", "2-D", "power law", "heavy tail", "tabulated"]],
        ["events", "model"],
    )

    def prepare(self, count, name):
        def job():
            return simulated(name, count, self.method)

        return job, job().counts.sum()


class Clusters(Thinning):
    method = "cluster"
    params = [SIZES, ["exponential", "heavy tail"]]


class Likelihood(_Stage):
    params, param_names = [SIZES, ["exponential", "heavy tail"]], ["events", "model"]

    def prepare(self, count, name):
        events = simulated(name, count)
        return lambda: MODELS[name].log_likelihood(events), events.counts.sum()


class Refinement(_Stage):
    params, param_names = [SIZES, ["exponential", "2-D"]], ["events", "model"]

    def prepare(self, count, name):
        events = simulated(name, count)
        return lambda: MODELS[name].refine(events), events.counts.sum()


class Drift(_Stage):
    params, param_names = [SIZES], ["events"]

    def prepare(self, count):
        events = simulated("exponential", count)
        return lambda: hs.estimate(events, *GRIDS["40 lags"], drift=60), events.counts.sum()


class Timeline(_Stage):
    params, param_names = [[1, 20]], ["window"]

    def prepare(self, window):
        days = [simulated("exponential", 2e4, seed=day) for day in range(250)]
        fit = hs.estimate(days, *GRIDS["200 lags"])
        return lambda: fit.timeline(window), fit.counts.sum()


class LikelihoodOnCells(_Stage):
    params, param_names = [SIZES], ["events"]

    def prepare(self, count):
        events = BURSTY.simulate(scaled(count) / 0.85, seed=0)
        return lambda: hs.estimate(events, method="likelihood", **BURSTY_GRID), events.counts.sum()

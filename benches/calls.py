"""Whole public calls whose speed the README quotes, and the wait on a new machine."""

import itertools
import tempfile

import hawkspec as hs

from .throughput import _Stage
from .workloads import GRIDS, SCALE, in_new_process, simulated


class Estimation(_Stage):
    params, param_names = [list(GRIDS), ["exponential", "2-D"]], ["grid", "model"]

    def prepare(self, grid, name):
        events = simulated(name, 1e6)
        data = events if name == "2-D" else events.times[0]
        return lambda: hs.estimate(data, *GRIDS[grid]), events.counts.sum()


class SmallEstimate(_Stage):
    """Sixteen calls, each on other events, so that the processor cannot learn their branches."""

    params, param_names = [["array", "Events"]], ["data"]

    def prepare(self, kind):
        parts = list(simulated("exponential", 2e5).times[0][:16_000].reshape(-1, 1000))
        parts = parts if kind == "array" else [*map(hs.Events, parts)]
        return lambda: [hs.estimate(part, *GRIDS["40 lags"]) for part in parts], 16_000


class FreshEstimate(_Stage):
    """A hundred updates of 1,000 events after 1e6, each with an estimate."""

    params, param_names = [[None, 100_000]], ["window"]

    def prepare(self, window):
        past, later = simulated("exponential", 1e6), simulated("exponential", 2e5, seed=1)
        parts = later.times[0][: min(len(later.times[0]) // 1000, 100) * 1000].reshape(-1, 1000)
        live = hs.OnlineEstimator(*GRIDS["40 lags"], window=window)
        live.update(past)
        starts = itertools.count(past.duration, parts.max() + 1)

        def job():
            for part in parts + next(starts):
                live.update(part)
                live.estimate()

        return job, parts.size


class NewMachine:
    """A new process with nothing compiled."""

    jobs = {
        "first estimate": "hs.estimate(np.random.default_rng(0).random(10**5).cumsum(), 0.05, 2)",
        "warmup": "hs.warmup(models=True)",
    }
    params, param_names = [list(jobs)], ["job"]
    number, repeat, warmup_time = 1, 1, 0

    def time_run(self, job):
        code = f"import hawkspec as hs, numpy as np; {self.jobs[job]}; print(0)"
        with tempfile.TemporaryDirectory() as empty:
            in_new_process(code, **({"NUMBA_CACHE_DIR": empty} if SCALE >= 1 else {}))

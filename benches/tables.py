"""The tables of docs/benchmarks.md. Run as ``python -m benches.tables [TABLE...]``."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import hawkspec as hs

from . import accuracy
from . import workloads as work
from .workloads import GRIDS, MODELS, seconds, simulated

Rows = Iterator[tuple[str, ...]]


def medians(*jobs: Callable[[], object], rounds: int = 5, budget: float = 0.15) -> list[float]:
    """The jobs take turns, so that a busy spell of the machine slows them alike."""
    times: list[list[float]] = [[] for _ in jobs]
    repeats = [max(int(budget / min(seconds(job), seconds(job))), 1) for job in jobs]
    for _ in range(rounds):
        for job, count, own in zip(jobs, repeats, times, strict=True):
            own += [seconds(job) for _ in range(count)]
    return [float(np.median(own)) for own in times]


def ms(duration: float) -> str:
    return f"{duration * 1e3:,.0f} ms" if duration >= 0.1 else f"{duration * 1e3:.3g} ms"


def tick_fit(times: np.ndarray, step: float, max_lag: float, **options: object):
    from tick.hawkes import HawkesConditionalLaw

    learner = HawkesConditionalLaw(delta_lag=step, max_lag=max_lag, max_support=max_lag, **options)
    learner.fit([times])
    return learner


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


def scaling() -> Rows:
    yield "events", "ns per event", "one thread", "working memory over input"
    for count in (1e5, 1e6, 1e7, 1e8):
        times = simulated("exponential", count).times[0]
        both, alone = medians(
            *(lambda n=n, t=times: hs.estimate(t, 0.05, 2, threads=n) for n in (None, 1))
        )
        hs.estimate(times, 0.5, 2)  # Displaces the buffers that threads keep, so that they count.
        share = work.working_bytes(lambda t=times: hs.estimate(t, 0.05, 2)) / times.nbytes
        yield (
            f"{count:.0e}",
            *(f"{t / len(times) * 1e9:.1f}" for t in (both, alone)),
            f"{share:.3f}",
        )


def shapes() -> Rows:
    one, ten = simulated("exponential", 1e6), simulated("10-D", 1e6)
    cases = {
        "d = 2, 40 lags": (simulated("2-D", 1e6), 0.05, 2),
        "d = 10, 40 lags": (ten, 0.05, 2),
        "1e5 lags, sparse (step 0.001)": (one, 0.001, 100),
        "1e5 lags, dense (step 0.1)": (one, 0.1, 1e4),
        "bursty: heavy tail, 1,000 lags": (simulated("heavy tail", 1.5e6), 0.1, 100),
    }
    if folder := os.environ.get("HAWKSPEC_DATA"):
        for name, title in (("gold", "gold trades"), ("eurusd", "EUR/USD quotes")):
            cases[f"bursty: {title}, 1,000 lags"] = list(hs.read(Path(folder) / name)), 0.1, 100
    yield "estimate", "events", "time", "one thread"
    for name, arguments in cases.items():
        spent = medians(
            *(lambda n=n, a=arguments: hs.estimate(*a, threads=n) for n in (None, 1)), rounds=3
        )
        yield name, f"{hs.covariance(*arguments).counts.sum():,}", *map(ms, spent)
    covariance = hs.covariance(ten, 0.01, 2)
    (spent,) = medians(lambda: hs.estimate(covariance, structure="general"))
    yield "factorisation alone: d = 10, general, 200 lags", "", ms(spent), ""


def startup() -> Rows:
    code = (
        "import time; start = time.perf_counter(); import hawkspec as hs, numpy as np; {};"
        "print(time.perf_counter() - start)"
    )
    first = code.format("hs.estimate(np.random.rand(10**5).cumsum(), 0.05, 2)")
    yield "in a new process", "seconds"
    with tempfile.TemporaryDirectory() as cache:
        yield (
            "import and first estimate, compiling",
            f"{work.in_new_process(first, NUMBA_CACHE_DIR=cache):.1f}",
        )
        for name, job in (
            ("import and first estimate, cached", first),
            ("import alone", code.format("pass")),
        ):
            runs = [work.in_new_process(job, NUMBA_CACHE_DIR=cache) for _ in range(5)]
            yield name, f"{np.median(runs):.2f}"


def files() -> Rows:
    yield "format", "files", "events", "whole job", "over loading the column", "peak memory"
    for kind in ("parquet", "csv"):
        for number in (1, 100):
            for count in (1e7, 1e8):
                with tempfile.TemporaryDirectory() as scratch:
                    work.write_ticks(folder := Path(scratch) / "ticks", kind, count, number)
                    jobs = work.estimate_from_files, work.load_time_column
                    ours, theirs = medians(
                        *(lambda job=job, folder=folder: job(folder) for job in jobs), rounds=3
                    )
                    peak = work.peak_megabytes_from_files(folder)
                yield (
                    kind,
                    str(number),
                    f"{count:.0e}",
                    f"{ours:.2f} s",
                    f"{ours / theirs:.2f}x",
                    f"{peak:.0f} MB",
                )


def smoothing() -> Rows:
    yield "case", "tick at its best step", "`estimate(data).smooth()`", "ratio"
    for name, (_, reach) in accuracy.CASES.items():

        def tick(step: float, name: str = name, reach: float = reach) -> float:
            def curve(events: hs.Events, lags: np.ndarray) -> np.ndarray:
                return np.interp(lags, *tick_fit(events.times[0].copy(), step, reach).kernels[0][0])

            return accuracy.mean_error(name, curve)

        theirs, step = min((tick(step), step) for step in (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5))
        ours = accuracy.mean_error(name, accuracy.untuned)
        yield name, f"{theirs:.3f} (step {step})", f"{ours:.3f}", f"{ours / theirs:.2f}"


def log_grid() -> Rows:
    yield "exponent", "library", "time", "worst cell, 1 ms to 0.1 s", "exponent error", "norm error"
    for beta in (-1.15, -1.3, -1.5):
        kernel, end = work.power_law(0.9, beta, 0.001), 1e6
        model = hs.Hawkes(3 * (1 - kernel._integral(end)), kernel)
        times = model.simulate(end, seed=0, burn_in=2 * end).times[0].copy()
        logarithmic = {
            "claw_method": "log",
            "quad_method": "log",
            "min_lag": 1e-4,
            "min_support": 1e-4,
        }
        jobs = (
            lambda t=times: hs.estimate(t, 1e-4, 1000, grid="log"),
            lambda t=times, options=logarithmic: tick_fit(t, 0.1, 1000, **options),
        )
        (ours, theirs), fit, learner = medians(*jobs, rounds=3), jobs[0](), jobs[1]()
        lags, values = learner.kernels[0][0]
        means = np.diff(kernel._integral(fit.edges)) / np.diff(fit.edges)
        results = (
            (
                "hawkspec",
                f"{ms(ours)} ({theirs / ours:.0f}x)",
                fit.lags,
                fit.values[:, 0, 0] / means,
                fit.norms,
            ),
            ("tick", ms(theirs), lags, values / kernel(lags), learner.kernels_norms),
        )
        fitted = (lags >= 0.03) & (lags <= 3) & (values > 0)
        exponents = (
            fit.fit_power_law(0.03, 3).beta,
            np.polyfit(np.log(lags[fitted]), np.log(values[fitted]), 1)[0],
        )
        for (name, spent, at, ratios, norms), exponent in zip(results, exponents, strict=True):
            worst = np.abs(ratios[(at >= 1e-3) & (at <= 0.1)] - 1).max()
            norm_error = np.ravel(norms)[0] - kernel._integral(1000.0)
            yield (
                str(beta),
                name,
                spent,
                f"{worst:.1%}",
                f"{exponent - beta:+.3f}",
                f"{norm_error:+.3f}",
            )


def coverage() -> Rows:
    yield "case (200 simulations)", "cells", "branching ratio", "the same, against its own mean"
    cases = {
        "exponential, one realization": (MODELS["exponential"], 1, 1e5, (0.02, 2), "linear"),
        "exponential, 20 days": (MODELS["exponential"], 20, 5000, (0.02, 2), "linear"),
        "exponential, log grid": (MODELS["exponential"], 1, 1e5, (0.02, 2), "log"),
        "long memory: exponent -1.5, norm 0.98": (
            hs.Hawkes(0.1, work.power_law(0.98, -1.5, 0.1)),
            1,
            1e5,
            (0.05, 50),
            "linear",
        ),
    }
    for name, (model, days, end, grid, kind) in cases.items():
        cells, ratios, errors, kernel = [], [], [], model.kernel[0][0]
        for seed in range(200):
            data = [model.simulate(end, seed=[seed, day], burn_in=end) for day in range(days)]
            fit = hs.estimate(data, *grid, grid=kind)
            means = np.diff(kernel._integral(fit.edges)) / np.diff(fit.edges)
            cells.append(np.abs(fit.values[:, 0, 0] - means) < 1.96 * fit.stderr[:, 0, 0])
            ratios.append(fit.branching_ratio)
            errors.append(1.96 * fit.branching_ratio_stderr)
        centres = kernel._integral(fit.edges[-1]), np.mean(ratios)
        covered = (np.mean(np.abs(np.subtract(ratios, centre)) < errors) for centre in centres)
        yield name, *(f"{share:.1%}" for share in (np.mean(cells), *covered))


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


TABLES = (
    estimation,
    online,
    simulation,
    scaling,
    shapes,
    startup,
    files,
    smoothing,
    log_grid,
    coverage,
    refinement,
    refined_coverage,
)


def main(names: list[str]) -> None:
    known = {table.__name__: table for table in TABLES}
    if unknown := set(names) - set(known):
        sys.exit(f"unknown table {unknown.pop()}; choose from {', '.join(known)}")
    for name in names or known:
        print(f"\n{name}\n")
        for number, row in enumerate(known[name]()):
            print(
                "| " + " | ".join(row) + " |" + ("\n" + "|---" * len(row) + "|") * (number == 0),
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])

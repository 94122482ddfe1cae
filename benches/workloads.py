"""The data and the measuring tools that the benchmarks and the tables share."""

from __future__ import annotations  # Older releases lack some of the types.

import os
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import hawkspec as hs

# CI only checks that every benchmark runs, so it shrinks them.
SCALE = float(os.environ.get("HAWKSPEC_BENCH_SCALE", "1"))
SIZES = [10**5, 10**6, 10**7]
warnings.simplefilter("ignore", hs.EstimationWarning)


def power_law(norm: float, beta: float, gamma: float) -> hs.PowerLaw:
    return hs.PowerLaw(norm * (-beta - 1) * gamma ** (-beta - 1), beta, gamma)


def integral(kernel: hs.Exponential | hs.PowerLaw, lags: float | np.ndarray) -> np.ndarray:
    """The kernel's integral from 0 to each lag."""
    if isinstance(kernel, hs.Exponential):
        return -kernel.norm * np.expm1(-kernel.beta * lags)
    return -kernel.norm * np.expm1((kernel.beta + 1) * np.log1p(lags / kernel.gamma))


def exchangeable(d: int, own: hs.Kernel, cross: hs.Kernel) -> hs.Hawkes:
    return hs.Hawkes(1, [[own if i == j else cross for j in range(d)] for i in range(d)])


def sparse_network(d: int, seed: int = 0) -> hs.Hawkes:
    """Three parents a component, with norms from 0.1 to 0.25 and decays from 1 to 10."""
    rng, kernel = np.random.default_rng(seed), [[None] * d for _ in range(d)]
    for row in kernel:
        for j in rng.choice(d, 3, replace=False):
            decay = 10 ** rng.uniform(0, 1)
            row[j] = hs.Exponential(rng.uniform(0.1, 0.25) * decay, decay)
    return hs.Hawkes(0.5, kernel)


def short_paths(count: int, length: float, kind: str = "equal", seed: int = 0) -> list[hs.Events]:
    """Of `ONE_WAY`, with levels that are "equal", or "0.1 or 1.5"."""
    rng = np.random.default_rng(seed)
    levels = (rng.choice([0.1, 1.5], 2) if kind == "0.1 or 1.5" else 0.5 for _ in range(count))
    return [hs.Hawkes(own, ONE_WAY.kernel).simulate(length, seed=rng) for own in levels]


ONE_WAY = hs.Hawkes(
    0.5, [[hs.Exponential(1.2, 3), hs.Exponential(0.9, 3)], [None, hs.Exponential(1.8, 3)]]
)
MODELS = {
    "exponential": hs.Hawkes(1, hs.Exponential(1, 4)),
    "2-D": exchangeable(2, hs.Exponential(0.25, 4), hs.Exponential(1, 4)),
    "2-D, two decays": exchangeable(2, hs.Exponential(0.5, 8), hs.Exponential(1, 4)),
    "10-D": exchangeable(10, hs.Exponential(1, 4), hs.Exponential(0.1, 4)),
    "power law": hs.Hawkes(1, hs.PowerLaw(32, -5, 2)),
    "heavy tail": hs.Hawkes(1, power_law(0.9, -1.2, 0.01)),
    "tabulated": hs.Hawkes(1, hs.Tabulated([0, 0.5, 2], [0.4, 0.1])),
}
BURSTY = hs.Hawkes(0.1, power_law(0.9, -1.3, 0.001))
BURSTY_GRID = {"step": 2e-4, "max_lag": 100, "grid": "log"}
GRIDS = {"40 lags": (0.05, 2), "200 lags": (0.01, 2), "1000 lags": (0.1, 100)}


def scaled(count: float, least: int = 20_000) -> int:
    return max(int(count * SCALE), least)


def simulated(name: str, count: float, method: str = "thinning", seed: int = 0) -> hs.Events:
    model = MODELS[name]
    return model.simulate(scaled(count) / model.rates.sum(), seed=seed, method=method)


def seconds(job: Callable[[], object]) -> float:
    started = time.perf_counter()
    job()
    return time.perf_counter() - started


def working_bytes(job: Callable[[], object]) -> int:
    """The peak of what NumPy allocates during the job. The compiled kernels allocate nothing."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def in_new_process(code: str, **environment: str) -> float:
    """The number that the code prints."""
    command = [sys.executable, "-W", "ignore", "-c", code]
    return float(subprocess.check_output(command, env=os.environ | environment))


def write_ticks(folder: Path, kind: str, count: float, files: int) -> None:
    """Trades with microsecond stamps, a price and a size, as "csv" or "parquet"."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    folder.mkdir(parents=True)
    rng = np.random.default_rng(0)
    stamps = (simulated("exponential", count / 100).times[0] * 1e6).astype(np.int64)
    others = {
        "price": rng.normal(100, 1, len(stamps)).round(2),
        "size": rng.integers(1, 100, len(stamps)),
    }
    open_writer = pyarrow.csv.CSVWriter if kind == "csv" else pyarrow.parquet.ParquetWriter
    schema = pa.table({"timestamp": stamps, **others}).schema
    for number, parts in enumerate(np.array_split(np.arange(100), files)):
        with open_writer(str(folder / f"ticks{number}.{kind}"), schema) as writer:
            for part in parts:
                start = 1_600_000_000 * 10**6 + part * (stamps[-1] + 10**6)
                writer.write_table(pa.table({"timestamp": start + stamps, **others}))


def estimate_from_files(folder: Path) -> hs.Estimate:
    return hs.estimate(hs.read(folder), *GRIDS["40 lags"])


def load_time_column(folder: Path) -> None:
    """What the reading library alone does."""
    import pyarrow.csv
    import pyarrow.parquet

    for path in folder.iterdir():
        if path.suffix == ".csv":
            only = pyarrow.csv.ConvertOptions(include_columns=["timestamp"])
            pyarrow.csv.read_csv(path, convert_options=only)
        else:
            pyarrow.parquet.read_table(path, columns=["timestamp"])


def peak_megabytes_from_files(folder: Path) -> float:
    """Resident memory of a whole new process (Linux). Its own rusage would include its parent's."""
    return in_new_process(
        f"import re, hawkspec as hs; hs.estimate(hs.read({str(folder)!r}), 0.05, 2);"
        "status = open('/proc/self/status').read();"
        "print(int(re.search(r'VmHWM:\\s*(\\d+)', status)[1]) * 1024 / 1e6)"
    )


def online_latencies(live: hs.OnlineEstimator, times: np.ndarray) -> np.ndarray:
    """Seconds for each update of 1,000 events followed by a fresh estimate."""
    chunks = np.split(times[: len(times) // 1000 * 1000], len(times) // 1000)
    return np.array([seconds(lambda c=c: (live.update(c), live.estimate())) for c in chunks])


def curve_error(curve: np.ndarray, truth: np.ndarray) -> float:
    return float(np.linalg.norm(curve - truth) / np.linalg.norm(truth))


def sized_cascade(
    seed: int, end: float = 50_400, exponent: float = 0.5
) -> tuple[hs.Events, np.ndarray]:
    """Log-normal marks, and each event's mean offspring: 0.6 on average, as mark**exponent."""
    rng, times, marks = np.random.default_rng(seed), [], []
    born = rng.uniform(0, end, rng.poisson(end))

    def offspring(marks: np.ndarray) -> np.ndarray:
        return 0.6 * marks**exponent / np.exp(exponent**2 / 2)

    while len(born):
        times.append(born)
        marks.append(rng.lognormal(size=len(born)))
        born = np.repeat(born, rng.poisson(offspring(marks[-1])))
        born = born + rng.exponential(0.25, len(born))
        born = born[born < end]
    events = hs.Events(np.concatenate(times), marks=np.concatenate(marks), start=0, end=end)
    return events, offspring(events.marks[0])


def tracked(live: hs.Tracker, events: int = 1000) -> None:
    for time_ in (live.now + 0.3 * np.arange(1, events + 1)).tolist():
        live.update(time_)
        live.intensity()


def random_path(rng: np.random.Generator, end: float, levels: int, scale: float) -> tuple:
    """A state's, with uniform levels that are redrawn about every `scale` seconds."""
    when = np.append(-1.0, np.sort(rng.uniform(0, end, rng.poisson(end / scale))))
    return when, rng.integers(levels, size=len(when))

"""Simulation by thinning, and paths cut into windows."""

from collections.abc import Iterator
from typing import Literal, TypeAlias

import numpy as np

from hawkspec._native.intensity.decay import LANES
from hawkspec._native.intensity.process_state import Scaling
from hawkspec._native.simulation.thinning import (
    MOST_UNROLLED,
    split_by_source,
    thin,
    thin_one_sum,
    thin_one_term,
)
from hawkspec._native.simulation.uniforms import STREAMS, fill_uniform, seeded_streams
from hawkspec._support.errors import InputError
from hawkspec._support.memory import require_memory
from hawkspec._support.types import Floats, Seed
from hawkspec.parts.process import LONGEST_BATCH, Process

Method: TypeAlias = Literal["thinning", "cluster"]
# About what a simulation holds at its peak.
BYTES_PER_EVENT: dict[Method, int] = {"thinning": 20, "cluster": 64}


def random_generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"seed must be a whole number of at least 0, a Generator or None, not {seed!r}"
        ) from None


def require_room(events: float, method: Method) -> None:
    require_memory(
        events * BYTES_PER_EVENT[method],
        f"a simulation of about {events:.3g} events",
        "shorten it, or stream it with simulate_chunks",
    )


def thinning(
    process: Process, rng: np.random.Generator, scaling: Scaling | None
) -> Iterator[list[Floats]]:
    """The events from where `process` stands to its end, a batch at a time, per component."""
    # Separate streams for gaps and picks make the path independent of the batches' sizes.
    streams = seeded_streams(rng), seeded_streams(rng)
    terms, schedule = process.terms, process.baseline.schedule
    # One component, a constant baseline and exponentials that only excite have quicker kernels.
    baseline, count = schedule.values[0, 0], len(terms.rates)
    plain = schedule.values.size == len(process.table.ends) == 1 and baseline > 0
    plain = plain and not (process.inhibits or scaling)
    unrolled = (0,) * min(process.d, MOST_UNROLLED + 1)
    floats, integers = np.empty((3, LONGEST_BATCH)), np.empty(LONGEST_BATCH, np.int64)
    size = STREAMS // 4
    while process.now < process.end:
        # Batches start small, for short paths, and are whole multiples of STREAMS.
        size = min(4 * size, -(-process.batch_size() // STREAMS) * STREAMS)
        process.make_room(size)
        (logs, picks, times), sources = floats[:, :size], integers[:size]
        common = process.state, process.end, logs, picks, times
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):  # With the JIT off.
            fill_uniform(streams[0], logs)
            fill_uniform(streams[1], picks)
            np.log(logs, logs)
            if plain and count == 1:
                accepted = thin_one_term(baseline, terms.rises[0], terms.rates[0], *common)
            elif plain and count >= LANES:
                accepted = thin_one_sum(baseline, terms, *common)
            else:
                accepted = thin(unrolled, terms, process.table, schedule, *common, sources, scaling)
        if process.d == 1:
            yield [times[:accepted].copy()]
        else:
            grouped, ends = np.empty(accepted + 1), np.empty(process.d, np.int64)
            split_by_source(times[:accepted], sources[:accepted], grouped, ends)
            yield list(np.split(grouped, ends)[:-1])


def collected(batches: Iterator[list[Floats]], expected: Floats) -> list[Floats]:
    """Written in place: each fresh page costs as much as simulating dozens of events."""
    arrays: list[Floats] = [np.empty(int(1.1 * count) + 1024) for count in expected.tolist()]
    sizes = [0] * len(arrays)
    for batch in batches:
        for i, part in enumerate(batch):
            if (end := sizes[i] + len(part)) > len(arrays[i]):
                require_room(1.25 * (sum(sizes) + len(part)), "thinning")  # Clipping adds events.
                arrays[i].resize(end + end // 4, refcheck=False)
            arrays[i][sizes[i] : end], sizes[i] = part, end
    for array, size in zip(arrays, sizes, strict=True):
        array.resize(size, refcheck=False)
    return arrays


def joined(batches: list[list[Floats]]) -> list[Floats]:
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]


def windows(
    batches: Iterator[list[Floats]], size: int, end: float
) -> Iterator[tuple[list[Floats], float, float]]:
    """Regroup batches as (times, start, end) of consecutive windows with `size` events each."""
    waiting, count, start = [], 0, 0.0
    for batch in batches:
        waiting.append(batch)
        count += sum(map(len, batch))
        if count > size:
            rest = joined(waiting)
            ordered = np.sort(np.concatenate(rest), kind="stable") if rest[1:] else rest[0]
            for cut in ordered[size - 1 : -1 : size].tolist():
                if start < cut < end:
                    ends = [array.searchsorted(cut, "right") for array in rest]
                    yield [array[:n] for array, n in zip(rest, ends, strict=True)], start, cut
                    rest, start = [array[n:] for array, n in zip(rest, ends, strict=True)], cut
            waiting, count = [rest], sum(map(len, rest))
    yield joined(waiting), start, end

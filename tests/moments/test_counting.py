"""Pair counts are the same integers on every code path."""

from unittest import mock

import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import python

import hawkspec as hs
from hawkspec._native.counting import pairs
from hawkspec._support.checks import read_only
from hawkspec.events.clocks import Binner
from hawkspec.moments.counters import counter, tally
from hawkspec.moments.grids import make_grid

# Automatic without the table, with all levels or none taken to be sparse, or with a tall pyramid.
SPARSE, DENSE, PYRAMID = -1, -2, -3
METHODS = {
    "auto": pairs.AUTO,
    "sparse": SPARSE,
    "dense": DENSE,
    "pyramid": PYRAMID,
    "walk": pairs.WALK,
    "rows": pairs.ROWS,
    "fft": pairs.FFT,
}


def counted(bins, grid, method=pairs.AUTO, cuts=(), chunk=counter.CHUNK, threads=1):
    """[level, k, i, j]. `cuts` are shares of the events, so they can fall inside a bin."""
    d, lags = len(bins), grid.level_lags
    joined = np.concatenate(bins)
    order = np.argsort(joined, kind="stable")
    owners = np.repeat(np.arange(d), list(map(len, bins)))
    running = tally.Tally(grid, d, Binner(0, 1, 1), 64, 2 * grid.reach)
    with (
        mock.patch.multiple(
            counter,
            METHOD=max(method, 0),
            CHUNK=chunk,
            TABLE=method == pairs.AUTO,
            PYRAMID_PRODUCTS={SPARSE: 1e-9, DENSE: 1e-9, PYRAMID: 1000.0}.get(method, 20.0),
            SPARSE_PAIRS={SPARSE: 1000.0, DENSE: -1e9}.get(method, 4.0),
        ),
        mock.patch.object(tally, "EVENTS_PER_THREAD", 8),
    ):
        for part in np.split(order, sorted(int(cut * len(order)) for cut in cuts)):
            running.feed([read_only(joined[part][owners[part] == i]) for i in range(d)], threads)
    total = running.counts.pairs.sum(axis=0)[..., : (lags + 1) * d]
    assert running.counts.events.sum(axis=0).tolist() == list(map(len, bins))
    return total.reshape(-1, d, lags + 1, d).transpose(0, 2, 1, 3)[:, ::-1]


@st.composite
def bursty_bins(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    bins = []
    for _ in range(draw(st.sampled_from([1, 1, 2, 3, 5]))):
        count = draw(st.integers(0, 150))
        gaps = rng.exponential(
            rng.choice(draw(st.sampled_from([[0.3], [3], [0.1, 400], [1, 1e7]])), count)
        )
        repeats = np.where(
            rng.random(count) < 0.03, draw(st.sampled_from([1, 7, 15, 16, 255, 256])), 1
        )
        bins.append(np.repeat(gaps.cumsum().astype(np.int64), repeats))
    return bins


CUTS = st.lists(st.floats(0, 1), max_size=4)
CHUNKS = st.sampled_from([16, 100, 4096])


@pytest.mark.parametrize("method", METHODS)
@given(
    bursty_bins(), st.sampled_from([1, 2, 15, 16, 40, 63, 64, 300]), CUTS, CHUNKS, st.integers(1, 3)
)
def test_linear_counts_equal_the_reference(method, bins, lags, cuts, chunk, threads):
    found = counted(bins, make_grid(1, lags), METHODS[method], cuts, chunk, threads)
    np.testing.assert_array_equal(found[0], naive.pair_counts(bins, lags))


@pytest.mark.parametrize("method", ["auto", "sparse", "pyramid", "walk", "rows"])
@given(bursty_bins(), st.sampled_from([16, 100, 10**5]), CUTS, CHUNKS, st.integers(1, 3))
def test_every_level_of_the_log_grid_equals_the_reference(
    method, bins, steps, cuts, chunk, threads
):
    found = counted(bins, make_grid(1, steps, "log"), METHODS[method], cuts, chunk, threads)
    for level, counts in enumerate(found):
        expected, used = (
            naive.pair_counts([b >> level for b in bins], 15),
            slice(8 * (level > 0), None),
        )
        np.testing.assert_array_equal(counts[used], expected[used])


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("burst", [15, 16, 254, 255, 256, 65_535, 65_536, 1_000_000])
def test_no_accumulator_overflows(method, burst):
    bins = [np.repeat(np.arange(60), [burst] * 3 + [min(burst, 5000)] * 57)]
    found = counted(bins, make_grid(1, 50), METHODS[method], cuts=[0.1])
    np.testing.assert_array_equal(found[0], naive.pair_counts(bins, 50))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("d", "per_bin", "lags"),
    [(1, 0.002, 3000), (1, 0.1, 1000), (1, 3, 8000), (2, 40, 100), (3, 1, 2500)],
)
def test_long_streams_match_a_dense_computation(d, per_bin, lags):
    rng, length = np.random.default_rng(1), int(300_000 / per_bin / d)
    bins = [np.sort(rng.integers(0, length, 300_000 // d)) for _ in range(d)]
    results = [
        counted(bins, make_grid(1, lags), method, threads=2)[0]
        for method in METHODS.values()
        if per_bin > 0.01 or method != pairs.FFT
    ]
    for k in (0, 1, lags // 2, lags):
        expected = [
            [
                (
                    bins[j].searchsorted(bins[i] - k, "right") - bins[j].searchsorted(bins[i] - k)
                ).sum()
                for j in range(d)
            ]
            for i in range(d)
        ]
        assert results[0][k].tolist() == expected
    for other in results[1:]:
        np.testing.assert_array_equal(other, results[0])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_table_equals_the_walk_and_hands_over_at_a_burst(seed):
    """Long enough for many stretches, and for rows to be summed from the starts of cache lines."""
    rng = np.random.default_rng(seed)
    d, lags = rng.choice([1, 1, 2, 3]), rng.choice([40, 600, 1000])
    bins = [rng.exponential(rng.uniform(2, 12), 30_000).cumsum().astype(int) for _ in range(d)]
    burst = np.full(rng.choice([0, 20, 200, 300, 5000]), rng.choice(bins[0]))
    bins[0], grid = np.sort(np.append(bins[0], burst)), make_grid(1, int(lags))
    found = counted(bins, grid, cuts=rng.random(3), threads=2)
    np.testing.assert_array_equal(found, counted(bins, grid, pairs.WALK))


@pytest.mark.slow
@pytest.mark.parametrize(("d", "gap"), [(1, 3), (1, 700), (2, 100), (3, 5000)])
def test_a_long_pyramid_equals_the_walk(d, gap):
    rng, grid = np.random.default_rng(gap), make_grid(1, 10**6, "log")
    bins = [rng.exponential(gap, 30_000).cumsum().astype(int) for _ in range(d)]
    bins[0] = np.sort(np.append(bins[0], np.full(5000, rng.choice(bins[0]))))
    expected = counted(bins, grid, pairs.WALK)
    for method in (pairs.AUTO, PYRAMID):
        found = counted(bins, grid, method, cuts=rng.random(3), threads=2)
        np.testing.assert_array_equal(found[0], expected[0])
        np.testing.assert_array_equal(found[1:, 8:], expected[1:, 8:])


@pytest.mark.slow
@pytest.mark.thorough
def test_a_cpu_without_wide_vectors_gives_the_same_counts(tmp_path, monkeypatch):
    code = (
        "import hashlib, numpy as np, hawkspec as hs\n"
        "t = np.sort(np.random.default_rng(0).integers(0, 10**7, 50_000))\n"
        "for step, lags in (20, 40), (2, 400), (30, 1000), (20_000, 40), (200_000, 40), (1, 1e5):\n"
        "    found = hs.covariance(t, step, lags * step, grid='log' if step == 1 else 'linear')\n"
        "    day = found._records[0].moments\n"
        "    print(hashlib.sha256(day.sums.tobytes()).hexdigest())\n"
    )
    native = python(code)
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert python(code) == native


@pytest.mark.slow
@pytest.mark.parametrize("grid", [(1, 300), (1, 1e4), (1, 1e4, "log")])
def test_the_pairs_of_dense_events_are_never_listed(monkeypatch, grid):
    """That would take time in proportion to the pairs, and not to the events."""
    monkeypatch.setattr(counter, "TABLE", False)
    monkeypatch.delattr(counter.sparse, "count_sparse")
    times = np.arange(80_000) / 2
    assert hs.covariance(times, *grid[:2], grid=make_grid(*grid).kind).counts == [80_000]


@pytest.mark.parametrize("d", [1, 3])
def test_threads_change_nothing_for_counts_on_bins(monkeypatch, d):
    monkeypatch.setattr(tally, "EVENTS_PER_THREAD", 64)
    bars = hs.Events.from_counts(np.random.default_rng(d).poisson(3, (2000, d)), 1)
    alone, shared = (hs.covariance(bars, 2, 20, threads=n)._records[0].moments for n in (1, 3))
    np.testing.assert_array_equal(shared.sums, alone.sums)
    np.testing.assert_array_equal(shared.profile, alone.profile)

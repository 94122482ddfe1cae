"""Forks, the end of the main script, Ctrl-C and debuggers."""

import gzip
import itertools
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest
from support import EXPONENTIAL, python

import hawkspec as hs
from hawkspec._native.spectra import fft
from hawkspec._support.concurrency.threads import Pool
from hawkspec.reading.formats import delimited
from hawkspec.reading.formats import typed_tables as typed

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs forks and signals")
HANG_SECONDS = 30


class Pause:
    """Keeps the first thread that calls it where it is, for long enough to fork meanwhile."""

    def __init__(self):
        self.reached, self.over = threading.Event(), False

    def __call__(self):
        if not self.reached.is_set():
            self.reached.set()
            time.sleep(0.2)
            self.over = True


def child_succeeds(busy, pause, check):
    """Fork while another thread is paused inside `busy`. Neither side may hang afterwards."""
    with ThreadPoolExecutor(1) as other:
        running = other.submit(busy)
        assert pause.reached.wait(HANG_SECONDS)
        if not (child := os.fork()):
            try:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                signal.alarm(HANG_SECONDS)
                with ThreadPoolExecutor(1) as new:
                    os._exit(0 if check() and new.submit(check).result() else 1)
            finally:
                os._exit(2)
        running.result(HANG_SECONDS)
        assert other.submit(check).result(HANG_SECONDS)
    return os.waitpid(child, 0)[1] == 0


@posix
@pytest.mark.slow
def test_a_fork_while_a_kernel_loads():
    import numba

    pause, loading = Pause(), numba.njit(lambda: 1)
    loading._cache.load_overload = lambda *key: pause()
    assert child_succeeds(loading, pause, lambda: numba.njit(lambda: 2)() == 2)


@posix
def test_a_fork_while_an_fft_is_planned(monkeypatch):
    import pyfftw

    pause, plan = Pause(), pyfftw.FFTW
    monkeypatch.setattr(pyfftw, "FFTW", lambda *a, **options: pause() or plan(*a, **options))

    def check():
        return pause.over and fft.Transform((8,)).rfft(np.ones(8))[0] == 8

    assert child_succeeds(lambda: fft.Transform((16,)), pause, check)


@posix
def test_a_fork_during_a_deferred_import(tmp_path, monkeypatch):
    from hawkspec._support.errors import import_extra

    monkeypatch.setattr(sys, "pause", pause := Pause(), raising=False)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "slow_to_import.py").write_text("import sys\nsys.pause()\nwhole = True\n")

    def check():
        return import_extra("slow_to_import", "").whole

    assert child_succeeds(check, pause, check)


@pytest.mark.thorough
def test_arrow_looks_for_pandas_where_a_fork_waits_for_it():
    pytest.importorskip("pandas")
    assert (
        python("import sys, hawkspec.reading.dataset; print('pandas' in sys.modules)") == "True\n"
    )


@posix
def test_a_fork_while_a_lazy_attribute_is_computed(monkeypatch):
    pause, table = Pause(), pa.table({"time": [1.0, 2.5]})
    dataset = type(hs.read(table))
    read_all = dataset._read_all
    monkeypatch.setattr(dataset, "_read_all", lambda *given: pause() or read_all(*given))

    def check():
        return len(hs.read(table)) == 1

    assert child_succeeds(check, pause, check)


@pytest.mark.slow
@pytest.mark.thorough
def test_a_thread_works_on_after_the_main_script(tmp_path):
    for seed in (0, 1):
        np.savetxt(tmp_path / f"{seed}.csv", EXPONENTIAL.simulate(300, seed=seed).times[0], "%.6f")
    code = """
import threading, hawkspec as hs
def late():
    threading.main_thread().join()
    model = hs.Hawkes(1, hs.Exponential(1, 4))
    days = [model.simulate(300, seed=seed) for seed in range(8)]
    for data in (model.simulate(3e5, seed=0), days, hs.read("*.csv")):
        serial, threaded = (hs.estimate(data, 0.1, 1, threads=n).values for n in (1, 2))
        print((serial == threaded).all())
threading.Thread(target=late).start()
"""
    assert python(code, cwd=tmp_path).split() == ["True"] * 3


def test_a_job_runs_once_where_no_thread_can_be_started(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    ran = []
    with Pool(1, "test") as pool:
        with monkeypatch.context() as exhausted:
            exhausted.setattr(threading.Thread, "start", refuse)
            pool.submit(ran.append, "first").result(HANG_SECONDS)
        pool.submit(ran.append, "second").result(HANG_SECONDS)
    assert ran == ["first", "second"]


def _on_own_threads(data):
    with ThreadPoolExecutor(2) as executor:
        hs.covariance(data, 0.1, 1, executor=executor)


@posix
@pytest.mark.parametrize(
    "use",
    [list, lambda data: hs.covariance(data, 0.1, 1, threads=2), _on_own_threads],
    ids=["iterated", "measured", "executor"],
)
@pytest.mark.parametrize("skipped", ["filtered text", "blank lines", "filtered table"])
def test_ctrl_c_stops_a_reader_that_is_skipping_rows(tmp_path, monkeypatch, skipped, use):
    """Each step takes a moment, and the interrupt comes at the first of a thousand."""
    steps, interrupted = itertools.count(), threading.Lock()

    def slowed(function):
        def step(*arguments):
            if interrupted.acquire(blocking=False):
                time.sleep(0.05)  # For the main thread to reach its wait.
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            next(steps)
            time.sleep(0.002)
            return function(*arguments)

        return step

    if skipped == "filtered table":
        monkeypatch.setattr(typed, "BATCH_ROWS", 2)
        monkeypatch.setattr(typed, "Batch", slowed(typed.Batch))
        sources = [pa.table({"time": np.arange(2000.0), "symbol": ["A"] * 2000})] * 2
    else:
        monkeypatch.setattr(delimited, "BLOCK_BYTES", 64)
        monkeypatch.setattr(delimited.TextTable, "_parse", slowed(delimited.TextTable._parse))
        rest = b" \n" * 32_000 if skipped == "blank lines" else b"10.25,A\n" * 8000
        sources = [tmp_path / "a.csv.gz", tmp_path / "b.csv.gz"]
        for path in sources:
            path.write_bytes(gzip.compress(b"time,symbol\n1.5,A\n2.5,A\n" + rest))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            use(hs.read(sources, time="time", unit="s", where={"symbol": "B"}))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert next(steps) < 500
    assert not [one for one in threading.enumerate() if one.name.startswith("hawkspec-")]


def test_text_is_never_parsed_on_the_main_thread(tmp_path, monkeypatch):
    """There Arrow takes over Ctrl-C, and can lose it. Groups and sorting each take a pass."""
    parse, threads = delimited.TextTable._parse, set()

    def noted(*arguments):
        threads.add(threading.current_thread())
        return parse(*arguments)

    monkeypatch.setattr(delimited.TextTable, "_parse", noted)
    (tmp_path / "a.csv").write_text("time,symbol\n2.5,A\n1.5,B\n3.5,A\n")
    assert len(hs.read(tmp_path / "a.csv", by="symbol")) == 1
    assert threads and threading.main_thread() not in threads


def test_a_file_of_blank_lines_is_judged_by_its_head(tmp_path):
    (path := tmp_path / "blank.gz").write_bytes(gzip.compress(b"\n" * 2**20) + b"never reached")
    with pytest.raises(hs.InputError, match="no events"):
        list(hs.read(path))


def test_stepping_through_read_in_a_debugger():
    def step(frame, event, argument):
        frame.f_locals  # noqa: B018 (a debugger looks at them, which refreshes them)
        return step if str(frame.f_globals.get("__name__")).startswith("hawkspec.reading") else None

    tracer = sys.gettrace()
    sys.settrace(step)
    try:
        (events,) = hs.read(pa.table({"time": [1.0, 2.5]}))
    finally:
        sys.settrace(tracer)
    assert events.counts[0] == 2

"""Threads, forks, executors and a cluster all give the serial result."""

import multiprocessing
import os
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from support import BISYMMETRIC, CHAIN, EXPONENTIAL, python

import hawkspec as hs
from hawkspec.cli import main

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")]


def fitted(seed):
    model = (EXPONENTIAL, BISYMMETRIC, CHAIN)[seed % 3]
    return hs.estimate(model.simulate(1.2e5, seed=seed), 0.05, 2, threads=2).values


@pytest.mark.parametrize("grid", ["linear", "log"])
def test_the_number_of_threads_changes_no_bit(grid, monkeypatch):
    events = BISYMMETRIC.simulate(2e5, seed=0)
    one = hs.estimate(events, 0.01, 30, grid=grid, threads=1)
    for threads in ("2", "7"):
        monkeypatch.setenv("HAWKSPEC_THREADS", threads)
        other = hs.estimate(events, 0.01, 30, grid=grid)
        np.testing.assert_array_equal(other.values, one.values)
        np.testing.assert_array_equal(other.covariance._blocks.sums, one.covariance._blocks.sums)
    monkeypatch.setenv("HAWKSPEC_THREADS", "many")
    with pytest.raises(hs.InputError, match="HAWKSPEC_THREADS"):
        hs.estimate(events, 0.01, 30)


def _forking(**options):
    if "fork" not in multiprocessing.get_all_start_methods():
        pytest.skip("this system cannot fork")
    return ProcessPoolExecutor(2, multiprocessing.get_context("fork"), **options)


@pytest.mark.parametrize("pool", [lambda: ThreadPoolExecutor(8), _forking], ids=["threads", "fork"])
@pytest.mark.thorough
def test_calls_from_many_threads_and_after_a_fork(pool):
    expected = [fitted(seed) for seed in range(6)]
    with pool() as executor:
        for n, values in enumerate(executor.map(fitted, list(range(6)) * 4, timeout=120)):
            np.testing.assert_array_equal(values, expected[n % 6])


def test_an_install_where_nothing_can_be_cached(tmp_path):
    package = shutil.copytree(
        Path(hs.__file__).parent,
        tmp_path / "hawkspec",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # Files in place of the cache folders stop even a user whom permissions do not.
    (package / "_native" / "counting" / "__pycache__").touch()
    (blocked := tmp_path / "home").touch()
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment |= {
        "PYTHONPATH": str(tmp_path),
        "HOME": str(blocked),
        "XDG_CACHE_HOME": str(blocked),
    }
    code = "import hawkspec as hs; print(hs.__file__, hs.Events([2.0, 1.0]).counts)"
    assert python(code, env=environment) == f"{package / '__init__.py'} [2]\n"
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.fixture
def folder(tmp_path):
    """Eight files, cut so that some days lie in two of them."""
    days = [
        EXPONENTIAL.simulate(3600, seed=day).times[0] + 86_400 * (19_800 + day) for day in range(5)
    ]
    for n, part in enumerate(np.array_split(np.concatenate(days), 8)):
        np.savetxt(tmp_path / f"part{n}.csv", part, "%.6f")
    return tmp_path


def measured(folder, executor=None):
    return hs.covariance(hs.read(folder, hours="00:00-01:00"), 0.1, 2, executor=executor)


@pytest.mark.parametrize("pool", [lambda: ThreadPoolExecutor(3), _forking], ids=["threads", "fork"])
def test_an_executor_gives_the_serial_result(folder, pool):
    serial, days = measured(folder), list(hs.read(folder, hours="00:00-01:00"))
    with pool() as executor:
        for result in (measured(folder, executor), hs.covariance(days, 0.1, 2, executor=executor)):
            np.testing.assert_array_equal(hs.estimate(result).stderr, hs.estimate(serial).stderr)
        (folder / "part3.csv").write_text("1710720000.5\nbroken\n1710720001.5\n")
        with pytest.raises(hs.InputError, match=r"part3\.csv, line 2"):
            measured(folder, executor)


def _become_a_later_release():
    hs._version.__version__ = "99.0"
    del hs.moments.grids.Grid  # It could not even unpickle the job.


def test_workers_of_another_version_are_refused(folder):
    with _forking(initializer=_become_a_later_release) as executor:
        for data in (hs.read(folder), [EXPONENTIAL.simulate(100, seed=0)]):
            with pytest.raises(hs.InputError, match=r"another version.*99\.0"):
                hs.covariance(data, 0.1, 2, executor=executor)


def test_workers_do_not_send_a_table_back():
    class Weighing(ThreadPoolExecutor):
        def submit(self, *call):
            function, *arguments = pickle.loads(pickle.dumps(call))
            future = super().submit(function, *arguments)
            sizes.append(len(pickle.dumps(future.result())))
            return future

    # One day in two tables, which are therefore sent a second time.
    times = 1_710_720_000 + np.sort(np.random.default_rng(0).uniform(0, 3600, 200_000))
    tables, sizes = [pa.table({"time": half}) for half in np.split(times, 2)], []
    with Weighing(1) as executor:
        np.testing.assert_array_equal(measured(tables, executor).values, measured(tables).values)
    assert len(sizes) == 3 and max(sizes) < tables[0].nbytes / 4


@pytest.mark.thorough
def test_a_dask_cluster_gives_the_serial_result_even_when_a_worker_is_lost(
    folder, tmp_path_factory
):
    distributed = pytest.importorskip("distributed")
    scratch = tmp_path_factory.mktemp("cluster")

    class DieOnce(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **details):
            if finish == "executing":
                try:
                    (scratch / "died").mkdir()
                except FileExistsError:
                    return
                os._exit(1)

    loopback = "127.0.0.1:0"
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            worker_dashboard_address=loopback,
            scheduler_kwargs={"dashboard": False, "dashboard_address": loopback},
            local_directory=scratch,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        client.register_plugin(DieOnce())
        np.testing.assert_array_equal(
            measured(folder, client.get_executor()).values, measured(folder).values
        )
        assert (scratch / "died").exists()

        (folder / "part7.csv").unlink()
        options = (
            f"--hours 00:00-01:00 --step 0.1 --max-lag 2 --scheduler {cluster.scheduler_address}"
        )
        assert main(["covariance", str(folder), "-o", str(scratch / "out"), *options.split()]) == 0
    np.testing.assert_array_equal(hs.load(scratch / "out").values, measured(folder).values)

"""Limits on memory and cores, read from mock control groups."""

import os
import sys

import pytest

from hawkspec._support import cgroups
from hawkspec._support.concurrency import threads
from hawkspec._support.memory import memory_limit

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
MB = 10**6
UNLIMITED = 2**63 - 4096


@pytest.fixture
def limits(tmp_path, monkeypatch):
    """Gives the memory limit and the thread count of a process on a machine of 64 cores."""
    monkeypatch.setattr(cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64))
    monkeypatch.delenv("HAWKSPEC_THREADS", raising=False)

    def limits(membership, mounts, files):
        lines = [
            f"30 20 0:30 {root} {tmp_path}/{point} rw shared:9 - {kind} cgroup rw,{options}\n"
            for root, point, kind, options in mounts
        ]
        files = {"cgroup": membership, "mountinfo": "".join(lines), **files}
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")
        threads._most_threads.cache_clear()
        return memory_limit(), threads.thread_count(None)

    yield limits
    threads._most_threads.cache_clear()


def test_version_2_takes_the_tightest_group_above_the_process(limits):
    files = {
        "the groups/slurm/memory.max": 900 * MB,
        "the groups/slurm/cpu.max": "250000 100000",
        "the groups/slurm/job/memory.max": 400 * MB,
        "the groups/slurm/job/step/memory.max": "max",
        "the groups/slurm/job/step/cpu.max": "max 100000",
        "the groups/slurm/other/memory.max": MB,
    }
    mounts = [("/", r"the\040groups", "cgroup2", "nsdelegate")]
    assert limits("0::/slurm/job/step", mounts, files) == (200 * MB, 3)


def test_version_1_has_a_tree_for_each_controller(limits):
    files = {
        "memory/job/memory.limit_in_bytes": 600 * MB,
        "memory/job/step/memory.limit_in_bytes": UNLIMITED,
        "cpu/cpu.cfs_quota_us": -1,
        "cpu/cpu.cfs_period_us": 100_000,
        "cpu/batch/cpu.cfs_quota_us": 50_000,
        "cpu/batch/cpu.cfs_period_us": 100_000,
    }
    mounts = [("/", "memory", "cgroup", "memory"), ("/", "cpu", "cgroup", "cpu,cpuacct")]
    membership = "4:memory:/job/step\n3:cpu,cpuacct:/batch\n2:cpuset:/elsewhere\n0::/"
    assert limits(membership, mounts, files) == (300 * MB, 1)


@pytest.mark.parametrize(("inherited", "expected"), [(UNLIMITED, 250 * MB), (100 * MB, 50 * MB)])
def test_a_container_sees_only_its_part_of_the_tree(limits, inherited, expected):
    files = {
        "memory/inner/memory.limit_in_bytes": 500 * MB,
        "memory/memory.stat": f"rss 1\nhierarchical_memory_limit {inherited}",
    }
    mounts = [("/docker/abc", "memory", "cgroup", "memory")]
    assert limits("4:memory:/docker/abc/inner", mounts, files) == (expected, 8)


def test_unreadable_groups_limit_nothing(limits):
    files = {"groups/memory.max": "much", "groups/cpu.max": "1 0"}
    assert limits("0::/gone", [("/", "groups", "cgroup2", "")], files) == limits("", [], {})

"""Whatever happened to the cache of compiled code, the code that runs is the source's."""

import importlib.util
import os
import shutil
import signal
import sys
from pathlib import Path

import numba
import pytest
from support import python

import hawkspec as hs
from hawkspec._native.compiling import cache

pytestmark = pytest.mark.slow


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Gives a kernel as a new process finds it: with nothing but the cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = tmp_path / "doubling.py"
    source.write_text(
        "from hawkspec._native.compiling.jit import kernel\n"
        "@kernel\ndef double(x):\n    return x + x\n"
    )

    def start():
        spec = importlib.util.spec_from_file_location("doubling", source)
        monkeypatch.setitem(sys.modules, "doubling", importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules["doubling"])
        return sys.modules["doubling"].double

    return start


def compilations(double):
    assert (repr(double(2)), repr(double(0.25))) == ("4", "0.5")
    return sum(double.stats.cache_misses.values())


@pytest.mark.parametrize("is_cached", [False, True])
def test_an_interrupt_within_a_callback_of_llvm_is_not_lost(start, is_cached):
    def interrupt(frame, event, argument):
        if frame.f_code.co_name == "_raw_object_cache_getbuffer":
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    if is_cached:
        start()(2)
    double, before = start(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        sys.setprofile(interrupt)
        with pytest.raises(KeyboardInterrupt):
            double(2)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGINT, before)
    assert double(2) == 4


@pytest.mark.thorough
def test_an_upgrade_that_changes_only_a_helper_takes_effect(tmp_path):
    package = shutil.copytree(
        Path(hs.__file__).parent,
        tmp_path / "hawkspec",
        ignore=shutil.ignore_patterns("hawkspec-*"),
    )
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    environment["PYTHONPATH"] = str(tmp_path)
    count_cells = """
import numpy as np
from hawkspec._native.counting.stamp_passes import label_bins
cells = np.zeros((2, 1), int)
label_bins(np.repeat([0, 1], [200, 100]), 0, 1, 0, 0, np.empty(0, np.uint8), 0, cells)
print(*cells.ravel(), "loaded" if label_bins.stats.cache_hits else "compiled")
"""
    helpers = package / "_native" / "compiling" / "jit.py"
    (upgraded := tmp_path / "next.py").write_text(
        helpers.read_text().replace("    return lo\n", "    return len(values)\n")
    )
    # The upgrade comes while a process still runs the old source, and has yet to compile it.
    upgrade = f"import hawkspec, os; os.replace({str(upgraded)!r}, {str(helpers)!r})"
    assert python(upgrade + count_cells, env=environment) == "200 100 compiled\n"
    assert python(count_cells, env=environment) == "300 0 compiled\n"
    assert python(count_cells, env=environment) == "300 0 loaded\n"


def test_bounds_checks_have_their_own_code(start, monkeypatch):
    assert compilations(start()) == 2
    with monkeypatch.context() as changed:
        changed.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
        assert compilations(start()) == 2
    assert compilations(start()) == 0


@pytest.mark.parametrize(
    "damage",
    [
        lambda own, other: b"",
        lambda own, other: own[: len(own) // 2],
        lambda own, other: own[:600] + bytes(byte ^ 1 for byte in own[600:900]) + own[900:],
        lambda own, other: other,
    ],
    ids=["emptied", "truncated", "garbled", "swapped"],
)
def test_damage_costs_one_compile(start, tmp_path, damage):
    compilations(start())
    entries = list(tmp_path.rglob("*.nbc"))
    contents = [entry.read_bytes() for entry in entries]
    for entry, own, other in zip(entries, contents, contents[::-1], strict=True):
        entry.write_bytes(damage(own, other))
    assert compilations(start()) == 2
    assert compilations(start()) == 0


def test_a_full_disk_costs_a_compile_and_leaves_no_scraps(start, tmp_path):
    resource = pytest.importorskip("resource")
    double, limits = start(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        compilations(double)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.glob("__pycache__/hawkspec-*/*"))


def test_what_earlier_releases_compiled_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "__file__", str(tmp_path / "_native" / "compiling" / "cache.py"))
    kept = f"_native/__pycache__/hawkspec-{cache.SOURCE_DIGEST}-other/a.nbc", "_native/__init__.py"
    stale = (
        "_native/__pycache__/a.nbi",
        "_native/__pycache__/hawkspec-1/a.nbc",
        "io/__pycache__/a.nbc",
    )
    for name in kept + stale:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    cache._remove_earlier_releases.__wrapped__()
    left = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert left == {tmp_path / name for name in kept} and not (tmp_path / "io").exists()


def test_two_signatures_saved_at_once_are_both_kept(start, monkeypatch):
    first, second, replace = start(), start(), os.replace

    def overtaken(*paths):
        monkeypatch.setattr(os, "replace", replace)
        second(0.25)
        replace(*paths)

    monkeypatch.setattr(os, "replace", overtaken)
    first(2)
    assert compilations(start()) == 0


def test_old_builds_do_not_pile_up(start, tmp_path):
    folder = tmp_path / "__pycache__"
    for age in range(1, 9):
        (build := folder / f"hawkspec-{age}").mkdir(parents=True)
        (build / "kernel.nbc").touch()
        os.utime(build, (1e9 - age, 1e9 - age))
    (folder / "kernel-12.py311.nbi").touch()
    (folder / "module.pyc").touch()
    start()(2)
    left = {path.name for path in folder.iterdir() if not path.name.startswith("doubling")}
    assert left == {cache._build_name(), "hawkspec-1", "hawkspec-2", "hawkspec-3", "module.pyc"}

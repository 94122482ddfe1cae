"""No output replaces data, and none names a folder that the user did not."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import ignore_doubts, refused

import hawkspec as hs
from hawkspec.cli import main

pytestmark = ignore_doubts
GRID = "--step 0.1 --max-lag 1"
TIMES = np.cumsum(np.random.default_rng(0).exponential(1, 500))


def run(line):
    return main(line.split())


@pytest.fixture(autouse=True)
def _in_a_private_folder(tmp_path, monkeypatch):
    (folder := tmp_path / "secret-client").mkdir()
    monkeypatch.chdir(folder)
    for day in range(3):
        np.savetxt(f"day{day}.csv", TIMES + 1000 * day, "%s", header="time", comments="")


def assert_spared(name, line):
    before = Path(name).read_bytes()
    assert run(line) == 2
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize(
    "line",
    [
        *(f"estimate --{flag} day0.csv day1.csv" for flag in ("csv", "report", "save", "plot")),
        "covariance -o day0.csv day1.csv",
        "network --csv day0.csv day1.csv",
        f"rolling {GRID} --window 100 --every 50 --csv day0.csv day1.csv",
        "simulate --end 10 -o day0.csv",
    ],
)
def test_an_output_flag_takes_no_tick_file(line):
    assert_spared("day0.csv", line)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        f"estimate day0.csv {GRID} --csv k.csv --save k.npz --report k.html --plot k.png",
        f"estimate day0.csv {GRID} --plot k.svg",
        f"estimate day0.csv {GRID} --plot k.pdf",
        f"rolling day0.csv {GRID} --window 100 --every 50 --csv k.csv",
        f"covariance day0.csv {GRID} -o c.npz",
        *(f"simulate --end 50 -o s.{kind}" for kind in ("csv", "csv.gz", "parquet")),
        "simulate --end 50 --baseline 1 1 -o s.csv",
    ],
)
def test_a_command_replaces_its_own_outputs(line):
    assert run(line) == run(line) == 0


def test_files_of_another_kind_or_maker_stay():
    pq.write_table(pa.table({"time": TIMES}), "mine.parquet")
    assert_spared("mine.parquet", "simulate --end 10 -o mine.parquet")
    Path("mine.png").write_bytes(b"\x89PNG a photograph")
    assert_spared("mine.png", "demo --plot mine.png")
    Path("results.md").write_text("my notes")
    assert_spared("results.md", "reproduce -o .")
    assert run(f"estimate day0.csv {GRID} -o model.npz") == 0
    assert_spared("model.npz", "simulate --end 10 --model model.npz -o model.npz")
    assert_spared("model.npz", f"covariance day0.csv {GRID} -o model.npz")


def test_merge_loses_no_day():
    for day in range(3):
        assert run(f"covariance day{day}.csv {GRID} -o c{day}.npz") == 0
    assert_spared("c0.npz", "merge -o c0.npz c1.npz c2.npz")
    assert run("merge -o pool.npz c0.npz c1.npz") == run("merge -o pool.npz pool.npz c2.npz") == 0
    assert run("merge -o pool.npz c0.npz c1.npz c2.npz") == 0


def test_no_method_writes_over_what_was_read():
    pair = [f"XY_2024-06-03_34200000_57600000_{kind}_1.csv" for kind in ("message", "orderbook")]
    Path(pair[0]).write_text("".join(f"{34200 + t},4,1,5,100,-1\n" for t in TIMES))
    Path(pair[1]).write_text("101,1,99,1\n" * len(TIMES))
    fit = hs.estimate(hs.read(pair[0]), 0.1, 1)
    for name in pair:
        for write in (fit.to_csv, fit.save):
            with refused("is an input"):
                write(name)
    assert Path(pair[1]).read_text().startswith("101")


@pytest.mark.slow
@pytest.mark.parametrize("given", ["day0.csv", "day*.csv", ".", "../secret-client/../shown.csv"])
def test_outputs_name_the_files_as_they_were_given(given, tmp_path):
    shutil.copy("day0.csv", "../shown.csv")
    assert run(f"estimate {given} {GRID} --report ../k.html --save ../k.npz") == 0
    texts = (
        Path("../k.html").read_text(),
        zipfile.ZipFile("../k.npz").read("hawkspec.json").decode(),
    )
    assert not any(tmp_path.name in text for text in texts)
    assert all(("secret-client" in text) == ("secret-client" in given) for text in texts)

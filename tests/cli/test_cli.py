import argparse
import contextlib
import io
import json
import math
import os
import re
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import EXPONENTIAL, SIGMAS, ignore_doubts, python

import hawkspec as hs
from hawkspec.cli import arguments, build_parser, main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for day in (1, 2):
        np.savetxt(f"2024-03-0{day}.csv", EXPONENTIAL.simulate(600, seed=day).times[0], "%.3f")

    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr()

    return run


@pytest.mark.slow
def test_the_demo_recovers_the_truth(run):
    truth, found = re.search(r"branching ratio +(\S+) +(\S+)", run("demo").out).groups()
    assert float(found) == pytest.approx(float(truth), abs=0.01)
    assert Path("hawkspec-demo.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet"])
def test_simulate_then_estimate(run, name):
    run(
        "simulate --baseline 1 2 --exponential 2 4 1 0 --power-law 8 -5 2 0 0 --end 10h --seed 0 "
        f"-o {name}"
    )
    outputs = "--plot k.svg --csv k.csv --save k.npz --smooth --power-law 0.1 1 --entry 1 0"
    result = json.loads(
        run(f"estimate {name} --by component --step 50ms --max-lag 5 --json {outputs}").out
    )
    assert (
        np.abs(np.subtract(result["norms"], [[0.125, 0], [0.5, 0]]))
        < SIGMAS * np.array(result["norms_stderr"])
    ).all()
    assert {"counts", "realizations", "rates", "baseline", "warnings"} < result.keys()
    assert result["power_law"]["beta"] < -1 and hs.load("k.npz").smoothed
    assert run("simulate --model k.npz --end 9 --seed 0").out.startswith("time,component\n")


def test_simulated_text_is_the_librarys_path(run):
    lines = run("simulate --end 50 --seed 3").out.split()
    np.testing.assert_array_equal(
        np.array(lines[1:], float), EXPONENTIAL.simulate(50, seed=3).times[0]
    )


def test_a_nightly_job_adds_each_day_once(run):
    grid = "--hours 00:00-00:10 --step 0.1 --max-lag 1"
    run(f"covariance 2024-03-01.csv {grid} -o months.npz")
    run(f"covariance 2024-03-02.csv {grid} -o today.npz")
    run("merge months.npz today.npz -o months.npz")
    assert run("estimate months.npz --json").out == run(f"estimate 2024*.csv {grid} --json").out
    before = Path("months.npz").read_bytes()
    assert (
        "2024-03-02 (from 2024-03-02.csv) would be added twice"
        in run("merge months.npz today.npz -o months.npz", 2).err
    )
    with Path("2024-03-02.csv").open("a") as file:
        file.write("599.9999\n")
    run(f"covariance 2024-03-02.csv {grid} -o today.npz")
    assert "twice" in run("merge months.npz today.npz -o months.npz", 2).err
    run("covariance 2024-03-02.csv --step 0.2 --max-lag 1 -o other.npz")
    assert "mismatched grids" in run("merge months.npz other.npz -o months.npz", 2).err
    assert "would be replaced" in run("merge today.npz -o months.npz", 2).err
    assert Path("months.npz").read_bytes() == before


def test_warnings_go_to_standard_error_and_json_stays_valid(run):
    out, err = run("estimate 2024-03-01.csv --step 0.0001 --max-lag 150 --grid log --json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert result["branching_ratio_stderr"] is None
    assert err.count("hawkspec: warning: ") == err.count("\n") == len(result["warnings"]) > 0


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("estimate absent.csv", "matches no file"),
        ("estimate . --step soon", "no duration"),
        ("estimate . --step -1e-3 --max-lag 1", "greater than zero"),
        ("estimate . --step 1 --max-lag 1h", "within the data"),
        ("estimate . --hours 9", "09:00-11:00"),
        ("estimate . --time 4", "no column 4 for --time;"),
        ("estimate . --where ES", "COLUMN=VALUE"),
        ("estimate . --plot k.doc", "use .png"),
        ("estimate . --report no/where.html", "does not exist"),
        ("estimate . --csv 2024-03-01.csv", "already an input"),
        ("merge 2024-03-01.csv -o out", "not a saved"),
        ("simulate --end 9 --exponential 5 4", "explosive"),
        ("simulate --end 9 --baseline 1 1 --exponential 1 4", "two components"),
        ("simulate --end 1e15 --method cluster", "over the limit"),
        ("simulate --end 9 -o a.xls", "use .csv"),
    ],
)
def test_bad_input_gives_one_line_and_status_2(run, command, message):
    out, err = run(command, 2)
    assert not out and err.count("\n") == 1 and message in err
    assert len(list(Path().iterdir())) == 2


def test_a_missing_extra_names_its_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert 'pip install ".[dask]"' in run("estimate . --scheduler tcp://127.0.0.1:1", 2).err


WORDS = st.text("0123456789.-+e:,= msnhidf_\N{SUPERSCRIPT TWO}", max_size=9)


@given(WORDS)
def test_fuzzed_durations_are_finite_or_refused(text):
    with contextlib.suppress(argparse.ArgumentTypeError):
        assert math.isfinite(arguments.duration(text))


@given(
    st.sampled_from(
        ["time", "hours", "tz", "file-tz", "where", "by", "date", "encoding", "min-events", "seed"]
    ),
    WORDS,
)
def test_fuzzed_options_are_parsed_or_refused_clearly(option, text):
    with contextlib.suppress(hs.InputError):
        parsed = build_parser().parse_args(["estimate", __file__, f"--{option}={text}"])
        assert len(hs.read(parsed.files, **arguments.reading_options(parsed)).files) == 1


def test_durations_with_units():
    assert list(map(arguments.duration, ["0.1", "100ms", "1e2us", "5min", "2h"])) == [
        0.1,
        0.1,
        1e-4,
        300,
        7200,
    ]


@pytest.mark.slow
@pytest.mark.thorough
def test_the_papers_study_is_reproduced(run):
    out = run("reproduce -o study").out
    assert float(re.search(r"against T +\| -1 +\| (\S+)", out)[1]) == pytest.approx(-1, abs=0.05)
    assert 0.125 <= float(re.search(r"about 0.15 +\| (\S+)", out)[1]) <= 0.2
    assert out.count("## SIMULATED") == 3 and len(list(Path("study").glob("*.png"))) == 5


@pytest.mark.slow
def test_the_study_takes_a_users_files(run, monkeypatch):
    monkeypatch.setattr(
        "hawkspec.cli.paper.simulations.errors", lambda *_: hs.cli.paper.cases.Section("", [])
    )
    out = run("reproduce 2024-03-01.csv 2024-03-02.csv -o study").out
    count = sum(day.counts[0] for day in hs.read("2024*.csv"))
    assert "SIMULATED" not in out and f"| 2, {count:,}" in out


posix = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals and limits")


@posix
@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.thorough
def test_an_interrupt_stops_a_long_command_and_leaves_no_file(tmp_path, stop):
    command = [sys.executable, "-m", "hawkspec", "simulate", "--end", "1e12", "-o", "long.parquet"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and not any(
                path.stat().st_size > 99 for path in tmp_path.iterdir()
            ):
                time.sleep(0.05)
            process.send_signal(stop)
            assert process.communicate(timeout=60)[1] == "hawkspec: interrupted\n"
        finally:
            process.kill()
    assert process.returncode == 130 and not list(tmp_path.iterdir())


@posix
@ignore_doubts
@pytest.mark.parametrize("fault", ["full", "closed"])
@pytest.mark.parametrize(
    "command",
    [
        "--version",
        "estimate --help",
        "simulate --end 10",
        "simulate --end 1h",
        "estimate 2024-03-01.csv --step 0.1 --max-lag 1",
        "estimate 2024-03-01.csv --step 0.1 --max-lag 1 --json",
        "covariance 2024-03-01.csv --step 0.1 --max-lag 1 -o out.npz",
        "merge saved.npz -o out.npz",
        pytest.param("demo", marks=pytest.mark.slow),
        pytest.param("reproduce", marks=pytest.mark.slow),
    ],
)
def test_an_unwritable_standard_output_is_an_error_of_one_line(run, command, fault):
    hs.covariance([1.0, 2.0, 9.0], 0.1, 1).save("saved.npz")
    # Closing flushes, as Python does on exit, and so must not fail either.
    with Path("/dev/full").open("w") as full, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", full if fault == "full" else None)
        patch.setattr(
            "hawkspec.cli.paper.study.run", lambda *_: [hs.cli.paper.cases.Section("", [])]
        )
        said = run(command, status=2).err.splitlines()[-1]
    assert said.startswith("hawkspec: error: cannot write to standard output")


@posix
def test_a_reader_that_leaves_early_is_no_error(run):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as pipe, contextlib.redirect_stdout(pipe):
        assert run("simulate --end 1h", status=141).err == ""


@posix
@pytest.mark.parametrize("fault", ["full", "closed"])
def test_a_stream_without_results_may_be_unwritable(run, fault):
    with Path("/dev/full").open("w") as full:
        stream = full if fault == "full" else None
        with contextlib.redirect_stdout(stream):
            run("simulate --end 10 -o a.csv")
        with contextlib.redirect_stderr(stream):
            assert run("simulate --end 10 -o b.csv").out == ""
            assert run("estimate missing.csv", status=2).out == ""


@ignore_doubts
def test_names_that_the_console_lacks_are_escaped(run):
    rows = (f"{n * 0.37 + n % 3 / 10:.3f},{'金銀'[n % 2]}\n" for n in range(400))
    Path("metals.csv").write_text("time,metal\n" + "".join(rows), encoding="utf-8")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with contextlib.redirect_stdout(console), contextlib.redirect_stderr(console):
        run("covariance metals.csv --by metal --step 0.1 --max-lag 1 -o é金.npz")
        run("estimate é金.npz")
        run("estimate 銅.csv", status=2)
    shown = console.buffer.getvalue().decode("cp1252")
    assert all(name in shown for name in (r"é\u91d1.npz", r"\u9280", r"\u9285.csv"))


@posix
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_file_name_that_is_not_unicode(run, suffix):
    name = os.fsdecode(b"caf\xe9.") + suffix
    run(f"simulate --end 600 --seed 0 -o {name}")
    assert "Saved caf" in run(f"covariance {name} --step 0.1 --max-lag 1 -o {name}.npz").out


@posix
@pytest.mark.slow
@pytest.mark.thorough
def test_every_limit_refuses_under_a_memory_cap():
    code = """
import resource, numpy as np, hawkspec as hs
model, times = hs.Hawkes(1, hs.Exponential(1, 4)), np.array([0.0, 1e6])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, used + 2**30))
for attempt in (
    lambda: model.simulate(1e8),
    lambda: model.simulate(1e8, method="cluster"),
    lambda: model.simulate_chunks(1e8, size=10**8),
    lambda: model.covariance(1e-3, 300),
    lambda: hs.estimate(times, 1e-3, 1e4),
    lambda: hs.estimate(hs.Events([times] * 100), 1, 1000),
    lambda: hs.OnlineEstimator(1e-3, 1e4),
):
    try:
        attempt()
    except hs.InputError as error:
        print(error)
"""
    assert python(code).count("over the limit of 0.") == 7


@posix
@pytest.mark.slow
@pytest.mark.thorough
def test_progress_shows_at_a_terminal(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.arange(99) + 0.5)
    inner = "import hawkspec._support.progress as p, hawkspec as hs; p._DELAY = 0; "
    inner += "len(hs.read('a.csv'))"
    terminal = (
        "import fcntl, os, pty, struct, subprocess, sys, termios; master, slave = pty.openpty();"
        "fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack('4H', 24, 80, 0, 0));"
        f"subprocess.run([sys.executable, '-c', {inner!r}], stderr=slave, check=True);"
        "os.write(slave, b'end'); print(os.read(master, 9999))"
    )
    assert "0/1 files" in python(terminal, cwd=tmp_path)


@pytest.mark.slow
def test_advice_is_spelled_as_flags(tmp_path, capsys):
    events = hs.Hawkes(1, hs.PowerLaw(0.03, -1.2, 0.001)).simulate(2e4, seed=0)
    np.savetxt(path := tmp_path / "ticks.csv", events.times[0], "%.7f", header="time", comments="")
    for more in ([], ["--json"]):
        assert (
            main(["estimate", str(path), "--unit", "s", "--step", "0.1", "--grid", "linear", *more])
            == 0
        )
        printed = " ".join(capsys.readouterr().out.split())
        assert "--grid log" in printed and "grid=" not in printed


@pytest.mark.parametrize(
    ("text", "spelt"),
    [
        ('use grid="log" (or max_lag=0.5).', "use --grid log (or --max-lag 0.5)."),
        ("set dayfirst=True or dayfirst=False", "set --dayfirst or --no-dayfirst"),
        ("choose with where=, or by='my column'", "choose with --where, or --by 'my column'"),
        ("the times' ratio, as timeline() shows", "the times' ratio, as --timeline shows"),
        ("no column 'local time= 5' for time=", "no column 'local time= 5' for --time"),
        ("my date=2024.csv matches no file", "my date=2024.csv matches no file"),
        ("give Events(marks=) a start=", "give Events(marks=) a start="),
    ],
)
def test_only_advice_is_respelt(text, spelt):
    assert build_parser().parse_args(["estimate", "ticks.csv"]).spelt(text) == spelt


@pytest.mark.slow
def test_marks_and_networks_from_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    large = [[None, None, None], [hs.Exponential(4, 4), None, None], [None, None, None]]
    names = ["=a<b>", "b", "c"]
    model = hs.MarkedHawkes(1, [[[None] * 3] * 3, large], edges=[1], marks=[1, 2], names=names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        hs.estimate(model.simulate(5000, seed=0), 0.1, 1, marks=2).save("fit")
    assert not main(["simulate", "--model", "fit", "--end", "3000", "-o", "ticks.parquet"])
    common = [
        "ticks.parquet",
        "--by",
        "component",
        "--unit",
        "s",
        "--json",
        "--report",
        "page.html",
    ]
    capsys.readouterr()

    assert not main(
        ["estimate", *common, "--mark", "mark", "--marks", "1,", "--step", ".1", "--max-lag", "1"]
    )
    marks = json.loads(capsys.readouterr().out)["marks"]
    assert marks["edges"] == [1] and marks["pvalue"] < 1e-4
    assert marks["norms"][1][1][0] > marks["norms"][0][1][0] + 0.5
    page = Path("page.html").read_text()
    assert "Marks matter" in page and "exogenous share" in page and "<b>" not in page

    assert not main(["network", *common, "--csv", "links.csv", "--plot", "links.png", "-o", "net"])
    assert json.loads(capsys.readouterr().out)["links"][1][0] and hs.load("net").links[1, 0]
    assert (
        "b,'=a<b>," in Path("links.csv").read_text() and "<b>" not in Path("page.html").read_text()
    )
    assert main(["estimate", "net"]) == 2


@pytest.mark.slow
@ignore_doubts
def test_states_are_fitted_and_saved_results_compared(run):
    model = hs.Hawkes(1, hs.Exponential(1, 4), states={"x": hs.Factors([0.5, 2], edges=[0])})
    for seed, name in enumerate(("train", "test")):
        path = np.arange(0, 1000, 10.0), np.arange(100) % 2
        trades = model.simulate(1000, seed=seed, states={"x": path}).times[0]
        rows = [(t, "trade", int(t // 10) % 2) for t in trades]
        rows += [(t, "quote", x) for t, x in zip(*path, strict=True)]
        lines = (f"{t:.6f},{kind},{x}\n" for t, kind, x in sorted(rows))
        Path(f"{name}.csv").write_text("time,type,x\n" + "".join(lines))
    fit = "estimate train.csv --events trades --step 0.1 --max-lag 1 --method likelihood"
    run(f"{fit} -o plain")
    own = json.loads(run(f"{fit} --states x=0, -o states --json").out)["states"]["x"]
    (low,), (high,) = own["factors"]
    assert abs(math.log(high / low / 4)) < SIGMAS * math.sqrt(1 / 280 + 1 / 2000)
    compare = "compare plain states test.csv --events trades"
    found = json.loads(run(f"{compare} --json --csv scores.csv --plot scores.png").out)
    assert [model["name"] for model in found["models"]] == ["states", "plain"]
    assert Path("scores.csv").read_text().splitlines()[1].startswith("states,")
    assert "against the best" in run(compare).out
    assert "in sample" in run("compare plain train.csv --events trades").err
    assert "no tick files" in run("compare plain states", 2).err
    assert "--method likelihood" in run("estimate train.csv --states x", 2).err
    assert "--method likelihood" in run("network train.csv --states x", 2).err

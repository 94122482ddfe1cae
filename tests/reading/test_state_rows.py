import pickle

import numpy as np
import pandas as pd
import pytest
from support import BISYMMETRIC, SIGMAS, ignore_doubts

import hawkspec as hs
from hawkspec.reading.formats import delimited

BOOK = ["spread", "imbalance", "bid_size", "ask_size"]
MIXED = """time,type,price,size,side,bid,ask,bid_size,ask_size,regime
1.0,quote,,,,100.1,100.3,3,1,calm
2.0,trade,100.3,1,buy,,,,,calm
2.0,quote,,,,100.1,100.4,3,2,wild
3.0,quote,,,,100.2,,6,,wild
4.0,trade,100.2,2,sell,,,,,
5.0,quote,,,,100.5,100.4,1,1,calm
6.0,trade,100.4,1,buy,,,,,calm
"""


def written(folder, name, text):
    (folder / name).write_text(text)
    return folder / name


def before(events, name, at):
    when, values = events.states[name]
    return [values[n - 1] if n else None for n in when.searchsorted(at)]


def at_events(events, name):
    return before(events, name, np.sort(np.concatenate(events.times)))


@pytest.mark.parametrize("events", ["trades", "side"])
@pytest.mark.parametrize("order", ["as given", "reversed", "shuffled"])
def test_rows_that_are_no_events_set_the_states(tmp_path, events, order):
    head, *rows = MIXED.splitlines()
    rows = {"as given": rows, "reversed": rows[::-1], "shuffled": rows[4:] + rows[:4]}[order]
    file = written(tmp_path, "a.csv", "\n".join([head, *rows, ""]))
    (found,) = hs.read(file, events=events, unit="s", states=[*BOOK, "regime", "last"])
    assert found.counts.sum() == 3
    assert at_events(found, "spread") == [0.2, 0.2, -0.1]
    assert at_events(found, "imbalance") == [0.5, 0.5, 0]
    assert at_events(found, "ask_size") == [1, 2, 1]
    assert at_events(found, "regime") == ["calm", "wild", "calm"]
    assert before(found, "regime", [2.5]) == [None]


def test_quotes_and_trades_may_come_in_a_file_each(tmp_path):
    frame = pd.read_csv(written(tmp_path, "all.txt", MIXED))
    for kind, names in (("quote", ["bid", "ask"]), ("trade", ["price", "size", "side"])):
        frame.loc[frame.type == kind, ["time", *names]].to_csv(
            tmp_path / f"{kind}s.csv", index=False
        )
    data = hs.read(tmp_path / "*.csv", events="side", mark="size", unit="s", states="spread")
    (found,) = pickle.loads(pickle.dumps(data))
    assert at_events(found, "spread") == [0.2, 0.2, -0.1] and found.marks[1].tolist() == [2]
    assert "from the best quotes" in data.describe()
    with pytest.raises(hs.InputError, match="'spread' needs best quotes"):
        list(hs.read(tmp_path / "trades.csv", events="side", unit="s", states=["spread"]))
    with pytest.raises(hs.InputError, match="'bid_size' needs the sizes"):
        list(hs.read(tmp_path / "*.csv", events="side", unit="s", states=["bid_size"]))
    with pytest.raises(hs.InputError, match="no column 'regim' for states="):
        list(hs.read(tmp_path / "all.txt", unit="s", states=["regim"]))


def test_quotes_that_stop_early_are_refused():
    times = np.arange(1000) + 0.5
    quotes = pd.DataFrame({"time": times[:500], "bid": 10.0, "ask": 11.0})
    trades = pd.DataFrame({"time": times, "price": 10.0})
    with pytest.raises(hs.InputError, match=r"states are stale .* 50% of the time"):
        list(hs.read([quotes, trades], events="trades", states=["spread"]))


def test_a_window_opens_with_the_state_from_before_it(tmp_path):
    rows = ["08:00:00,1", "08:59:00,2", "09:00:00,3", "09:30:00,4", "09:30:00,5", "09:45:00,6"]
    text = "".join(f"2024-03-0{day} {row}{day}\n" for day in (1, 2) for row in rows)
    file = written(tmp_path, "a.csv", "time,x\n" + text)
    days = list(hs.read(file, hours="09:00-10:00", states=["x"]))
    assert [at_events(day, "x") for day in days] == [[21, 31, 51], [22, 32, 52]]


def test_each_instrument_has_its_own(tmp_path):
    rows = ["1,A,10,11", "2,B,50,53", "3,A,10,12", "4,B,51,53", "5,A,11,12"]
    file = written(tmp_path, "a.csv", "\n".join(["time,symbol,bid,ask", *rows, ""]))
    (found,) = hs.read(file, by="symbol", unit="s", states=["spread"])
    assert {name: own[1].tolist() for name, own in found.states.items()} == {
        "A spread": [1, 2, 1],
        "B spread": [3, 2],
    }
    with pytest.raises(hs.InputError, match="several symbols"):
        list(hs.read(file, unit="s", states=["spread"]))


def test_labels_may_follow_many_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2**12)
    codes = ["1", "2.0"] * 2000 + ["halt", "NA", "None", "1"]
    text = "time,code\n" + "".join(f"{n}.5,{code}\n" for n, code in enumerate(codes))
    (found,) = hs.read(written(tmp_path, "a.csv", text), unit="s", states=["code"])
    assert found.states["code"][1].tolist() == ["1", "2"] * 2000 + ["halt", "NA", "None", "1"]


@pytest.mark.parametrize("absent", ["NA", "None", "-", "null"])
def test_a_word_for_missing_leaves_numbers_numbers(tmp_path, absent):
    file = written(tmp_path, "a.csv", f"time,x\n1.5,3\n2.5,{absent}\n3.5,4\n")
    (found,) = hs.read(file, unit="s", states=["x"])
    np.testing.assert_array_equal(found.states["x"][1], [3, np.nan, 4])


def test_lobster_gives_the_book_before_each_message(tmp_path):
    name = "X_2012-06-21_34200000_57600000_{}_1.csv"
    messages = ["34200.1,1,1,5,1000,1", "34200.2,4,2,3,1100,-1", "34200.3,4,2,4,1100,-1"]
    book = ["1100,7,1000,5", "1100,4,1000,5", "9999999999,0,1000,5"]
    written(tmp_path, name.format("message"), "\n".join([*messages, ""]))
    written(tmp_path, name.format("orderbook"), "\n".join([*book, ""]))
    (found,) = hs.read(tmp_path, events="trades", states=BOOK)
    assert at_events(found, "ask_size") == [7, 4] and at_events(found, "bid_size") == [5, 5]
    np.testing.assert_array_equal(found.states["spread"][1], [100, np.nan])


@ignore_doubts
@pytest.mark.slow
@pytest.mark.parametrize(("ties", "digits"), [("merge", 9), ("merge", 2), ("jitter", 2)])
def test_the_row_of_an_event_does_not_leak_into_its_state(ties, digits):
    """Each row's sizes tell its own move, and so only what "last" tells of the next."""
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.exponential(0.5, 20_000)).round(digits)
    moves = rng.choice([-1, 1], len(times))
    bid = 1000.0 + moves.cumsum()
    sizes = {"bid_size": 5 + moves, "ask_size": rng.integers(1, 4, len(times))}
    table = pd.DataFrame({"time": times, "bid": bid, "ask": bid + 1, **sizes})
    (events,) = hs.read(table, events="mid", ties=ties, states=BOOK)
    assert events.names == BISYMMETRIC.names
    options = {"method": "likelihood", "structure": "general"}
    fits = {
        name: hs.estimate(events.between(0, 6000), 0.5, 1, states=states, **options)
        for name, states in {"plain": None, "states": BOOK}.items()
    }
    found = hs.compare(fits, events.between(6000, events.duration))
    # A leak would gain log 2. Twenty idle unknowns cost about 20 / 2n.
    assert abs(found.differences[1]) < SIGMAS * found.differences_stderr[1] + 10 / 12_000
    assert found.differences_stderr[1] < 0.002

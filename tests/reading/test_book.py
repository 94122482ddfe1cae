"""The eight types of the book, and marks, from a book whose every change is known."""

import numpy as np
import pyarrow as pa
import pytest

import hawkspec as hs
from hawkspec.reading.assembly import ordering_rows
from hawkspec.reading.formats import delimited

NAMES = ("up", "down", *(f"{a} {s}" for a in ("trade", "limit", "cancel") for s in ("ask", "bid")))
OPEN = 1_717_407_000_000


def flow(seed=0, count=600):
    """Rows of (ms, type, side, price, size, ask, its size, bid, its size), and the true events."""
    rng, rows, truth = np.random.default_rng(seed), [], {name: [] for name in NAMES}
    best, queue = [10_500, 9_500], [500, 500]
    rows.append((0, 5, 0, 10_000, 1, best[0], queue[0], best[1], queue[1]))
    for ms in range(10, 10 * count, 10):
        side, size, what = int(rng.integers(2)), int(rng.integers(1, 9)), rng.integers(6)
        price, outward, word = best[side], 1 - 2 * side, ("ask", "bid")[side]
        if what < 3:
            kind, name = ((4, "trade"), (1, "limit"), (2, "cancel"))[what]
            queue[side] += size if name == "limit" else -size
            truth[f"{name} {word}"].append(ms)
        elif what == 3:  # Behind the best price.
            kind, price = 1, price + 5 * outward
        else:  # A better price, or the best one's last order leaves.
            kind, step = (1, -outward) if what == 4 else (3, outward)
            best[side], queue[side] = price + step, 500
            price = best[side] if what == 4 else price
            truth["up" if step > 0 else "down"].append(ms)
        rows.append((ms, kind, side, price, size, best[0], queue[0], best[1], queue[1]))
    return rows, truth


def write(path, header, rows):
    path.write_text(
        "\n".join([*filter(None, [header]), *(",".join(map(str, r)) for r in rows)]) + "\n"
    )


def assert_book(source, truth, **options):
    (day,) = hs.read(source, events="book", hours="09:30-09:31", **options)
    assert day.names == NAMES
    assert [np.rint(own * 1000).tolist() for own in day.times] == list(truth.values())
    return day


@pytest.fixture(params=[2**22, 700], autouse=True)
def _blocks(request, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", request.param)


@pytest.mark.parametrize("depth", [1, 3])
def test_lobster(tmp_path, depth):
    (rows, truth), stem = flow(), f"X_2024-06-03_34200000_57600000_%s_{depth}.csv"
    messages = ((f"{34200 + r[0] / 1000:.3f}", r[1], 7, r[4], r[3], 2 * r[2] - 1) for r in rows)
    write(tmp_path / (stem % "message"), "", messages)
    write(tmp_path / (stem % "orderbook"), "", (r[5:] * depth for r in rows))
    day, sizes = assert_book(tmp_path, truth, mark="size"), {r[0]: r[4] for r in rows}
    assert [own.tolist() for own in day.marks] == [
        [sizes[ms] for ms in own] for own in truth.values()
    ]


@pytest.mark.parametrize("sided", [True, False])
@pytest.mark.parametrize("delay", [0, 3])
def test_quotes_and_trades_in_two_files(tmp_path, sided, delay):
    rows, truth = flow()
    quotes = ((OPEN + r[0] + delay * (r[1] == 4), *r[5:]) for r in rows)
    write(tmp_path / "quotes.csv", "time,ask,ask_size,bid,bid_size", quotes)
    trades = (
        (OPEN + r[0], r[3], r[4], *[("buy", "sell")[r[2]]] * sided) for r in rows if r[1] == 4
    )
    write(tmp_path / "prints.csv", "time,price,size" + ",side" * sided, trades)
    assert_book(tmp_path, truth)
    (whole,) = hs.read(tmp_path, events="book")
    assert whole.counts.tolist() == [*map(len, truth.values())]
    for name, lacking in (("quotes.csv", "no trades"), ("prints.csv", "no quotes")):
        with pytest.raises(hs.InputError, match=lacking):
            list(hs.read(tmp_path / name, events="book"))


def test_databento_mbp_1(tmp_path):
    dbn, (rows, truth) = pytest.importorskip("databento_dbn"), flow()
    data = dbn.Metadata(
        "GLBX.MDP3", 0, dbn.SType.RAW_SYMBOL, dbn.SType.INSTRUMENT_ID, dbn.Schema.MBP_1
    ).encode()
    for before, row in zip([rows[0], *rows], rows, strict=False):
        ms, kind, side, price, size, *_ = row
        sides, stamp = (dbn.Side.ASK, dbn.Side.BID), (OPEN + ms) * 10**6
        # A trade's record has the aggressor's side and the book before it; a cancel follows.
        records = [(dbn.Action.TRADE, sides[1 - side], before)] * (kind == 4)
        records.append((dbn.Action.ADD if kind == 1 else dbn.Action.CANCEL, sides[side], row))
        for action, own, (*_, ask, asked, bid, bidden) in records:
            level = dbn.BidAskPair(bid, ask, bidden, asked, 1, 1)
            data += bytes(
                dbn.MBP1Msg(1, 1, stamp, price, size, action, own, 0, stamp, levels=level)
            )
    (tmp_path / "es.dbn").write_bytes(data)
    assert_book(tmp_path / "es.dbn", truth)


@pytest.mark.parametrize("held", [2**18, 2])
def test_merged_fills_add_their_marks(tmp_path, monkeypatch, held):
    monkeypatch.setattr(ordering_rows, "MOST_HELD", held)
    rows = [(OPEN + n // 100, "buy" if n % 2 else "sell", n) for n in range(300)]
    write(path := tmp_path / "trades.csv", "time,side,size", rows)
    (day,) = hs.read(path, events="side", mark="size")
    assert [own.tolist() for own in day.marks] == [[2500, 7500, 12500], [2450, 7450, 12450]]
    (day,) = hs.read(path, mark="size", ties="jitter")
    np.testing.assert_array_equal(np.sort(day.marks[0].reshape(3, -1)).ravel(), range(300))


def test_a_missing_mark_is_placed_unless_its_row_is_left_out():
    table = pa.table({"time": [1.5, 2.5], "size": [1, None], "symbol": ["A", "B"]})
    with pytest.raises(hs.InputError, match=r"row.*is no mark"):
        list(hs.read(table, mark="size", by="symbol"))
    assert next(iter(hs.read(table, mark="size", where={"symbol": "A"}))).marks[0] == [1]


def test_feeds_that_cover_different_times_are_refused(tmp_path):
    rows = flow()[0]
    quotes = ((OPEN + r[0], *r[5:]) for r in rows[:200])
    write(tmp_path / "quotes.csv", "time,ask,ask_size,bid,bid_size", quotes)
    trades = ((OPEN + r[0], r[3], r[4]) for r in rows if r[1] == 4)
    write(tmp_path / "trades.csv", "time,price,size", trades)
    with pytest.raises(hs.InputError, match=r"quotes run from .* to .*09:30:01\.990"):
        list(hs.read(tmp_path, events="book"))

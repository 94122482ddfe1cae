"""From rows to events and days."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import ignore_doubts

import hawkspec as hs

START = 1_710_460_800_000  # A midnight, in milliseconds.
DAY = 86_400_000


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", 3)


def found(source, **options):
    """Each component's milliseconds since midnight."""
    (events,) = hs.read(source, hours="00:00-24:00", **options)
    return {
        name: (t * 1000).round().tolist()
        for name, t in zip(events.names, events.times, strict=True)
    }


def table(times, **columns):
    return pa.table({"timestamp": START + np.array(times), **columns})


TRADES = table(
    [1, 1, 1, 1, 2, 5, 5, 7],
    symbol=["ES", "ES", "NQ", "ES", "NQ", "ES", "ES", "CL"],
    side=["Buy", "buy", "SELL", "S", "b", "sell", "sell", "buy"],
    type=["trade"] * 4 + ["quote"] + ["trade"] * 3,
)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"events": "all"}, {"0": [1, 2, 5, 7]}),
        ({"events": "all", "ties": "keep"}, {"0": [1, 1, 1, 1, 2, 5, 5, 7]}),
        ({"events": "trades"}, {"0": [1, 5, 7]}),
        ({"events": "side"}, {"buy": [1, 7], "sell": [1, 5]}),
        ({"events": "all", "where": {"symbol": "nq"}}, {"0": [1, 2]}),
        ({"events": "all", "by": "symbol", "where": None}, {"CL": [7], "ES": [1, 5], "NQ": [1, 2]}),
        (
            {"by": "symbol", "where": {"symbol": ["NQ", "CL"]}, "events": "side"},
            {"NQ buy": [], "NQ sell": [1], "CL buy": [7], "CL sell": []},
        ),
    ],
)
def test_kinds_of_events(options, expected):
    assert found(TRADES, **{"where": {"symbol": ["ES", "NQ", "CL"]}} | options) == expected


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (table([1, 2], side=["buy", "cross"]), {"events": "side"}, "row 2: 'cross' is neither"),
        (table([1, 2], type=[3, 4]), {"events": "trades"}, "where= from 3, 4"),
        (table([1, 2], bid=[1, 1], ask=[2, 2]), {"events": "trades"}, "quotes and no trades"),
        (table([1, 2], price=[1, 2]), {"events": "mid"}, "bid="),
        (
            table([1, 2], bid=["1", "x"], ask=["2", "2"]),
            {"events": "mid"},
            "row 2: 'x' is not a price",
        ),
        (TRADES, {"where": {"symbol": "GC"}}, "no events.*where="),
    ],
)
def test_what_cannot_be_told_is_refused(source, options, message):
    with pytest.raises(hs.InputError, match=message):
        found(source, **options)


PRICE = st.sampled_from([None, 0, *range(112_118, 112_124)])


@given(
    st.lists(st.tuples(st.integers(0, 2), PRICE, PRICE), min_size=1, max_size=40),
    st.sampled_from([0, 5, 11]),
)
def test_mid_price_jumps_equal_an_exact_reference(quotes, decimals):
    times = np.cumsum([gap for gap, _, _ in quotes] + [1, 1])
    quotes = [*quotes, (1, 1, 1), (1, 2, 2)]
    bid = ask = None
    mids = {}
    for time, (_, new_bid, new_ask) in zip(times.tolist(), quotes, strict=True):
        bid, ask = new_bid or bid, new_ask or ask
        if bid and ask:
            mids[time] = bid + ask
    moves = list(zip(list(mids)[1:], np.diff(list(mids.values())), strict=True))
    bids, asks = ([q[n] and float(Decimal(q[n]).scaleb(-decimals)) for q in quotes] for n in (1, 2))
    assert found(table(times, ask_price=asks, bid_price=bids), events="mid") == {
        "up": [time for time, move in moves if move > 0],
        "down": [time for time, move in moves if move < 0],
    }


@pytest.mark.parametrize(
    "headers", [("", ""), ("Time,Type,Id,Size,Price,Direction\n", "Ask,AskSize,Bid,BidSize\n")]
)
def test_lobster_pairs_are_known_by_name(tmp_path, headers):
    messages = ["0.001,1,1,5,100,1", "0.002,4,1,5,100,1", "0.003,5,0,5,101,-1", "0.004,3,2,5,100,1"]
    book = ["102,1,100,1", "102,1,99,1", "9999999999,0,99,1", "104,1,99,1"]
    paths = [
        tmp_path / f"XYZ_2012-03-15_0_57600000_{kind}_1.csv" for kind in ("message", "orderbook")
    ]
    for path, header, rows in zip(paths, headers, (messages, book), strict=True):
        path.write_text(header + "\n".join(rows))
    assert found(tmp_path, events="trades") == {"0": [2, 3]}
    assert found(tmp_path, events="side") == {"buy": [3], "sell": [2]}
    assert found(paths[1], events="mid") == {"up": [4], "down": [2]}
    for rows, word in ((book[:3], "fewer"), (book * 2, "more")):
        paths[1].write_text("\n".join(rows))
        with pytest.raises(hs.InputError, match=f"{word} rows"):
            found(tmp_path, events="mid")


def test_binance_files_are_known_by_name(tmp_path):
    rows = [
        f"{1_700_000_000 + 3 * n},1.5,2,3,{START + n},{maker},True"
        for n, maker in enumerate([True, False, False])
    ]
    (tmp_path / "ABCUSDT-trades-2024-03-15.csv").write_text("\n".join(rows))
    assert found(tmp_path, events="side") == {"buy": [1, 2], "sell": [0]}


@ignore_doubts
def test_a_coarse_clock_warns_and_jitter_stays_within_its_tick(monkeypatch):
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", 500)
    seconds = np.sort(np.random.default_rng(0).integers(0, 1000, 4300))
    source = table(seconds * 1000)
    with pytest.warns(hs.EstimationWarning, match='77% .* clock of 1 s.*ties="auto"'):
        merged = hs.estimate(hs.read(source, ties="merge"), 1, 5)
    assert merged.covariance.ties == 4300 - len(set(seconds))
    a, b, c = (
        next(iter(hs.read(source, hours="00:00-01:00", ties="jitter", seed=s))).times[0]
        for s in (1, 1, 2)
    )
    assert np.array_equal(a, b) and not np.array_equal(a, c) and len(set(a)) == 4300
    np.testing.assert_array_equal(np.floor(a), seconds)


def week():
    rng = np.random.default_rng(0)
    days = [day * DAY + rng.integers(0, DAY, 12 if day == 2 else 3000) for day in range(5)]
    times = np.sort(np.concatenate(days))
    return table(times, bid=100 + rng.integers(0, 3, len(times)), ask=np.full(len(times), 104))


@ignore_doubts
@pytest.mark.parametrize("events", ["all", "mid"])
@pytest.mark.parametrize("hours", ["08:00-16:00", "22:00-06:00"])
@pytest.mark.parametrize("layout", ["by day", "by hour", "anywhere", "interleaved"])
def test_how_rows_are_spread_over_files_changes_nothing(
    tmp_path, monkeypatch, layout, hours, events
):
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", 1000)
    whole = week()
    times = whole["timestamp"].to_numpy()
    names = {
        "by day": times.astype("M8[ms]").astype("M8[D]").astype(str),
        "by hour": (times // (6 * 3_600_000) * 6).astype("M8[h]").astype(str),
        "anywhere": (-np.arange(len(times)) // 1777).astype(str),
        "interleaved": (np.arange(len(times)) % 3).astype(str),
    }[layout]
    for name in np.unique(names):
        pq.write_table(whole.filter(names == name), tmp_path / f"part-{name}.parquet")
    one, many = (hs.read(source, hours=hours, events=events) for source in (whole, tmp_path))
    expected = hs.covariance(list(one), 10, 100)
    for data in (one, many, list(many)):
        np.testing.assert_array_equal(hs.covariance(data, 10, 100).values, expected.values)
    assert len(many) == expected.realizations and many.dropped == one.dropped


def test_thin_days_are_dropped_and_listed(monkeypatch):
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", 1000)
    fit = hs.estimate(hs.read(week(), hours="00:00-24:00"), 10, 100)
    assert fit.covariance.dropped == (("2024-03-17", 12),) and "2024-03-17 (12 events)" in str(fit)
    assert len(hs.read(week(), hours="00:00-24:00", min_events=1)) == 5
    with pytest.raises(hs.InputError, match="the busiest has 3000"):
        len(hs.read(week(), hours="00:00-24:00", min_events=9999))


def test_a_copy_of_a_file_is_not_counted_twice(tmp_path):
    for name in "ab":
        pq.write_table(table([1, 1, 2, 5, 5, 7]), tmp_path / f"{name}.parquet")
    with pytest.raises(hs.InputError, match="twice"):
        hs.covariance(hs.read(tmp_path), 0.001, 0.002)
    assert found(tmp_path, ties="keep") == {"0": [1, 1, 2, 5, 5, 7]}


@pytest.mark.parametrize(
    "options",
    [
        {"unit": "weeks"},
        {"events": "x"},
        {"hours": "9"},
        {"hours": ("09:00", "25:00")},
        {"tz": "Mars/Base"},
        {"ties": "drop"},
        {"where": "ES"},
        {"time": 1.5},
        {"date": "today"},
        {"encoding": "hex"},
        {"min_events": -1},
    ],
)
def test_a_bad_option_is_named_at_once(options):
    with pytest.raises(hs.InputError, match=next(iter(options))):
        hs.read(TRADES, **options)


def test_vendors_words_for_trades_sides_and_missing_prices():
    kinds = table(
        [1, 2, 3, 4], EventType=["QUOTE BID", "TRADE NB", "TRADE CANCELLED", "block_trade"]
    )
    assert found(kinds, events="trades") == {"0": [2, 4]}
    for column in ({"maker_side": ["sell", "buy"]}, {"sell": [False, True]}, {"is_buy": [1, 0]}):
        assert found(table([1, 2], **column), events="side") == {"buy": [1], "sell": [2]}
    book = table([1, 2, 3], bid_px_00=[5, 2**63 - 1, 6], ask_px_00=[7, 7, 7])
    assert found(book, events="mid") == {"up": [3], "down": []}


def test_the_quotes_of_several_instruments_are_not_chained():
    quotes = table([1, 2, 3, 4], symbol=["ES"] * 3 + ["NQ"], bid=[1, 2, 2, 9], ask=[3, 3, 3, 9])
    with pytest.raises(hs.InputError, match=r"several symbols \(ES, NQ\)"):
        found(quotes, events="mid")
    assert found(quotes, events="mid", where={"symbol": "ES"}) == {"up": [2], "down": []}


@pytest.mark.parametrize("rows", [1000, 10**6])
def test_one_finer_stamp_keeps_jittered_events_in_order(monkeypatch, rows):
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", rows)
    times = np.append(np.repeat(np.arange(3000), 7) * 1000, 2_999_001)
    (events,) = hs.read(table(times), ties="jitter")
    np.testing.assert_array_equal(events._stamps.arrays[0] // 10**6, START + times)

"""However a file is written, it gives the clean file's events."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import hawkspec as hs

rng = np.random.default_rng(0)
NS = 1_710_500_000 * 10**9 + np.cumsum(rng.integers(1, 10**6, 300)) * 1000
PRICES = 100 + rng.integers(0, 400, 300) / 4
TABLE = pa.table({"id": np.arange(300), "timestamp": NS, "price": PRICES})
LINES = [
    "id,timestamp,price",
    *(f"{n},{t},{p}" for n, (t, p) in enumerate(zip(NS, PRICES, strict=True))),
]
CSV = "\n".join(LINES) + "\n"


@pytest.fixture(params=[2**22, 700], ids=["one batch", "many batches"], autouse=True)
def _batches(request, monkeypatch):
    monkeypatch.setattr("hawkspec.reading.formats.delimited.BLOCK_BYTES", request.param)
    monkeypatch.setattr("hawkspec.reading.formats.typed_tables.BATCH_ROWS", request.param // 10)


def assert_clean(source, **options):
    (events,) = hs.read(source, **options)
    assert events.start == np.datetime64(int(NS[0]), "ns")
    np.testing.assert_array_equal(events.times[0], (NS - NS[0]) / 1e9)


def _zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)


def _arrow(opener):
    def write(path):
        with opener(str(path), TABLE.schema) as writer:
            writer.write_table(TABLE, 100)

    return write


WRITERS = {
    "a.csv.gz": lambda p: p.write_bytes(gzip.compress(CSV.encode())),
    "a.csv.bz2": lambda p: p.write_bytes(bz2.compress(CSV.encode())),
    "a.csv.xz": lambda p: p.write_bytes(lzma.compress(CSV.encode())),
    "a.csv.zst": lambda p: p.write_bytes(pa.compress(CSV.encode(), "zstd", asbytes=True)),
    "a.zip": lambda p: _zipped(p, **{"d/a.csv": CSV, "__MACOSX/._a.csv": "x", "README.txt": "x"}),
    "a.parquet": lambda p: pq.write_table(TABLE, p, row_group_size=70),
    "a.arrow": _arrow(pa.ipc.new_file),
    "a.arrows": _arrow(pa.ipc.new_stream),
    "polars.ipc": lambda p: pl.from_arrow(TABLE).write_ipc(p),
    "a.npy": lambda p: np.save(p, NS),
    "dates.npy": lambda p: np.save(p, NS.astype("M8[ns]")),
    "records.npy": lambda p: np.save(p, np.rec.fromarrays([PRICES, NS], names="price,time")),
    "columns.npy": lambda p: np.save(p, np.column_stack([np.arange(300), NS])),
    "a.npz": lambda p: np.savez_compressed(p, price=PRICES, time=NS),
    "lone.npz": lambda p: np.savez(p, NS),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_is_read_and_refused_when_truncated(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    assert_clean(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(hs.InputError, match=f"{name} cannot be read"):
        list(hs.read(path))


@pytest.mark.parametrize(
    "frame",
    [
        TABLE,
        TABLE.to_pandas(),
        pl.from_arrow(TABLE),
        pl.from_arrow(TABLE).lazy(),
        pl.DataFrame({"time": NS.astype("M8[ns]").astype(str)}),
        pd.DataFrame({"price": PRICES}, pd.to_datetime(NS, utc=True).tz_convert("Asia/Tokyo")),
    ],
    ids=range(6),
)
def test_tables_are_read_like_files(frame):
    assert_clean(frame)


TEXTS = {
    "tabs": CSV.replace(",", "\t"),
    "pipes": CSV.replace(",", "|"),
    "aligned": CSV.replace(",", "   "),
    "padded": CSV.replace(",", " , "),
    "decimal comma": CSV.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CSV.replace(",", ";"),
    "windows": CSV.replace("\n", "\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "no last newline": CSV.rstrip(),
    "upper case": CSV.upper(),
    "no header": "\n".join(LINES[1:]),
    "commented header": "# " + CSV,
    "title": "Trades, as exported\n2024-03-15,,\n\n" + CSV,
    "blank rows": CSV.replace("\n1", "\n\n,,\n1") + "\n\n",
    "comments": CSV.replace("\n7,", "\n# halted,1,2\n7,"),
    "header again": "\n".join([*LINES[:99], LINES[0], *LINES[99:]]),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in LINES),
    "line break in a cell": "\n".join(
        [LINES[0] + ",note", *(f'{line},"a\nb"' for line in LINES[1:])]
    ),
    "last cells left out": "\n".join(
        [LINES[0] + ",note", *(line + ",x" * (n % 3 == 0) for n, line in enumerate(LINES[1:]))]
    ),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "shuffled": "\n".join([LINES[0], *rng.permutation(LINES[1:])]),
}


@pytest.mark.parametrize("name", TEXTS)
def test_every_dialect_is_read(tmp_path, name):
    (path := tmp_path / "a.csv").write_bytes(TEXTS[name].encode())
    assert_clean(path)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
def test_every_encoding_is_read(tmp_path, encoding):
    (path := tmp_path / "a.csv").write_bytes(CSV.replace("price", "qualité").encode(encoding))
    assert_clean(path)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("9,oops,1", "'oops' is not a date"),
        ("9,,1", "an empty cell"),
        ("9,0,1", "0.* is out of range"),
        ("9,1710", "found 2 field"),
        (f"9,{NS[0]},1,2", "found 4 field"),
    ],
)
@pytest.mark.parametrize("line", [4, 200, 302])
def test_a_bad_row_is_named_by_file_and_line(tmp_path, line, row, message, newline):
    lines = ["A title", "", *LINES]
    lines[line - 1] = row
    (path := tmp_path / "a.csv").write_bytes(newline.join(lines).encode())
    with pytest.raises(hs.InputError, match=f"a.csv, line {line}: .*{message}"):
        list(hs.read(path))


def test_a_null_in_a_typed_file_is_named_by_row(tmp_path):
    pq.write_table(pa.table({"time": [*NS[:250].tolist(), None]}), tmp_path / "a.parquet")
    with pytest.raises(hs.InputError, match=r"a\.parquet, row 251: an empty cell"):
        list(hs.read(tmp_path))


def test_a_zip_of_several_needs_a_choice(tmp_path):
    _zipped(path := tmp_path / "a.zip", **{"march.csv": CSV, "june.csv": "time\n1.5"})
    with pytest.raises(hs.InputError, match=r"member=.*march\.csv, june\.csv"):
        list(hs.read(path))
    assert_clean(path, member="mar*")


def test_an_unclear_time_column_needs_a_choice(tmp_path):
    table = pa.table({"open_time": NS, "close_time": NS + 1})
    with pytest.raises(hs.InputError, match=r"time= from 0 \(open_time\), 1 \(close_time\)"):
        list(hs.read(table))
    assert_clean(table, time="Open Time")
    assert_clean(table, time=0)
    with pytest.raises(hs.InputError, match="no column 'when'"):
        list(hs.read(table, time="when"))


def test_paths_globs_and_folders(tmp_path):
    for name in ("[10].csv", "[9].csv", "README.txt", ".hidden.csv"):
        (tmp_path / name).write_text(f"time\n0.5\n{len(name)}.5")
    for given in (tmp_path, str(tmp_path / "*].csv"), [tmp_path / "[9].csv", tmp_path]):
        assert [events.duration for events in hs.read(given)] == [7, 8]
    with pytest.raises(hs.InputError, match="matches no file"):
        hs.read(tmp_path / "*.parquet")


@pytest.mark.parametrize(
    "content", [b"", b"time,price\n", b"\x89PNG\0\0\0\0", b'{"time": 1}\n', b"just some words\n"]
)
def test_a_file_without_events_says_so(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(hs.InputError, match=r"a\.csv"):
        list(hs.read(tmp_path))


@pytest.mark.parametrize("line", [12, 290])
def test_a_stray_quote_swallows_no_rows(tmp_path, line):
    lines = list(LINES)
    lines[line - 1] = lines[line - 1].rsplit(",", 1)[0] + ',"1'
    (tmp_path / "a.csv").write_text("\n".join(lines))
    with pytest.raises(hs.InputError, match=f"line {line}: a quote is left open"):
        list(hs.read(tmp_path))


def test_a_file_cut_within_its_last_time_is_refused(tmp_path):
    text = "size,time\n" + "\n".join(f"1,{moment}" for moment in NS.astype("M8[ns]"))
    (tmp_path / "a.csv").write_text(text)
    assert_clean(tmp_path)
    (tmp_path / "a.csv").write_text(text[: text.rindex("T")])
    with pytest.raises(hs.InputError, match=r"line 301: .*truncated"):
        list(hs.read(tmp_path))


def test_a_closing_end_row_is_no_event(tmp_path):
    (tmp_path / "a.psv").write_text(
        "Time|Symbol\n" + "".join(f"{t}|END\n" for t in NS) + "END|20240315\n"
    )
    assert_clean(tmp_path)


def test_a_last_cell_that_spans_lines_is_not_taken_for_cut(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,note\n" + "\n".join(f'{t},"a\nb"' for t in NS))
    assert_clean(path, where={"note": "a\nb"})


def test_a_wide_array_may_end_in_a_short_batch(tmp_path):
    np.savez(path := tmp_path / "a.npz", np.tile(NS[:, None], 65))
    assert_clean(path, time=0)

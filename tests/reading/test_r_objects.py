"""R's classes, by the numbers and attributes that R stores for them."""

import gzip
import struct
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from support import python

import hawkspec as hs

pytest.importorskip("rdata")
MS = np.cumsum(np.random.default_rng(1).integers(1, 900, 100))
MIDNIGHT, OPEN = 19_877, 34_200_000  # 2024-06-03 in days, and 09:30 in milliseconds.
STAMPS = MIDNIGHT * 86_400_000 + OPEN + MS


def integers(*values):
    return struct.pack(f">{len(values)}i", *values)


def string(text):
    return integers(0x40009, len(text)) + text.encode()


def pairs(items):
    tagged = (integers(0x402, 1) + string(name) + value for name, value in items.items())
    return b"".join(tagged) + integers(254)


def r(value, classes=None, **attributes):
    """A vector as R serializes it. A tuple is a list of objects."""
    if isinstance(value, bytes):
        return value
    value = [value] if isinstance(value, str) else value
    if isinstance(value, tuple):
        kind, body = 19, b"".join(map(r, value))
    elif isinstance(value[0], str):
        kind, body = 16, b"".join(map(string, value))
    else:
        kind = 14 if np.asarray(value).dtype.kind == "f" else 13
        body = np.asarray(value, ">f8" if kind == 14 else ">i4").tobytes()
    attributes |= {"class": classes.split()} if classes else {}
    flags = kind | bool(classes) << 8 | bool(attributes) << 9
    tail = pairs({name: r(own) for name, own in attributes.items()}) if attributes else b""
    return integers(flags, len(value)) + body + tail


def frame(**columns):
    return r(tuple(columns.values()), "data.frame", names=[*columns])


def rds(body):
    return b"X\n" + integers(2, 0x40000, 0x20300) + body


@pytest.fixture
def read(tmp_path):
    def first_day(body, **options):
        (path := tmp_path / "x.rds").write_bytes(gzip.compress(rds(body)))
        (day,) = hs.read(path, **options)
        return day

    return first_day


def assert_stamps(day):
    np.testing.assert_array_equal(day._stamps.arrays[0], STAMPS * 10**6)


POSIXCT = r(STAMPS / 1000, "POSIXct POSIXt", tzone="Asia/Tokyo")
DATE = r(np.full(100, float(MIDNIGHT)), "Date")
PARTS = {"sec": MS / 1000, "min": 30, "hour": 9, "mday": 3, "mon": 5, "year": 124}
OBJECTS = {
    "POSIXct": frame(time=POSIXCT),
    "POSIXlt": frame(
        time=r(tuple(np.broadcast_to(x, 100) for x in PARTS.values()), "POSIXlt", names=[*PARTS])
    ),
    "a vector": POSIXCT,
    "a list of columns": r((POSIXCT, MS), names=["time", "size"]),
    "xts": r(MS * 1.0, "xts zoo", dim=[100, 1], index=r(STAMPS / 1000)),
    "xts with a time of its own": r(
        STAMPS + 9.0,
        "xts zoo",
        dim=[100, 1],
        dimnames=(integers(254), "time"),
        index=r(STAMPS / 1000),
    ),
    "zoo": r(MS * 1.0, "zoo", index=POSIXCT),
    "chron from another origin": frame(
        time=r(STAMPS / 864e5 - 10_957, "chron dates times", origin=[1.0, 1, 2000])
    ),
    "Date and difftime": frame(date=DATE, time=r((OPEN + MS) / 6e4, "difftime", units="mins")),
    "Date and times": frame(date=DATE, time=r((OPEN + MS) / 864e5, "times")),
    "integer64": frame(time=r((STAMPS * 10**6).view(float), "integer64")),
    "nanotime": frame(
        when=r((STAMPS * 10**6).view(float), "nanotime", **{".S3Class": "integer64"})
    ),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_times_by_their_class(read, name):
    assert_stamps(read(OBJECTS[name]))


def test_marks_and_sides_by_their_class(read):
    sides = r(1 + MS % 2, "factor", levels=["sell", "buy"])
    table = frame(time=POSIXCT, side=sides, size=r(MS.view(float), "integer64"))
    marks = read(table, events="side", mark="size").marks
    assert [own.tolist() for own in marks] == [MS[odd == MS % 2].tolist() for odd in (1, 0)]


def test_hours_follow_the_zone_of_the_column(read):
    assert_stamps(read(OBJECTS["POSIXct"], hours="18:30-18:40"))
    assert_stamps(read(OBJECTS["POSIXct"], hours="18:30-18:40", tz="Asia/Tokyo"))
    assert_stamps(read(OBJECTS["POSIXct"], hours="09:30-09:40", tz="UTC"))


def test_an_unknown_class_is_refused_only_where_it_is_used(read):
    odd = r(STAMPS / 1000, "yearqtr")
    assert_stamps(read(frame(time=POSIXCT, other=odd, nested=(MS,) * 100)))
    with pytest.raises(hs.InputError, match=r"class yearqtr.*unit="):
        read(frame(time=odd))
    assert_stamps(read(frame(time=odd), unit="s"))
    with pytest.raises(hs.InputError, match="class ts"):
        read(r(MS * 1.0, "ts"))


def test_objects_and_lists_of_them_are_chosen_by_name(tmp_path):
    days = r((frame(time=POSIXCT), frame(time=MS * 1.0)), names=["monday", "tuesday"])
    (path := tmp_path / "x.rda").write_bytes(b"RDX2\n" + rds(pairs({"days": days})))
    with pytest.raises(hs.InputError, match=r"member=: days\$monday, days\$tuesday"):
        len(hs.read(path))
    assert_stamps(*hs.read(path, member="monday"))


def test_in_a_zip_and_under_zstd(tmp_path):
    with zipfile.ZipFile(tmp_path / "x.zip", "w") as archive:
        archive.writestr("x.rds", gzip.compress(rds(POSIXCT)))
    (tmp_path / "x.rds").write_bytes(pa.compress(rds(POSIXCT), "zstd", asbytes=True))
    assert_stamps(*hs.read(tmp_path / "x.zip"))
    assert_stamps(*hs.read(tmp_path / "x.rds"))


CAPPED = """
import resource, hawkspec as hs, hawkspec.reading.dataset, rdata
held = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (held + 10**9, held + 10**9))
for name in ("numbers.rds", "strings.rds", "range.rds", "saved.npz"):
    try:
        hs.load(name) if name.endswith("npz") else len(hs.read(name))
    except hs.InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.thorough
def test_small_files_that_unpack_to_gigabytes_are_refused(tmp_path):
    for name, kind, item in (("numbers", 14, bytes(8)), ("strings", 16, string(""))):
        start, part = gzip.compress(rds(integers(kind, 2**28))), gzip.compress(item * 2**20)
        (tmp_path / f"{name}.rds").write_bytes(start + part * 2**8)
    symbols = (integers(2, 1) + string(name) for name in ("compact_intseq", "base"))
    info = b"".join(symbols) + integers(2) + r([13]) + integers(254)
    (tmp_path / "range.rds").write_bytes(rds(integers(238) + info + r([2e9, 1, 1]) + integers(254)))
    with zipfile.ZipFile(tmp_path / "saved.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("hawkspec.json", "{}")
        archive.getinfo("hawkspec.json").file_size = 2 * 10**9
    assert python(CAPPED, cwd=tmp_path).count("over the limit of") == 4


def test_a_series_that_became_a_table_is_timed_by_its_row_names(read):
    labels, prices = STAMPS.astype("M8[ms]").astype(str).tolist(), np.full(100, 2.5)
    assert_stamps(read(r((prices,), "data.frame", names=["price"], **{"row.names": labels})))
    assert_stamps(read(r(prices, dim=[100, 1], dimnames=(labels, ["price"]))))
    later = [label.replace("2024", "2025") for label in labels]
    assert_stamps(read(r((POSIXCT,), "data.frame", names=["time"], **{"row.names": later})))


def test_hidden_objects_of_a_workspace_need_no_choice(tmp_path):
    objects = {".Random.seed": r([1, 2, 3]), "ticks": frame(time=POSIXCT)}
    (path := tmp_path / "x.rda").write_bytes(b"RDX2\n" + rds(pairs(objects)))
    assert_stamps(next(iter(hs.read(path))))

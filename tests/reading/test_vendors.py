"""A vendor is one file."""

import json
import os
import shutil
from pathlib import Path

from support import python

import hawkspec as hs

ACME = r"""
import re

from hawkspec.reading.vendors._interface import BookFile, Layout, Sides, Trades, Trailer, Vendor

_NAME = re.compile(r"acme-(?P<kind>flow|depth)\.")
_FLOW = Layout(
    recognises=lambda table: bool(_NAME.search(table.name)),
    columns=("serial", "clock", "code", "maker"),
    time="clock",
    unit="ms",
    trades=Trades(column="code", values=("x",)),
    sides=Sides(column="maker", aggressor={"o": "buy", "i": "sell"}),
    book=BookFile(pair=_NAME, messages_kind="flow", book_kind="depth", bid=1, ask=0, no_price=777),
)
_FIN = Trailer(first_cell="FIN", in_place_of=str.isdigit)
VENDOR = Vendor(name="Acme", layouts=(_FLOW,), trailers=(_FIN,))
"""
READ = """
import json, hawkspec as hs
found = {}
for kind in ("trades", "side", "mid"):
    (events,) = hs.read("ticks", events=kind, hours="00:00-24:00")
    found[kind] = [times.tolist() for times in events.times]
print(json.dumps(found))
"""


def test_a_new_vendor_needs_only_its_own_file(tmp_path):
    package = shutil.copytree(
        Path(hs.__file__).parent,
        tmp_path / "hawkspec",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (package / "reading" / "vendors" / "acme.py").write_text(ACME)
    (ticks := tmp_path / "ticks").mkdir()
    (ticks / "acme-flow.csv").write_text(
        "1,500,N,I\n2,1500,X,O\n3,2000,X,I\n4,3250,N,O\n5,4000,X,O\nFIN,5\n"
    )
    (ticks / "acme-depth.csv").write_text("11,10\n12,10\n777,10\n12,9\n12,9\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_DISABLE_JIT": "1"}
    assert json.loads(python(READ, cwd=tmp_path, env=environment)) == {
        "trades": [[1.5, 2, 4]],
        "side": [[1.5, 4], [2]],
        "mid": [[1.5], [3.25]],
    }

"""A stream's running counts as built-in values and arrays, for pickles that outlive a release.

The labels below and the attributes' names are part of the format: renaming one takes a migration.
"""

from typing import Any

import numpy as np

from hawkspec._native.counting.targets import Counts, History
from hawkspec.events.clocks import Binner
from hawkspec.events.ties import TieRule
from hawkspec.events.timestamps import Stamps
from hawkspec.moments.counters.mark_sample import MarkSample
from hawkspec.moments.counters.recent import RollingTally, _Recent
from hawkspec.moments.counters.recorder import Recorder
from hawkspec.moments.counters.stream import Stream
from hawkspec.moments.counters.tally import Tally
from hawkspec.moments.grids import Grid

_PARTS: dict[str, Any] = {
    "stream": Stream,
    "recorder": Recorder,
    "tally": Tally,
    "window": RollingTally,
    "recent stamps": _Recent,
    "bins": Binner,
    "marks": MarkSample,
    "counts": Counts,
    "history": History,
    "grid": Grid,
    "stamps": Stamps,
    "ties": TieRule,
}
_LABELS = {kind: label for label, kind in _PARTS.items()}
_GRID_FIELDS = "kind", "step", "steps", "drift", "slow_shift"


def to_plain(value: Any) -> Any:
    """A copy, in which each part is ``{"part": label, "fields": {...}}``."""
    if label := _LABELS.get(type(value)):
        if isinstance(value, Grid):
            fields = {name: getattr(value, name) for name in _GRID_FIELDS}
        else:
            fields = value._asdict() if hasattr(value, "_asdict") else value.__getstate__()
        return {"part": label, "fields": {name: to_plain(field) for name, field in fields.items()}}
    if type(value) is dict:
        return {"part": "dict", "fields": dict(value)}
    if type(value) is list:
        return [*map(to_plain, value)]
    return value.copy() if isinstance(value, np.ndarray | set) else value


def from_plain(value: Any) -> Any:
    if type(value) is list:
        return [*map(from_plain, value)]
    if type(value) is not dict:
        return value
    if value["part"] == "dict":
        return value["fields"]
    kind, fields = _PARTS[value["part"]], {k: from_plain(v) for k, v in value["fields"].items()}
    if issubclass(kind, Grid | tuple):
        return kind(**fields)
    vars(part := kind.__new__(kind)).update(fields)
    return part

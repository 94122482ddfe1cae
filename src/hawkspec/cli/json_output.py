"""Results as JSON."""

import json
import math

import numpy as np

from hawkspec.cli.console import show
from hawkspec.cli.flags import as_flags
from hawkspec.events.provenance import reading_facts
from hawkspec.moments.covariance import Covariance


def data_fields(covariance: Covariance) -> dict[str, object]:
    shown = (
        "names",
        "counts",
        "realizations",
        "duration",
        "ties",
        "clock",
        "grid",
        "step",
        "max_lag",
        "drift",
        "mark_edges",
        "rates",
    )
    fields = {name: getattr(covariance, name) for name in shown}
    fields["reading"] = reading_facts([record.provenance for record in covariance._records])
    return fields | {"dropped": [day._asdict() for day in covariance.dropped]}


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(fields: dict[str, object]) -> None:
    """One object on one line. What is not a finite number is null."""
    advice = {
        key: own
        for key in ("warnings", "notes")
        if isinstance(own := fields.get(key), list | tuple)
    }
    show(
        json.dumps(_plain(fields | {key: list(map(as_flags, own)) for key, own in advice.items()}))
    )

"""Results as JSON."""

import json
import math
from typing import Any

import numpy as np

from hawkspec.cli.flags import Speller
from hawkspec.events.provenance import reading_facts
from hawkspec.moments.covariance import Covariance

Fields = dict[str, Any]
RATIO = ("branching_ratio", "branching_ratio_stderr")


def fields_of(result: object, *names: str) -> Fields:
    return {name: getattr(result, name) for name in names}


def data_fields(covariance: Covariance) -> Fields:
    return {
        **fields_of(covariance, "names", "counts", "realizations", "duration", "ties", "clock"),
        **fields_of(covariance, "grid", "step", "max_lag", "drift", "mark_edges", "rates"),
        "reading": reading_facts([record.provenance for record in covariance._records]),
        "dropped": [day._asdict() for day in covariance.dropped],
    }


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(fields: Fields, spelt: Speller) -> str:
    """One object on one line. What is not a finite number is null."""
    advice = {key: [*map(spelt, fields[key])] for key in fields.keys() & {"warnings", "notes"}}
    return json.dumps(_plain(fields | advice))

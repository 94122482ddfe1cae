"""The saved format: a zip of one JSON header and NumPy arrays. docs/saved-format.md defines it."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.files import atomic_write
from hawkspec._support.types import Array, PathLike
from hawkspec._version import __version__
from hawkspec.estimation.result import Estimate
from hawkspec.estimation.solvers.dispatch import Solver
from hawkspec.events.events import Provenance
from hawkspec.moments.covariance import Covariance
from hawkspec.moments.grid import Grid
from hawkspec.moments.record import Dropped, Moments, Record

HEADER = "hawkspec.json"
VERSION = 1
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    TypeError,
    ValueError,
    IndexError,
    RuntimeError,
)


def _pack_covariance(covariance: Covariance) -> tuple[dict[str, Any], dict[str, Array]]:
    grid, days = covariance._grid, [record.moments for record in covariance._records]
    header = {
        "grid": {"kind": grid.kind, "step": grid.step, "steps": grid.steps},
        "names": covariance.names,
        "dropped": [day._asdict() for day in covariance.dropped],
        "realizations": [
            record.provenance._asdict()
            | {
                "start": record.start,
                "dated": record.dated,
                "blocks": len(day.events),
                "cells": len(day.profile),
                "cell": day.cell,
            }
            for record, day in zip(covariance._records, days, strict=True)
        ],
    }
    arrays = {"lags": covariance.lags, "covariance": covariance.values, "rates": covariance.rates}
    if days:
        arrays |= {
            "block_ends": np.concatenate([day.edges[1:] for day in days]),
            "block_events": np.concatenate([day.events for day in days]),
            "block_sums": np.concatenate([day.sums for day in days]),
            "totals": np.array([day.total for day in days]),
            "profile": np.concatenate([day.profile for day in days]),
        }
    return header, arrays


def save(result: Covariance | Estimate, path: PathLike) -> None:
    header, arrays = _pack_covariance(
        result if isinstance(result, Covariance) else result.covariance
    )
    if isinstance(result, Estimate):
        header["estimate"] = result._solver._asdict() | {
            name: getattr(result, name) for name in ("seasonal", "smoothed", "warnings", "notes")
        }
        arrays |= {"edges": result.edges, "kernel": result.values}
        if "_deviations" in vars(result):
            arrays["deviations"] = result._deviations
    header = {"format": "hawkspec", "version": VERSION, "written_by": __version__} | header
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(HEADER), json.dumps(header, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)


def _shaped(array: Array, *shape: int) -> Array:
    if array.shape != shape:
        raise ValueError(f"an array has shape {array.shape} where the header implies {shape}")
    return array


def _unpack_covariance(header: dict[str, Any], arrays: dict[str, Array]) -> Covariance:
    grid = Grid(header["grid"]["kind"], header["grid"]["step"], header["grid"]["steps"])
    names, d = tuple(header["names"]), len(header["names"])
    grid.require_room(d)
    values = _shaped(arrays["covariance"], len(grid.lags), d, d)
    if not header["realizations"]:
        return Covariance._exact(grid, names, values, _shaped(arrays["rates"], d))
    records, block, cell = [], 0, 0
    for number, day in enumerate(header["realizations"]):
        blocks, cells = slice(block, block + day["blocks"]), slice(cell, cell + day["cells"])
        block, cell = blocks.stop, cells.stop
        moments = Moments(
            np.append(0.0, _shaped(arrays["block_ends"][blocks], day["blocks"])),
            _shaped(arrays["block_events"][blocks], day["blocks"], d),
            _shaped(arrays["block_sums"][blocks], day["blocks"], *values.shape),
            _shaped(arrays["totals"][number], *values.shape),
            _shaped(arrays["profile"][cells], day["cells"], d),
            day["cell"],
        )
        source = Provenance(*(day[field] for field in Provenance._fields))
        records.append(
            Record(moments, source._replace(files=tuple(source.files)), day["start"], day["dated"])
        )
    return Covariance._of(grid, names, records, [Dropped(**day) for day in header["dropped"]])


def _unpack_estimate(
    settings: dict[str, Any], arrays: dict[str, Array], covariance: Covariance
) -> Estimate:
    d, edges = len(covariance.names), arrays["edges"]
    return Estimate._of(
        edges,
        _shaped(arrays["kernel"], len(edges) - 1, d, d),
        covariance=covariance,
        seasonal=settings["seasonal"],
        smoothed=settings["smoothed"],
        warnings=tuple(settings["warnings"]),
        notes=tuple(settings["notes"]),
        _solver=Solver(*(settings[field] for field in Solver._fields)),
        **({"_deviations": arrays["deviations"]} if "deviations" in arrays else {}),
    )


def is_saved(path: Path) -> bool:
    """Whether a file begins as a saved result does: the header is the zip's first member."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(30 + len(HEADER))[30:] == HEADER.encode()
    except OSError:
        return False


def load(path: PathLike) -> Covariance | Estimate:
    """Read back what `Covariance.save` or `Estimate.save` wrote. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            header = json.loads(archive.read(HEADER))
            if header["version"] > VERSION:
                raise InputError(
                    f"{path} has format version {header['version']}, and this hawkspec reads up to "
                    f"{VERSION}; upgrade hawkspec"
                )
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    archive.open(name), allow_pickle=False
                )
                for name in archive.namelist()
                if name.endswith(".npy")
            }
        covariance = _unpack_covariance(header, arrays)
        return (
            _unpack_estimate(header["estimate"], arrays, covariance)
            if "estimate" in header
            else covariance
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a saved hawkspec result, or is damaged ({error})"
        ) from error

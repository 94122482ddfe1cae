"""The saved format: a zip of one JSON header and NumPy arrays. docs/saved-format.md defines it."""

import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from hawkspec._support.errors import InputError
from hawkspec._support.files import SAVED_HEADER, atomic_write, npy_header
from hawkspec._support.memory import require_memory
from hawkspec._support.results import FORMAT_VERSION, require_known_version
from hawkspec._support.types import Array, PathLike
from hawkspec._version import __version__
from hawkspec.estimation.result import Estimate
from hawkspec.moments.covariance import Covariance
from hawkspec.networks.network_result import Network
from hawkspec.output.codec import decode, encode
from hawkspec.output.migrations import upgraded_result

_COPIES = 2  # Of the arrays, while the result is built from them.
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


def _write(file: IO[bytes], parts: list[Array]) -> None:
    """As one .npy array, without joining the parts in memory."""
    header = np.lib.format.header_data_from_array_1_0(np.ascontiguousarray(parts[0]))
    shape = (sum(map(len, parts)), *parts[0].shape[1:])
    np.lib.format.write_array_header_1_0(file, header | {"shape": shape})
    for part in parts:
        file.write(np.ascontiguousarray(part, parts[0].dtype).reshape(-1).data)


def save(result: Covariance | Estimate | Network, path: PathLike) -> None:
    state = encode(result, list)
    header = {"format": "hawkspec", "version": FORMAT_VERSION, "written_by": __version__}
    arrays = state["arrays"]
    header |= {"arrays": list(arrays)} | state["header"]
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(SAVED_HEADER), json.dumps(header, indent=1))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _write(member, array if isinstance(array, list) else [array])


def is_saved(path: Path) -> bool:
    """Whether a file begins as a saved result does: the header is the zip's first member."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            return file.read(30 + len(SAVED_HEADER))[30:] == SAVED_HEADER.encode()
    except OSError:
        return False


def _require_room(archive: zipfile.ZipFile, path: PathLike) -> None:
    """`save` does not compress, so this refuses nothing that it wrote."""
    packed = (one for one in archive.infolist() if one.compress_type != zipfile.ZIP_STORED)
    size = sum(one.file_size for one in packed)
    require_memory(_COPIES * size, f"unpacking {path}", "it was compressed after it was saved")


def _read(archive: zipfile.ZipFile, name: str) -> Array:
    """NumPy allocates what the header claims before it reads."""
    with archive.open(name) as file:
        shape, _, dtype = npy_header(file)
        if math.prod(shape) * dtype.itemsize > archive.getinfo(name).file_size:
            raise ValueError(f"{name} is shorter than its header says")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def load(path: PathLike) -> Covariance | Estimate | Network:
    """Read back what a result's `save` wrote, in any release. Nothing is unpickled.

    Parameters
    ----------
    path : str or path
        The saved file.

    Returns
    -------
    Covariance, Estimate or Network
        Whichever it holds.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "exact.npz")
    ...     hs.Hawkes(1.0, hs.Exponential(2, 4)).covariance(0.1, 2).save(path)
    ...     hs.load(path).rates
    array([2.])
    """
    try:
        with zipfile.ZipFile(Path(path).expanduser()) as archive:
            _require_room(archive, path)
            header = json.loads(archive.read(SAVED_HEADER))
            require_known_version(header["version"], path)
            arrays = {
                name.removesuffix(".npy"): _read(archive, name)
                for name in archive.namelist()
                if name.endswith(".npy")
            }
        state = upgraded_result({"header": header, "arrays": arrays}, header["version"])
        if lacking := set(state["header"]["arrays"]) - state["arrays"].keys():
            raise ValueError(f"it lacks {min(lacking)}.npy")
        return decode(state)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} does not fit in the memory open to this process") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is not a saved hawkspec result, or is damaged ({error})"
        ) from error

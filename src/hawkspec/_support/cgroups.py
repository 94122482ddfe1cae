"""The limits that Linux control groups put on this process, as under Slurm or in a container."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), field)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, whose limits bind it too."""
    own = {}
    for controllers, path in re.findall(r"^\d+:(.*?):(.*)", _read(_PROCESS / "cgroup"), re.M):
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    mounts = re.findall(
        r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", _read(_PROCESS / "mountinfo"), re.M
    )
    for root, mount_point, kind, options in mounts:
        if kind not in own or (kind == "cgroup" and controller not in options.split(",")):
            continue
        try:
            inner = own[kind].relative_to(_unescaped(root))
        except ValueError:  # A container's own group, mounted under a name from outside it.
            inner = PurePosixPath()
        yield from (Path(_unescaped(mount_point), group) for group in (inner, *inner.parents))


def memory_caps() -> Iterator[int]:
    """In bytes."""
    for group in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            if (cap := _read(group / name).strip()).isdecimal():
                yield int(cap)
        # Version 1 also tells of the groups above that a container cannot see.
        inherited = re.findall(r"hierarchical_memory_limit (\d+)", _read(group / "memory.stat"))
        yield from map(int, inherited)


def core_caps() -> Iterator[int]:
    """Quotas of CPU time, rounded up to whole cores."""
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with contextlib.suppress(ValueError):  # No such files, or a quota of "max".
                quota, period = map(int, " ".join(_read(group / name) for name in names).split())
                if quota > 0 and period > 0:
                    yield math.ceil(quota / period)

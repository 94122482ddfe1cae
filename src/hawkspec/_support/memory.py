"""Refusal of work that cannot fit in memory."""

import contextlib
import os
import sys
from pathlib import Path

from hawkspec._support.cgroups import memory_caps
from hawkspec._support.errors import InputError

NEVER_REFUSED = 64 * 2**20  # Bytes. Small calls are spared reading the limits from files.
_ASSUMED_WHERE_UNKNOWN = 16 * 2**30  # Bytes: a workstation's memory.


def memory_limit() -> int:
    """Half of the tightest of physical memory, the control groups' caps and the process's cap."""
    if sys.platform == "win32":
        return _ASSUMED_WHERE_UNKNOWN // 2
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    limits = [os.sysconf("SC_PHYS_PAGES") * page, *memory_caps()]
    for kind, statm_field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            with contextlib.suppress(OSError):
                cap -= int(Path("/proc/self/statm").read_text().split()[statm_field]) * page
            limits.append(max(cap, 0))
    return min(limits) // 2


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise unless `size` bytes fit."""
    if size > NEVER_REFUSED and size > (limit := memory_limit()):
        raise InputError(
            f"{what} would need {size / 1e9:.3g} GB, over the limit of {limit / 1e9:.3g} GB "
            f"(half of the memory open to this process); {remedy}"
        )

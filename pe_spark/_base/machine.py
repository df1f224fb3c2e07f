"""Finds how many cores and how much memory this process may use, and on what processor."""

import math
import os
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")
_CPU_INFO = "/proc/cpuinfo"
_ZEN_3_AND_4 = ("AuthenticAMD", "25")
"""Their vendor and family. Of the two, only Zen 4 has AVX-512."""


def cores() -> int:
    """Returns how many cores this process may run on, or its container's quota if that is less."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(filter(None, [allowed, _quota(_CGROUP)]), default=1)


@cache
def _quota(cgroup: Path) -> int | None:
    """Returns the cores' worth of time that the container may use, rounded up, or None if any."""
    for files in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # without a limit, the quota is "max" or -1
            quota, period = map(int, " ".join((cgroup / it).read_text() for it in files).split())
            return math.ceil(quota / period) if quota > 0 else None
    return None


def memory_bytes() -> int:
    """Returns the machine's physical memory, or its container's limit if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((_CGROUP / limit).read_text()))
    return min(limits)


@cache
def is_zen_4() -> bool:
    """Returns whether Linux says that the first processor is AMD's Zen 4, with AVX-512."""
    facts = {}
    with suppress(OSError), open(_CPU_INFO, encoding="latin-1") as lines:
        for line in takewhile(str.strip, lines):
            name, _, value = line.partition(":")
            facts[name.strip()] = value.strip()
    is_of_family = (facts.get("vendor_id"), facts.get("cpu family")) == _ZEN_3_AND_4
    return is_of_family and "avx512f" in facts.get("flags", "").split()

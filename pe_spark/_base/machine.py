"""Finds how many cores and how much memory this process may use, and on what processor."""

import os
from contextlib import suppress
from functools import cache
from itertools import takewhile
from pathlib import Path

_CPU_INFO = "/proc/cpuinfo"
_ZEN_3_AND_4 = ("AuthenticAMD", "25")
"""Their vendor and family. Of the two, only Zen 4 has AVX-512."""


def cores() -> int:
    """Returns how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory_bytes() -> int:
    """Returns the machine's physical memory, or its container's limit if that is lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(limit).read_text()))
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

"""How many cores this process may use."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

# Where a container's CPU quota and its period are, under cgroups version 2 and version 1.
CGROUP = Path("/sys/fs/cgroup")
QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))


def available_cores() -> int:
    """Those that `taskset` or a job scheduler allows, within a quota such as `docker --cpus`."""
    if hasattr(os, "sched_getaffinity"):
        return min(len(os.sched_getaffinity(0)), _quota())
    return os.cpu_count() or 1


def _quota() -> int:
    for names in QUOTA_FILES:
        with suppress(OSError, ValueError):  # No quota reads as "max" or -1.
            quota, period = (int(w) for name in names for w in (CGROUP / name).read_text().split())
            if quota > 0:
                return math.ceil(quota / period)
    return sys.maxsize

"""How many cores this process can really use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# For cgroup version 2 and version 1: the files that hold a quota and its period.
_QUOTA_FILES = ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")


def _groups(root: Path) -> Iterator[Path]:
    """The process's CPU cgroups and all their ancestors."""
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / each for each in (own, *own.parents))


def cpu_quota(root: Path = Path("/")) -> float:
    """The container's CPU quota in cores, or infinity if it has none."""
    quotas = [math.inf]
    with suppress(OSError, ValueError):
        for group in _groups(root):
            for names in _QUOTA_FILES:
                with suppress(OSError, ValueError):
                    quota, period = " ".join((group / name).read_text() for name in names).split()
                    quotas += [int(quota) / int(period)] * (int(quota) > 0)
    return min(quotas)


def available_cores() -> int:
    """The number of cores this process may run on, within its container's limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, cpu_quota()))

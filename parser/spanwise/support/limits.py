"""How many cores and how much memory this process may use, even inside a container."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_ROOT = Path("/")


def cores() -> int:
    """Count the cores that this process may use. A quota of 1.5 cores counts as 2."""
    has_affinity = hasattr(os, "sched_getaffinity")
    visible = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min(visible, _quota_of_cores())


@cache
def total_memory() -> int:
    """Return the bytes of the machine's memory, or the container's limit if that is lower."""
    limits = [sys.maxsize]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for folder in _control_groups("memory"):
        limits += _numbers_in(folder / "memory.max", folder / "memory.limit_in_bytes")
    return min(limits)


def free_memory() -> int:
    """Return the bytes that new processes could take. Only Linux tells what others are using."""
    with suppress(OSError, IndexError):
        kilobytes = (_ROOT / "proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        return min(int(kilobytes) << 10, total_memory())
    return total_memory()


@cache
def _quota_of_cores() -> int:
    quotas = [sys.maxsize]
    for folder in _control_groups("cpu"):
        names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        match _numbers_in(*(folder / name for name in names)):
            case [quota, period] if quota and period:
                quotas.append(math.ceil(quota / period))
    return min(quotas)


def _control_groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroups, of either version, and those above them.

    A limit on any of them applies. A container sees its own group as the topmost folder.
    """
    try:
        lines = (_ROOT / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            top = _ROOT / "sys/fs/cgroup" / (controller if controllers else "")
            group = Path(path.lstrip("/"))
            yield from (top / folder for folder in (group, *group.parents))


def _numbers_in(*files: Path) -> list[int]:
    """Read those of some files that exist. "max" and -1, which mean no limit, are left out."""
    words: list[str] = []
    for file in files:
        with suppress(OSError):
            words += file.read_text().split()
    return [int(word) for word in words if word.isdecimal()]

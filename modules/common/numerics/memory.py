"""How much memory there is, and how the allocator treats what is freed."""

import ctypes
import os
import platform
import re
import resource
from pathlib import Path

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
"""The numbers of these settings in glibc's mallopt."""


def machine_memory() -> int:
    """Return the bytes that this process may fill: the physical memory, or less under `ulimit` or in a cgroup."""
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *cgroup_limits(), *_left_under_ulimit()])


def cgroup_limits(membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """Return the limits of this process's control group and of those above it, as containers and Slurm set them.

    Each line of `membership` is `number:controllers:path`. Version 2 of cgroups names no controller.
    """
    files = [root / "memory.max", root / "memory/memory.limit_in_bytes"]
    for _, controllers, group in (line.split(":", 2) for line in _text(membership).splitlines()):
        own = Path(group.lstrip("/"))
        if not controllers:
            files += [root / folder / "memory.max" for folder in (own, *own.parents)]
        elif "memory" in controllers.split(","):
            files += [root / "memory" / folder / "memory.limit_in_bytes" for folder in (own, *own.parents)]
    return [int(text) for file in files if (text := _text(file).strip()).isdigit()]


def _left_under_ulimit() -> list[int]:
    """`ulimit -v` and `ulimit -d` count what is mapped, so the libraries and their threads have used some already."""
    status, left = _text(Path("/proc/self/status")), []
    for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            used = re.search(rf"{name}:\s*(\d+) kB", status)
            left.append(max(limit - (1024 * int(used[1]) if used else 0), 0))
    return left


def _text(path: Path) -> str:
    """Return a file of the kernel, or nothing where the system lacks it."""
    try:
        return path.read_text()
    except OSError:
        return ""


def keep_freed_memory() -> None:
    """Have glibc hold up to 512 MB of freed memory for the next point, unless the user has tuned it.

    Otherwise it returns each point's matrices to the system, and fresh pages cost a quarter of the next update.
    """
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if platform.system() == "Linux" and not tuned and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(M_TRIM_THRESHOLD, 512 * 2**20)

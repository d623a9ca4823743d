"""How much memory there is, and how the allocator treats what is freed."""

import ctypes
import os
import platform
from pathlib import Path

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
"""The numbers of these settings in glibc's mallopt."""


def machine_memory() -> int:
    """Return the physical memory in bytes, or the limit of this container or batch job if that is less."""
    memory, limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(memory, int(text)) if text.isdigit() else memory


def keep_freed_memory() -> None:
    """Have glibc hold up to 512 MB of freed memory for the next point, unless the user has tuned it.

    Otherwise it returns each point's matrices to the system, and fresh pages cost a quarter of the next update.
    """
    tuned = any(name.startswith(("MALLOC_", "GLIBC_TUNABLES")) for name in os.environ)
    if platform.system() == "Linux" and not tuned and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(M_TRIM_THRESHOLD, 512 * 2**20)

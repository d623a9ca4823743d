"""How much memory there is, so that work that cannot fit is refused before it starts."""

import os
from pathlib import Path


def machine_memory() -> int:
    """In bytes: the physical memory, or the limit of this container or batch job."""
    memory, limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), Path("/sys/fs/cgroup/memory.max")
    text = limit.read_text().strip() if limit.is_file() else ""
    return min(memory, int(text)) if text.isdigit() else memory

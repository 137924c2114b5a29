"""The disk space that history and the outbox leave to the audit and the data sets."""

import os
import shutil
from pathlib import Path
from typing import NamedTuple

MEGABYTE = 1_000_000
RESERVE_BYTES = 200 * MEGABYTE
"""On a small disk, a tenth of it."""
_LEAST_BYTES = 64_000
"""SQLite needs this much to open a file for writing."""


class Space(NamedTuple):
    free: int
    total: int

    @property
    def reserve(self) -> int:
        return min(RESERVE_BYTES, self.total // 10)

    @property
    def is_full(self) -> bool:
        return self.free < self.reserve


def measure(directory: Path) -> Space:
    """Blocks."""
    usage = shutil.disk_usage(directory)
    return Space(usage.free, usage.total)


def obstacle(path: Path) -> str:
    """Why this file cannot be written, and the fix. Empty if nothing is in the way. Blocks."""
    try:
        for each in (path, *path.absolute().parents):
            if each.is_symlink() and not each.exists():
                return f"{each} is a link to {each.readlink()}, which is missing: mount its disk"
        directory = next(parent for parent in path.absolute().parents if parent.exists())
        if os.statvfs(directory).f_flag & os.ST_RDONLY:
            return f"the disk of {directory} is read-only: check it, and mount it for writing"
        if measure(directory).free < _LEAST_BYTES:
            return f"the disk of {directory} is full: make room on it"
        if path.is_dir():
            return f"{path} is a directory: move it away"
        for each in (directory, *path.parent.glob(f"{path.name}-*"), path):
            if each.exists() and not os.access(each, os.R_OK | os.W_OK):
                return f"the user {os.getuid()} may not write to {each}: change its owner"
    except OSError as error:
        return str(error)
    return ""

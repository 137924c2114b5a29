"""The disk space that history and the outbox leave to the audit and the data sets."""

import shutil
from pathlib import Path
from typing import NamedTuple

MEGABYTE = 1_000_000
RESERVE_BYTES = 200 * MEGABYTE
"""On a small disk, a tenth of it."""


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

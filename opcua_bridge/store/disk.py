"""The disk space that history and the outbox leave to the audit and the data sets."""

import shutil
from pathlib import Path
from typing import NamedTuple

from opcua_bridge.store.database import StoreError

MEGABYTE = 1_000_000
RESERVE_BYTES = 200 * MEGABYTE
"""On a small disk, a tenth of it."""


class Space(NamedTuple):
    free: int
    reserve: int


class DiskFullError(StoreError):
    """Only the reserve is left. Nothing was written."""


def measure(directory: Path) -> Space:
    usage = shutil.disk_usage(directory)
    return Space(usage.free, min(RESERVE_BYTES, usage.total // 10))


def require_space(directory: Path) -> Space:
    """Blocks. Raises DiskFullError."""
    space = measure(directory)
    if space.free < space.reserve:
        raise DiskFullError(
            f"the disk of {directory} is full: "
            f"its last {space.reserve / MEGABYTE:.3g} MB are kept for the audit"
        )
    return space

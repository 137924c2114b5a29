"""How far the shots and the changes have been reported, kept across restarts.

The file is overwritten in place just before each report, so that a kill repeats no shot. If the
disk is slow, the report comes first. Only `open` and `sync` wait for the disk without a limit.
"""

import asyncio
import hashlib
import json
import logging
import os
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from euromap.e63.tail import Position
from opcua_bridge.model import LogOnce
from opcua_bridge.protocols.euromap63.disk import DiskWriter

log = logging.getLogger(__name__)

FORMAT = 1
_SIZE = 1024
_OPEN_SECONDS, _CLOSE_SECONDS = 10.0, 1.0
"""The waits for writes that are still under way."""
_writer = DiskWriter()
"""One for all machines, because their files are on one disk."""


@dataclass
class Place:
    job: int = 0
    """The checksum of the job that writes the file, and of the machine's serial number."""
    position: Position = field(default_factory=Position)


class Bookmark:
    def __init__(self, state: Path, share: Path, prefix: str) -> None:
        """It belongs to the directory, not to the device, whose name may change."""
        digest = hashlib.sha256(os.fsencode(share)).hexdigest()[:16]
        self.path = state / "euromap63" / f"{prefix}-{digest}.json"
        self.shots, self.changes = Place(), Place()
        self.record: int | None = None
        """COUNT of the last shot."""
        self.cycle: int | None = None
        """The machine's cycle counter at the last shot."""
        self.time = 0.0
        self.missed = 0
        self.unsynced = False
        self._descriptor: int | None = None
        self._saved = b""
        self._loaded = False
        self._log_once = LogOnce(log)

    def open(self) -> None:
        """Blocks. Without the file the bridge works, but forgets its place at a restart."""
        if self._descriptor is not None:
            return
        _writer.wait(_OPEN_SECONDS)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o644)
            stored = os.pread(self._descriptor, _SIZE, 0)
            if stored.strip() and not self._loaded:
                self._load(stored)
        except OSError as error:
            self._log_once(logging.ERROR, f"cannot open {self.path}: {error.strerror}")
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            log.warning("%s is unusable (%r); the machine's reports start anew", self.path, error)
        self._loaded = True
        self.save()

    def _load(self, data: bytes) -> None:
        stored = json.loads(data)
        if stored["format"] != FORMAT:
            raise ValueError(f"it has format {stored['format']}, and this release knows {FORMAT}")
        places = []
        for job, (offset, length, checksum, known, at_start, repeating) in stored["places"]:
            files = tuple((int(first), int(last)) for first, last in known)
            if not 0 <= length <= offset < 2**62 or not (files or at_start):
                raise ValueError("it has an impossible position")
            numbers = int(offset), int(length), int(checksum)
            places.append(Place(int(job), Position(*numbers, files, at_start, repeating)))
        record, cycle = (None if stored[key] is None else int(stored[key]) for key in _COUNTERS)
        time, missed = float(stored["time"]), abs(int(stored["missed"]))
        self.shots, self.changes = places
        self.record, self.cycle, self.time, self.missed = record, cycle, time, missed

    def save(self) -> None:
        if (descriptor := self._descriptor) is None:
            return
        stored = {
            "format": FORMAT,
            "places": [(place.job, place.position) for place in (self.shots, self.changes)],
            **{key: getattr(self, key) for key in (*_COUNTERS, "time", "missed")},
        }
        data = json.dumps(stored).encode().ljust(_SIZE)
        key, before, self._saved = (descriptor, "write"), self._saved, data
        # The thread tests the disk with the old content. If it wrote the new one, a kill before
        # the event loop wakes up would lose the shot.
        if _writer.submit(key, partial(self._write, descriptor, before)):
            self._write(descriptor, data)
        else:
            _writer.submit(key, partial(self._write, descriptor, data))

    def _write(self, descriptor: int, data: bytes) -> None:
        try:
            os.pwrite(descriptor, data, 0)
            self.unsynced = True
        except OSError as error:
            self._log_once(logging.ERROR, f"cannot write {self.path}: {error.strerror}")

    def sync(self) -> None:
        """Blocks. What was saved now outlives a power failure too."""
        self.unsynced = False
        if (descriptor := self._descriptor) is not None:
            with suppress(OSError):
                os.fdatasync(descriptor)

    async def close(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            _writer.submit((descriptor, "close"), partial(_close, descriptor))
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_SECONDS):
                while not _writer.is_idle:
                    await asyncio.sleep(0.02)


def _close(descriptor: int) -> None:
    with suppress(OSError):
        os.close(descriptor)


_COUNTERS = ("record", "cycle")

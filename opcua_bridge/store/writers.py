"""Each MQTT writer's id and sequence number, which go on across restarts. All of it blocks.

They change with every message, so they have a small file of their own that is overwritten in
place. The kernel writes it out about twice a minute, and it survives a kill. The outbox has a copy.
"""

import json
import os
import sqlite3
from contextlib import suppress
from pathlib import Path

FILE_NAME = "outbox-sequence.json"
FORMAT = 1
_RANGE = 2**32


class Writers:
    def __init__(self, directory: Path) -> None:
        self._path = directory / FILE_NAME
        self._rows: dict[str, tuple[int, int]] = {}
        self._copied: dict[str, tuple[int, int]] | None = None

    def load(self, copy: list[tuple[str, int, int]]) -> None:
        """The later number counts: after a power cut, either file may be behind."""
        rows = {name: (id_, sequence) for name, id_, sequence in copy}
        with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
            stored = json.loads(self._path.read_bytes())
            own = {
                name: (int(id_), int(n) % _RANGE) for name, (id_, n) in stored["writers"].items()
            }
            ids = {id_: name for name, (id_, _) in rows.items()}
            for name, row in own.items() if stored["format"] == FORMAT else ():
                is_later = (row[1] - rows.get(name, row)[1]) % _RANGE < _RANGE // 2
                if is_later and ids.get(row[0], name) == name:
                    rows[name] = row
        self._rows = rows

    def id(self, name: str) -> int:
        if name not in self._rows:
            self._rows[name] = (max((id_ for id_, _ in self._rows.values()), default=0) + 1, 0)
        return self._rows[name][0]

    def take_number(self, name: str) -> int:
        id_, sequence = self.id(name), self._rows[name][1]
        self._rows[name] = (id_, (sequence + 1) % _RANGE)
        return sequence

    def save(self) -> None:
        """Raises OSError."""
        text = json.dumps({"format": FORMAT, "writers": self._rows}, separators=(",", ":"))
        file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o644)
        try:
            # Not truncated, for ext4 would then write it out at once.
            os.write(file, text.encode().ljust(os.fstat(file).st_size))
        finally:
            os.close(file)

    def copy_to(self, connection: sqlite3.Connection) -> None:
        """Commits the transaction."""
        copied, self._copied = self._copied, None
        if copied is None:
            connection.execute("DELETE FROM writers")
        connection.executemany(
            "INSERT OR REPLACE INTO writers (name, id, sequence) VALUES (?, ?, ?)",
            [(name, *row) for name, row in self._rows.items() - (copied or {}).items()],
        )
        connection.commit()
        self._copied = dict(self._rows)

    def forget_copy(self) -> None:
        self._copied = None

"""Keeps each link's output in a temporary file, since a capture mixes its links."""

import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import IO

_BLOCK = 32 * 1024


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._open: defaultdict[Hashable, bytearray] = defaultdict(bytearray)
        self._blocks: defaultdict[Hashable, list[tuple[int, int]]] = defaultdict(list)

    def write(self, key: Hashable, text: str) -> None:
        block = self._open[key]
        block += text.encode()
        if len(block) >= _BLOCK:
            packed = zlib.compress(self._open.pop(key), 1)
            self._blocks[key].append((self._file.tell(), len(packed)))
            self._file.write(packed)

    def read(self, key: Hashable) -> Iterator[str]:
        """All that was written for the key. Nothing may be written after this."""
        for start, size in self._blocks[key]:
            self._file.seek(start)
            yield zlib.decompress(self._file.read(size)).decode()
        yield self._open[key].decode()

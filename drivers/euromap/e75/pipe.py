"""Messages between us and a child process of our own, and the child's end of the pipes."""

import os
import pickle
import select
import struct
from contextlib import suppress

LENGTH = struct.Struct("<I")


def encode(message: object) -> bytes:
    data = pickle.dumps(message)
    return LENGTH.pack(len(data)) + data


class Parent:
    """Its end of our input closes when it dies, however it dies: that is how we know."""

    def __init__(self) -> None:
        self.input = os.dup(0)
        self._output = os.dup(1)
        # A C library may print, or close descriptor 0.
        os.dup2(2, 1)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def receive(self) -> object:
        """Raises EOFError when the parent has gone."""
        return pickle.loads(self._read(LENGTH.unpack(self._read(LENGTH.size))[0]))

    def has_message(self, timeout: float | None = 0) -> bool:
        """Whether `receive` has something to read, or the parent has gone."""
        return bool(select.select([self.input], [], [], timeout)[0])

    def send(self, message: object) -> None:
        data = memoryview(encode(message))
        with suppress(BrokenPipeError):
            while data:
                data = data[os.write(self._output, data) :]

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size:
            if not (more := os.read(self.input, size - len(data))):
                raise EOFError
            data += more
        return data

"""A wall clock that can be stepped for one process tree, without touching the machine's."""

import struct

from tests.soak.preload import preload


class SteppedClock:
    def __init__(self, directory, environment):
        self._file = directory / "clock-offset"
        self._file.write_bytes(bytes(8))
        environment["CLOCK_OFFSET"] = str(self._file)
        preload(environment, directory, "clock")

    def step_to(self, offset):
        with self._file.open("r+b") as file:
            file.write(struct.pack("q", offset))

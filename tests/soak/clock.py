"""A wall clock that can be stepped for one process tree, without touching the machine's."""

import os
import struct
import subprocess
from pathlib import Path

from tests.support.tools import tool


class SteppedClock:
    def __init__(self, directory):
        library, self._file = directory / "clock.so", directory / "clock-offset"
        source = Path(__file__).with_suffix(".c")
        subprocess.run([tool("cc", "gcc"), "-shared", "-fPIC", "-o", library, source], check=True)
        self._file.write_bytes(bytes(8))
        self.environment = os.environ | {
            "LD_PRELOAD": str(library),
            "CLOCK_OFFSET": str(self._file),
        }

    def step_to(self, offset):
        with self._file.open("r+b") as file:
            file.write(struct.pack("q", offset))

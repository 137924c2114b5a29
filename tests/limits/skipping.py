"""`opcua-bridge`, with a monotonic clock that runs ahead by the Double in a file."""

import mmap
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    with Path(sys.argv.pop(1)).open("r+b") as file:
        ahead = memoryview(mmap.mmap(file.fileno(), 8)).cast("d")
    monotonic = time.monotonic
    time.monotonic = lambda: monotonic() + ahead[0]

    from opcua_bridge.cli import main

    sys.exit(main())

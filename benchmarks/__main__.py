"""`make bench`: every benchmark in turn, or those named. Each wants the machine to itself."""

import subprocess
import sys

ALL = (
    "services",
    "updates",
    "plant",
    "start",
    "history",
    "shots",
    "writes",
    "e17_line",
    "e63_hall",
    "e75_cycle",
    "decode",
)

failed = False
for name in sys.argv[1:] or ALL:
    print(f"\n== {name}", flush=True)
    failed |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
sys.exit(failed)

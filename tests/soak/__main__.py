"""`make soak`."""

import argparse
import asyncio
import logging
import sys
import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

from tests.soak.soak import soak

parser = argparse.ArgumentParser(description="Run a simulated plant through every fault.")
parser.add_argument("--seconds", type=int, default=1800)
parser.add_argument("--machines", type=int, default=200)
parser.add_argument("--seed", type=int, default=1)
options = vars(parser.parse_args())
logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # the clients that vanish complain
with tempfile.TemporaryDirectory() as directory:
    say = partial(print, flush=True)
    counts, violations = asyncio.run(soak(Path(directory), **options, say=say))
for what, count in sorted(counts.items()):
    print(f"{count:>10}  {what}")
for violation, count in Counter(violations).most_common(100):
    print(f"{count:>10}  VIOLATION: {violation}")
print(f"{len(violations)} violations")
sys.exit(bool(violations))
